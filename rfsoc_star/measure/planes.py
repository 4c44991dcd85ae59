"""How far a bench's readings can be taken towards the antennas, and what that lets it do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.calibration.channels import to_antenna_plane
from rfsoc_star.algorithms.calibration.interference import against_known
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.paths import Paths, switch_path
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.store.examples import located_from
from rfsoc_star.store.formats.detect import read_coupling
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
    if not bench.wiring.can_steer:
        raise InputError(
            f"{bench.config.source}: with no reference path each converter's phase is unknown, so "
            'no beam can be steered. Add a padded tap of the DACs as "ref" on a switch in front '
            "of each ADC, as in the recipe direct"
        )


def _known_coupling(bench: Bench, freq_hz: FloatArray) -> ComplexArray | None:
    """The bench file's, at the campaign's frequencies."""
    config = bench.config
    if config.known_coupling is None:
        return None
    try:
        source = located_from(config.source.parent, config.known_coupling)
        known = read_coupling(source, freq_hz=config.spec.freq_hz)
        if known.n_ports != bench.geometry.n_ports or known.plane == "bench":
            raise InputError(f"it must be of the {bench.geometry.n_ports} antenna ports themselves")
        s = np.array([known.at(each).s[0] for each in freq_hz])
        s = np.where(np.isnan(s), s.transpose(0, 2, 1), s)
        Coupling(freq_hz, s).between(config.spec.rx, config.spec.tx or ())
    except InputError as error:
        raise InputError(f"{config.source}: paths.coupling: {error}") from None
    return s


class Deembedding:
    """Made before a campaign starts, so that a gap in the paths file shows at once."""

    def __init__(self, bench: Bench) -> None:
        self._bench, wiring = bench, bench.wiring
        self._freq_hz = np.array(bench.config.campaign.sweep_hz)
        self._chains: tuple[np.ndarray, np.ndarray] | None = None
        self._surveyed: list[int] = []
        self._known = _known_coupling(bench, self._freq_hz)
        if bench.paths and wiring.two_way:  # the bench divides each reading by its own two paths
            for connector, ports in wiring.reach.items():
                for port in ports:
                    bench.paths.at(switch_path(connector, port), self._freq_hz)
        elif bench.paths and wiring.knows_phase:
            self._chains = self._receive_paths(bench.paths), self._transmit_paths(bench.paths)

    def require_channels(self, tx: tuple[int, ...]) -> None:
        """Refuse now, and not after the campaign, if these ports could not be steered."""
        source = self._bench.config.source
        if self._known is not None:
            return
        if self._bench.wiring.power_only:
            raise InputError(
                f"{source}: paths.coupling is missing. Receivers that read only power find the "
                "channels from the array's simulated or VNA-measured coupling; add coupling = "
                '"array.s8p" under [paths]'
            )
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
        if self._known is not None:
            return against_known(
                readings, self._known, port_index(parse_ports(bench.spec.tx or ()))
            )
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

    def misfit(self, coupling: Coupling) -> float:
        """The share by which the pairs that were read differ from a coupling that was given."""
        if self._known is None or coupling.sigma is None or coupling.plane == "bench":
            return 0.0
        read = np.isfinite(coupling.sigma * coupling.s * self._known) & ~np.eye(
            coupling.n_ports, dtype=bool
        )
        return float(
            np.linalg.norm((coupling.s - self._known)[read]) / np.linalg.norm(self._known[read])
        )

    def _unknown(self) -> np.ndarray:
        return np.full((len(self._freq_hz), self._bench.geometry.n_ports), np.nan, complex)

    def _receive_paths(self, paths: Paths) -> np.ndarray:
        receive, wiring = self._unknown(), self._bench.wiring
        for port, receiver in wiring.receiver_of.items():
            name = wiring.reference_of(receiver).upper()
            reference = paths.at(name, self._freq_hz) if wiring.has_reference else 1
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
