"""Phasors brought to the bench plane."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.drivers.phasor import Phasor

BACKGROUND_AVERAGES = 3


class Heard(NamedTuple):
    """One port's phasor, the reference's at the same range, and what leaks in regardless."""

    raw: Phasor
    reference: Phasor
    background: Heard | None = None


@dataclass(frozen=True, eq=False)
class Reading:
    """What `Bench.measure` read, with a row for each port.

    When the bench is tuned to several tones, all but `dsa_db` have a column for each.

    Attributes
    ----------
    value : complex array
        The ratio at the bench plane, ``raw / reference − background``.
    sigma : float array
        Its rms noise.
    raw, reference : complex array
        The port's reading, and the reference path's at the same range.
    background : complex array
        What leaks in with every element off.
    dsa_db : int array
        The setting of the ADC's own attenuator, in dB.
    """

    value: ComplexArray
    sigma: FloatArray
    raw: ComplexArray
    reference: ComplexArray
    background: ComplexArray
    dsa_db: IntArray


def joined_readings(readings: Iterable[Reading]) -> Reading:
    return Reading(*map(np.concatenate, zip(*map(astuple, readings), strict=True)))


def reading_of(heard: Iterable[Heard]) -> Reading:
    rows = []
    for raw, scale, leak in heard:
        ratio = raw.value / scale.value
        variance = (raw.sigma**2 + abs(ratio * scale.sigma) ** 2) / abs(scale.value) ** 2
        background = 0 * ratio
        if leak:
            background = leak.raw.value / leak.reference.value
            variance += abs(leak.raw.sigma / leak.reference.value) ** 2
        sigma = variance**0.5
        rows.append((ratio - background, sigma, raw.value, scale.value, background, raw.range_db))
    return Reading(*map(np.array, zip(*rows, strict=True)))
