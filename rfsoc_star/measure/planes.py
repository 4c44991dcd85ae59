"""Take a bench's surveyed paths out of its readings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.calibration.channels import to_antenna_plane
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.weights import assign_roles
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.units import port_index


class Deembedding:
    """Made before a campaign starts, so that a gap in the paths file shows at once."""

    def __init__(self, bench: Bench) -> None:
        paths, config = bench.paths, bench.config
        if paths is None:
            raise InputError(
                f"{config.source}: paths.file is missing. A beam cannot be steered until the "
                'receive paths are known; measure them and add file = "paths.csv" under [paths], '
                "or calibrate a campaign against a reference and give it as --measured"
            )
        self._reciprocal = config.reciprocal
        freq_hz = np.array(config.sweep_hz)
        self._tx_index = port_index(
            assign_roles(bench.geometry.n_ports, config.spec.rx, config.spec.tx)[1]
        )
        self._receive = np.full((len(freq_hz), bench.geometry.n_ports), np.nan, complex)
        self._transmit = self._receive.copy()
        for port, route in bench.switches.ports.items():
            self._receive[:, port - 1] = paths.at(f"rx{port}", freq_hz) / paths.at(
                route.adc, freq_hz
            )
        # A second DAC's phase is set against the reference, so a survey of its paths is no use.
        first_dac = next(iter(config.feeds.values()))
        if not (surveyed := [port for port in first_dac if f"tx{port}" in paths]):
            raise InputError(
                f"the paths file needs one transmit path to set the level; add tx{first_dac[0]}"
            )
        for port in surveyed:
            self._transmit[:, port - 1] = paths.at(f"tx{port}", freq_hz)

    def apply(self, bench_plane: Coupling) -> Coupling:
        coupling = to_antenna_plane(bench_plane, self._receive, self._transmit, self._tx_index)
        if not self._reciprocal:
            return coupling
        assert coupling.sigma is not None
        s, sigma = (
            np.where(coupling.mask, own, own.transpose(0, 2, 1))
            for own in (coupling.s, coupling.sigma)
        )
        return replace(coupling, s=s, sigma=sigma)
