"""The model of a bench's parts, and the planner, where the receivers read only power."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import qr

from rfsoc_star.algorithms.feedback.belief import Belief
from rfsoc_star.algorithms.feedback.magnitudes import (
    MagnitudeBatchFit,
    common_miss,
    on_circle,
    phase_of,
)
from rfsoc_star.algorithms.feedback.model import ArrayModel, Operating
from rfsoc_star.algorithms.feedback.objective import Objective
from rfsoc_star.algorithms.feedback.planner import Planner
from rfsoc_star.array.types import ComplexArray, IntArray

# Detectors are noisier than receivers, and no campaign vouches for their scales.
_JITTER, _SCALE = 0.01**2, 0.2**2
_BAND_READINGS = 36
_LEAST_SHOWN = 0.3  # of the floor: no reading can vouch for less


class PowerModel(ArrayModel):
    """Its readings are magnitudes. Each detector's scale is learned, and their common floor."""

    power_only = True
    _fitter, _batch_numbers = MagnitudeBatchFit, 1300  # real numbers, so more of them
    _last_fit: MagnitudeBatchFit | None

    @property
    def floor(self) -> float:
        return self._last_fit.floor if self._last_fit else 0.0

    def as_read(self, waves: ComplexArray, unsure: Any = 0.0) -> Any:
        return np.sqrt(np.abs(waves) ** 2 + unsure + self.floor)

    def as_added(self, shares: ComplexArray, states: IntArray) -> Any:
        waves = self.at(states).fields[:, None]
        return np.abs(waves) - np.abs(waves - shares)

    def corrected(self, fields: ComplexArray) -> Any:
        floor, powers = self.floor, np.abs(fields) ** 2
        share = max(1 - floor / (np.nanmean(powers) + 1e-300), 0)
        left = np.maximum(share * powers, _LEAST_SHOWN * floor * (share < _LEAST_SHOWN))
        return np.sqrt(left) * np.exp(-self.drifts[1][self._rows].real)

    def as_measured(self, point: Operating, fields: ComplexArray, noise: float) -> Operating:
        """The phases are carried over from the fitted reading whose codes were nearest."""
        sizes = np.sqrt(np.maximum(np.abs(fields) ** 2 - self.floor, 0))
        waves, origin, across = point.fields, point, np.zeros(len(sizes))
        if fit := self._last_fit:
            recovered, variances = (each[:, self._rows] for each in fit.recovered)
            fitted = self.readings[self._fitted - len(recovered) : self._fitted]
            apart = [np.count_nonzero(each.states != point.states) for each in fitted]
            nearest = len(apart) - 1 - int(np.argmin(apart[::-1]))
            origin, across = self.at(fitted[nearest].states), variances[nearest]
            waves = waves + recovered[nearest] - origin.fields
        moved = self.doubts(origin, point.states[:, None], anchored=bool(fit))[:, 0]
        across = across + np.abs(self.h) ** 2 @ moved / 2 + (sizes - np.abs(waves)) ** 2
        along = on_circle(sizes, across)[0]
        return replace(point, fields=along * phase_of(waves), unsure=sizes**2 - along**2)

    def _unread(self) -> Belief:
        self.priors, self.slopes = replace(self.priors, jitter=_JITTER), None
        return replace(super()._unread(), rx_unknown=np.full(len(self._given), _SCALE))

    def _strongest(self, count: int) -> ComplexArray:
        """Magnitudes cannot be combined, so the least alike receivers are picked."""
        return np.eye(len(self.h), dtype=complex)[qr(self.h.T, pivoting=True)[2][:count]]


class PowerPlanner(Planner):
    """The model is fitted at the centre. At each other frequency of a band, the latest readings
    show the wave that its predictions lack, and so the phases."""

    def __init__(self, model: ArrayModel, objective: Objective, rng: np.random.Generator) -> None:
        super().__init__(model, objective, rng)
        self._band: deque[tuple[IntArray, ComplexArray]] = deque(maxlen=_BAND_READINGS)
        self._lacking: Any = 0.0
        self._fitted = 0

    def compare_band(
        self, before: IntArray, after: IntArray, was: ComplexArray, now: ComplexArray, noise: float
    ) -> None:
        if len(now) > 1:
            self._band.append((after, now))

    def _phasors(self, base: Operating, fields: ComplexArray) -> ComplexArray:
        model = self.model
        if self._band and self._fitted != (fitted := len(model.readings) - model.unfitted):
            predicted = np.array([self._across(model.at(each)).ravel() for each, _ in self._band])
            sizes = np.abs([read.ravel() for _, read in self._band])
            lacking = list(map(common_miss, sizes.T, predicted.T))
            self._fitted, self._lacking = fitted, np.reshape(lacking, fields.shape)
        return np.abs(fields) * phase_of(self._across(base) + self._lacking)
