"""Phasors brought to the bench plane."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.drivers.rfsoc.phasor import Phasor

BACKGROUND_AVERAGES = 3


class Heard(NamedTuple):
    """One port's phasor, with the reference's at the same attenuation."""

    raw: Phasor
    reference: Phasor
    dsa_db: int


@dataclass(frozen=True, eq=False)
class Reading:
    """A row for each port read: ``value = raw / reference − background``.

    When the bench is tuned to several tones, all but `dsa_db` have a column for each.
    """

    value: ComplexArray
    sigma: FloatArray
    raw: ComplexArray
    reference: ComplexArray
    background: ComplexArray
    dsa_db: IntArray

    @classmethod
    def of(cls, heard: Iterable[Heard], quiet: Iterable[Heard | None]) -> Reading:
        """`quiet` is what each port heard with every element off."""
        rows = []
        for (raw, scale, dsa_db), leak in zip(heard, quiet, strict=True):
            ratio = raw.value / scale.value
            variance = (raw.sigma**2 + abs(ratio * scale.sigma) ** 2) / abs(scale.value) ** 2
            background = 0 * ratio
            if leak:
                background = leak.raw.value / leak.reference.value
                variance += abs(leak.raw.sigma / leak.reference.value) ** 2
            rows.append(
                (ratio - background, variance**0.5, raw.value, scale.value, background, dsa_db)
            )
        return cls(*map(np.array, zip(*rows, strict=True)))
