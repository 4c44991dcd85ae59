"""Sending weights when a campaign measured only near neighbours, as in Zorkun's tiers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.loop.hardware import BenchHardware
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import port_index

_SIGMAS = 2.0  # of a sum in random phases, whose terms are overestimated too


class FarPairs:
    """Those from `tx` to `rx` that were left out. It is true if there are any.

    Attributes
    ----------
    coupling : the campaign's, with these as zero.
    """

    def __init__(self, coupling: Coupling, rx: tuple[int, ...], tx: tuple[int, ...]) -> None:
        self._rx, self._tx, block = rx, tx, np.ix_(port_index(rx), port_index(tx))
        known = np.asarray(coupling.mask.any(axis=0))
        self._left_out, self.coupling = ~known[block], coupling
        mutual = np.abs(coupling.s[:, known & ~np.eye(len(known), dtype=bool)])
        # Taken to be no stronger than a typical pair that is nearer.
        self._strength = float(np.nanmedian(mutual)) if self and mutual.size else 0.0
        if self:
            far = np.zeros_like(known)
            far[block] = self._left_out
            was_read = coupling.mask.any(axis=(1, 2), keepdims=True)
            self.coupling = replace(coupling, s=np.where(far & was_read, 0, coupling.s))

    def __bool__(self) -> bool:
        return bool(self._left_out.any())

    def allowance(self, waves: ComplexArray) -> float:
        """What they may add to the level at a receiver."""
        return _SIGMAS * self._strength * float(np.sqrt(self._left_out @ np.abs(waves) ** 2).max())

    def read_each_alone(
        self, bench: Bench, measured: Run, freq_hz: float, saturation: SaturationCheck
    ) -> tuple[ComplexArray, FloatArray]:
        """(tx, rx) at code 0 and its noise, at the near ports only: NaN at the others."""
        point, code_zero = measured.coupling.at(freq_hz).with_leakage(), np.zeros(1, int)
        assert point.channels is not None
        shape = self._left_out.T.shape
        readings, sigmas = np.full(shape, np.nan, complex), np.zeros(shape)
        for index, (port, near) in enumerate(zip(self._tx, ~self._left_out.T, strict=True)):
            ports = tuple(np.array(self._rx)[near].tolist())
            level = np.abs(point.between(ports, [port]) * point.channels[0, port - 1]).max()
            hardware = BenchHardware(bench, measured, ports, (port,))
            if hardware.back_off:
                hardware.back_off(saturation.backoff_for(level))
            hardware.apply(code_zero, code_zero)
            readings[index, near] = hardware.measure(freq_hz)
            sigmas[index, near] = hardware.noise(freq_hz)
        return readings, sigmas
