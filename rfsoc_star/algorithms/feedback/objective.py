"""What a job asks of the loop: what is read, what that costs, and within which limits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rfsoc_star.algorithms.optimise.problem import Beam, NullProblem
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import power_db


class Trial(NamedTuple):
    """Codes to be read, and what is foreseen of them.

    Attributes
    ----------
    level : the amplitude that the worst receiver is unlikely to pass, at full drive.
    expected, doubt : the reading at the centre frequency, and its variance over all receivers.
    on : which elements transmit, if not all.
    """

    states: IntArray
    level: float
    expected: Any = None
    doubt: float = np.inf
    on: Any = None


@dataclass(frozen=True, eq=False)
class Readout:
    """The waves at some ports, as phasors or as magnitudes.

    Attributes
    ----------
    point : the index of the centre frequency in `band_hz`.
    exposure : what each reading is multiplied by to give the wave that could saturate a receiver.
    power_only : whether `measure` gives powers. The readings are then the waves' magnitudes.
    """

    ports: tuple[int, ...]
    band_hz: FloatArray
    point: int = 0
    exposure: Any = 1.0
    power_only: bool = False

    @property
    def method(self) -> str:
        """The name of the hardware's method that reads."""
        return "measure_power" if self.power_only else "measure"

    def read(self, measure: Callable[[float], Any], points: Sequence[int]) -> ComplexArray:
        """Shape (frequencies, ports), with NaN at the band's other points."""
        fields = np.full((len(self.band_hz), len(self.ports)), np.nan, complex)
        for point in points:
            reading = np.asarray(measure(float(self.band_hz[point])))
            if reading.shape != (len(self.ports),) or not np.isfinite(reading).all():
                raise HardwareError(
                    f"{self.method}() must give one finite number for each of {len(self.ports)} "
                    "receivers"
                )
            fields[point] = _magnitudes(reading) if self.power_only else reading
        return fields

    def mean(self, readings: Sequence[ComplexArray]) -> ComplexArray:
        """Noise does not average out of magnitudes, but their scatter shows what it adds."""
        mean = np.mean(readings, axis=0)
        if not self.power_only or len(readings) < 3:
            return mean
        added = 1.5 * np.var(readings, axis=0, ddof=1).sum() / (np.sum(mean.real**2) + 1e-300)
        return mean * np.sqrt(max(1 - added, 0.5))

    def level(self, fields: Any) -> float:
        return float(np.nanmax(np.abs(fields * self.exposure)))


def _magnitudes(powers: Any) -> FloatArray:
    """Noise may take a power a little below zero, once a detector's floor is subtracted."""
    if np.any(powers.imag) or powers.real.min() < -1:
        raise InputError(
            "measure_power() must give each receiver's |wave|² as a real ratio, not in dB, where "
            "1 is what one element sends"
        )
    return np.sqrt(np.maximum(powers.real, 0))


class Objective:
    """The least power at all the receivers together, for one transmit beam.

    Another job changes `readout`, `groups` or `beam`, and nothing else need know of it.

    Attributes
    ----------
    h : how the readings move with the waves on the antennas, (frequencies, ports, elements).
    beam : the limits on those waves.
    noise_share : how much of a reading's noise is added to its power, to judge it by.
    """

    noise_share = -0.7

    def __init__(self, link: Link) -> None:
        self.link, self.h, self.beam = link, link.h, link.tx_beam
        self.readout = Readout(link.rx, link.band_hz, link.centre_point)
        self.conventional = float(link.receiver_power(link.tx_conventional).sum())

    def groups(self, rows: Any) -> Any:
        """From (frequencies, ports, ...) to (groups, rank, ...). The loudest group is the cost."""
        return rows.reshape(1, -1, *rows.shape[2:])

    def cost(self, powers: FloatArray) -> float:
        """Of the power of each reading, shape (frequencies, ports)."""
        return float(self.groups(powers).sum(axis=1).max()) / len(powers)

    def problem(self, h: ComplexArray, beam: Beam) -> NullProblem:
        """The job as the open-loop search takes it, on a corrected coupling."""
        return replace(self.link.tx_problem(h), beam=beam)

    def suppression_db(self, powers: FloatArray) -> float:
        """Against the conventional beam, at the frequencies that were read."""
        return float(power_db(self.conventional) - power_db(np.nanmean(powers, axis=0).sum()))


class WorstReceiver(Objective):
    """The least power at whichever receiver gets most."""

    def groups(self, rows: Any) -> Any:
        return rows.swapaxes(0, 1)
