"""A turntable whose gears have play, and whose load swings for a while after it stops."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.types import FloatArray
from rfsoc_star.drivers.roles import Angles
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.settings import TwinSettings

_SWING_DEG, _SWING_HZ = 1.0, 2.7
_HAND_DEG = 0.2  # rms, in reading a protractor


class Turntable:
    """Its encoders are on the motors. Zero was set while they rose, so after a fall the array
    lags behind them by the backlash."""

    def __init__(
        self, settings: TwinSettings, travel_deg: ArrayLike, clock: Clock, rng: np.random.Generator
    ) -> None:
        self._settings, self._clock, self._rng = settings, clock, rng
        low, high = np.transpose(travel_deg)
        self._from = self._to = np.clip(0.0, low, high)
        self._array = self._from + settings.backlash_deg * (low < high)  # as it was last left
        self._started_s, self._speed_deg_s = 0.0, 1.0
        self._asked = -1.0, self._array

    def drive(self, to_deg: Angles, speed_deg_s: float) -> None:
        self._array, self._from = self._geared_deg(), self.motor_deg()
        self._to, self._speed_deg_s = np.array(to_deg, float), speed_deg_s
        self._started_s = self._clock.now_s

    def set_by_hand(self, to_deg: Angles) -> None:
        """A person reads the angle off the table itself, so the gears do not matter."""
        moved = np.abs(to_deg - self._to) > 5 * _HAND_DEG
        moved[0] = True
        error = self._rng.normal(0, _HAND_DEG, 2)
        self._from = self._to = self._array = np.where(moved, to_deg + error, self._to)
        self._asked = -1.0, self._array

    def motor_deg(self) -> FloatArray:
        way, gone = self._to - self._from, self._speed_deg_s * (self._clock.now_s - self._started_s)
        return np.where(gone >= np.abs(way), self._to, self._from + np.sign(way) * gone)

    def array_deg(self) -> FloatArray:
        """Where the array truly points. It swings to a hundredth in the settling time."""
        if self._asked[0] != self._clock.now_s:  # a capture asks once for each of its images
            self._asked = self._clock.now_s, self._swung_deg()
        return self._asked[1]

    def _swung_deg(self) -> FloatArray:
        way, settle_s = self._to - self._from, self._settings.turntable_settle
        still_s = np.maximum(
            self._clock.now_s - self._started_s - np.abs(way) / self._speed_deg_s, 0
        )
        decay = 0.01 ** (still_s / settle_s) if settle_s else 0
        swing = _SWING_DEG * np.sign(way) * decay * np.sin(2 * np.pi * _SWING_HZ * still_s)
        return self._geared_deg() + swing

    def _geared_deg(self) -> FloatArray:
        motor = self.motor_deg()
        return np.clip(self._array, motor, motor + self._settings.backlash_deg)


def by_hand(driver: object, simulation: object) -> None:
    """The stand-in for a person's turntable, which needs none: the twin's operator turns it."""
