"""The figures of one cut of a sampled pattern: its beam, its sidelobes and its nulls."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.units import amplitude_db

_FINE_DEG = 0.02
_LOBE_RISE_DB = 3.0  # less than this is ripple, or a shoulder of the beam


class Cut:
    """Levels are in dB, on the scale of `field`. A figure that the cut does not show is NaN.

    Between samples up to `widest_deg` apart, the field is interpolated. Its phase must then refer
    to the array's middle. Only the front half counts, if the cut has any of it.
    """

    def __init__(self, theta_deg: FloatArray, field: ComplexArray, widest_deg: float) -> None:
        from scipy.interpolate import CubicSpline

        self.theta_deg = theta_deg
        if len(theta_deg) > 3:
            fine = np.arange(theta_deg[0], theta_deg[-1], _FINE_DEG).round(6)
            gaps = np.diff(theta_deg)[np.searchsorted(theta_deg[1:-1], fine)]
            self.theta_deg = np.union1d(theta_deg, fine[gaps <= widest_deg])
            field = CubicSpline(theta_deg, field)(self.theta_deg)
        self.level_db = amplitude_db(field)
        front = np.abs(self.theta_deg) <= 90
        self._front = front if front.any() else ~front
        self._peak = int(np.where(self._front, self.level_db, -np.inf).argmax())

    @property
    def peak_db(self) -> float:
        return float(self.level_db[self._peak])

    @property
    def beam_deg(self) -> float:
        """Midway between the half-power points, which noise moves far less than the peak."""
        if not (np.abs(self._half_power_deg) <= 90).all():
            return float(self.theta_deg[self._peak])
        # A steered beam is symmetrical in sin θ, not in θ.
        return float(np.degrees(np.arcsin(np.sin(np.radians(self._half_power_deg)).mean())))

    @property
    def beamwidth_deg(self) -> float:
        return self._half_power_deg[1] - self._half_power_deg[0]

    @property
    def first_nulls(self) -> list[tuple[float, float]]:
        """The angle and level of the dip on each side of the beam, where a lobe follows it."""
        return [self._at(index) for index in self._dips if index is not None]

    @property
    def sidelobe(self) -> tuple[float, float]:
        """The angle and level of the highest point beyond those dips."""
        (low, high), index = self._dips, np.arange(len(self.level_db))
        beyond = (index < (low or 0)) | (index > (len(index) if high is None else high))
        if not (beyond := beyond & self._front).any():
            return math.nan, math.nan
        return self._at(int(np.where(beyond, self.level_db, -np.inf).argmax()))

    def highest_db(self, first_deg: float, last_deg: float) -> float:
        """In a sector, or at one angle."""
        low, high = sorted((first_deg, last_deg))
        inside = (self.theta_deg >= low - _FINE_DEG / 2) & (self.theta_deg <= high + _FINE_DEG / 2)
        is_covered = inside.any() and self.theta_deg[0] <= low and high <= self.theta_deg[-1]
        return float(self.level_db[inside].max()) if is_covered else math.nan

    def _at(self, index: int) -> tuple[float, float]:
        return float(self.theta_deg[index]), float(self.level_db[index])

    @cached_property
    def _sides(self) -> list[np.ndarray]:
        """The indices from the peak outward."""
        return [np.arange(self._peak, -1, -1), np.arange(self._peak, len(self.level_db))]

    @cached_property
    def _half_power_deg(self) -> list[float]:
        found, half_db = [], self.peak_db - 10 * math.log10(2)
        for side in self._sides:
            under = np.flatnonzero(self.level_db[side] < half_db)
            pair = side[[under[0], under[0] - 1]] if under.size else side[:0]
            angles, levels = self.theta_deg[pair], self.level_db[pair]
            found.append(float(np.interp(half_db, levels, angles)) if under.size else math.nan)
        return found

    @cached_property
    def _dips(self) -> list[int | None]:
        found: list[int | None] = []
        for side in self._sides:
            levels = self.level_db[side[self._front[side]]]
            risen = np.flatnonzero(levels > np.minimum.accumulate(levels) + _LOBE_RISE_DB)
            found.append(int(side[levels[: risen[0]].argmin()]) if risen.size else None)
        return found
