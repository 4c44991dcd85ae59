"""How far a bench's readings can be taken towards the antennas, and what that lets it do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.calibration.channels import to_antenna_plane
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.paths import Paths, switch_path
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_ports, parse_ports, port_index


def require_weights(bench: Bench) -> None:
    if bench.parts.beamformer is None:
        raise InputError(
            f"{bench.config.source}: this bench can measure, but has nothing to set weights with. "
            "Add a [beamformer] table, as in the recipes separate and hybrid; or solve for "
            "weights from its run file with `star`"
        )


def require_steering(bench: Bench) -> None:
    require_weights(bench)
    if not bench.wiring.knows_phase:
        raise InputError(
            f"{bench.config.source}: with no reference path each converter's phase is unknown, so "
            'no beam can be steered. Add a padded tap of the DACs as "ref" on a switch in front '
            "of each ADC, as in the recipe direct"
        )


class Deembedding:
    """Made before a campaign starts, so that a gap in the paths file shows at once."""

    def __init__(self, bench: Bench) -> None:
        self._bench, wiring = bench, bench.wiring
        self._freq_hz = np.array(bench.config.campaign.sweep_hz)
        self._chains: tuple[np.ndarray, np.ndarray] | None = None
        self._surveyed: list[int] = []
        if bench.paths and wiring.two_way:  # the bench divides each reading by its own two paths
            for connector, ports in wiring.reach.items():
                for port in ports:
                    bench.paths.at(switch_path(connector, port), self._freq_hz)
        elif bench.paths and wiring.knows_phase:
            self._chains = self._receive_paths(bench.paths), self._transmit_paths(bench.paths)

    def require_channels(self, tx: tuple[int, ...]) -> None:
        """Refuse now, and not after the campaign, if these ports could not be steered."""
        source = self._bench.config.source
        if self._chains is None:
            raise InputError(
                f"{source}: paths.file is missing. A beam cannot be steered until the "
                'receive paths are known; measure them and add file = "paths.csv" under [paths], '
                "or calibrate a campaign, against a reference or with a [probe], and give it as "
                "--measured"
            )
        known = {*self._surveyed, *self._bench.wiring.receiver_of}
        if unknown := [port for port in tx if port not in known]:
            raise InputError(
                f"{source}: no receiver hears port {format_ports(unknown)}, so reciprocity cannot "
                f"give its transmit path; add tx{unknown[0]} and the like to the paths file (for "
                "the first DAC only), or give those ports circulators"
            )

    def apply(self, readings: Coupling) -> Coupling:
        bench = self._bench
        if self._chains is None:
            surveyed = bench.paths is not None and bench.wiring.two_way
            direct = surveyed or not bench.wiring.needs_survey
            return replace(readings, plane="antenna") if direct else readings
        coupling = to_antenna_plane(
            readings, *self._chains, port_index(parse_ports(bench.spec.tx or ()))
        )
        if not bench.config.campaign.reciprocal:
            return coupling
        assert coupling.sigma is not None
        s, sigma = (
            np.where(coupling.mask, own, own.transpose(0, 2, 1))
            for own in (coupling.s, coupling.sigma)
        )
        return replace(coupling, s=s, sigma=sigma)

    def _unknown(self) -> np.ndarray:
        return np.full((len(self._freq_hz), self._bench.geometry.n_ports), np.nan, complex)

    def _receive_paths(self, paths: Paths) -> np.ndarray:
        receive, wiring = self._unknown(), self._bench.wiring
        for port, receiver in wiring.receiver_of.items():
            reference = paths.at(receiver.upper(), self._freq_hz) if wiring.has_reference else 1
            receive[:, port - 1] = paths.at(f"rx{port}", self._freq_hz) / reference
        return receive

    def _transmit_paths(self, paths: Paths) -> np.ndarray:
        transmit, wiring = self._unknown(), self._bench.wiring
        ports = wiring.surveyable_ports
        self._surveyed = [port for port in ports if f"tx{port}" in paths]
        if not self._surveyed:
            raise InputError(
                f"the paths file needs one transmit path to set the level; add tx{ports[0]}"
            )
        for port in self._surveyed:
            transmit[:, port - 1] = paths.at(f"tx{port}", self._freq_hz)
        return transmit
