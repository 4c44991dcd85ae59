"""A receive beamformer: each element's own parts, and the sum of what they pass."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.twin.elements import Elements
from rfsoc_star.twin.logic import Logic
from rfsoc_star.twin.settings import TwinSettings
from rfsoc_star.units import from_db, parse_ports, port_index


class Combiner:
    """Its parts are of the transmitters' type, with errors of their own."""

    def __init__(
        self, config: BenchConfig, settings: TwinSettings, logic: Logic, rng: np.random.Generator
    ) -> None:
        self._logic, self._chain = logic, config.receive_chain
        self._ports = self._chain.ports if self._chain else parse_ports(config.spec.rx)
        count = len(self._ports)
        self._elements = Elements(count, config.spec.quantizer, settings, rng, rng)
        self._off = from_db(-settings.off_isolation_db) * np.exp(2j * np.pi * rng.random(count))
        self._set = self._off

    def set_elements(self, weights: Mapping[int, complex]) -> None:
        """What a plug-in's beamformer now does at each port. Those left out only leak."""
        self._logic.hot_switches += self._logic.rf_is_on()
        pairs = zip(self._ports, self._off, strict=True)
        self._set = np.array([weights.get(port, off) for port, off in pairs])

    def gains(
        self, shares: ComplexArray, paths: ComplexArray, antennas: ComplexArray, detuning: float
    ) -> ComplexArray:
        """From each antenna port to a receiver. The switches' `shares` know only the output."""
        gains, index = shares * paths, port_index(self._ports)
        gains[index] = shares[index.min()] * self.weights(paths, antennas, detuning)[index]
        return gains

    def weights(self, paths: ComplexArray, antennas: ComplexArray, detuning: float) -> ComplexArray:
        """From each antenna port to the output, through its receive path and any echoes."""
        index, weights = port_index(self._ports), np.zeros_like(paths)
        if not self._chain:
            weights[index] = self._set * paths[index]
            return weights
        each, codes = np.arange(len(index)), self._logic.receive_codes
        # The signals are too weak to compress these amplifiers.
        states = self._elements.states(each, codes["phase"], codes["atten"], detuning, 0.0)
        states /= self._elements.states(each, 0 * each, 0 * each, detuning, 0.0)
        direct = states * np.where(codes["enable"], 1, self._off) * paths[index]
        echoes = (
            self._elements.output_match(each, codes["atten"])[:, None] * antennas[index][:, index]
        )
        weights[index] = np.linalg.solve(np.eye(len(index)) - echoes, direct)
        return weights
