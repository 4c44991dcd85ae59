"""The codes that the loop has measured across the band, and which of them are the best."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.algorithms.feedback.planner import Planner
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.units import from_db

# A shallower null than the first is not worth having to mend a gain that is short by less.
_GAIN_TOLERANCE_DB = 0.09


@dataclass(frozen=True, eq=False)
class Visit:
    """`fields` is the mean of `readings` readings, and has the variance `noise` at each receiver.
    `drifted` is the variance by which each path had drifted when the last was taken, and `index`
    is how many readings the model then had."""

    states: IntArray
    fields: ComplexArray
    noise: float
    drifted: float
    index: int
    readings: int = 1

    @property
    def level(self) -> float:
        """The amplitude at the worst receiver and frequency."""
        return float(np.abs(self.fields).max())


class Visits:
    """The latest visit to each set of codes."""

    def __init__(self, planner: Planner) -> None:
        self._objective, self._planner = planner.objective, planner
        self._visits: dict[bytes, Visit] = {}
        self._first: Visit | None = None

    def to(self, states: IntArray) -> Visit | None:
        return self._visits.get(states.tobytes())

    def record(self, states: IntArray, fields: ComplexArray, noise: float) -> Visit:
        """A reading that agrees with the earlier ones of these codes is averaged with them."""
        when = self._planner.model.tx_drifted, len(self._planner.model.readings)
        visit, earlier = Visit(states, fields, noise, *when), self.to(states)
        if earlier and noise and not self.drift_since(earlier, fields, noise):
            share = earlier.noise / (earlier.noise + noise)
            mean = earlier.fields + share * (fields - earlier.fields)
            visit = Visit(states, mean, share * noise, *when, earlier.readings + 1)
        self._visits[states.tobytes()] = visit
        self._first = self._first or visit
        return visit

    def forget(self, but: Visit | None = None) -> None:
        self._visits = {} if but is None else {but.states.tobytes(): but}

    def drift_since(self, earlier: Visit, fields: ComplexArray, noise: float) -> float:
        """The variance of each path's drift that explains a new reading, or 0 if noise does."""
        change, noise = (np.abs(fields - earlier.fields) ** 2).mean(), noise + earlier.noise
        if change <= noise * (1 + 3 / np.sqrt(fields.size)) + 1e-5 * earlier.level**2:
            return 0.0
        return float((change - noise) * fields.shape[1] / self.leakage(earlier.states))

    def power(self, visit: Visit) -> float:
        """What the job minimises, as it was read."""
        return self._objective.cost(np.abs(visit.fields) ** 2)

    def keeps_limits(self, visit: Visit) -> bool:
        # Codes are chosen with the whole margin and kept down to half, or they would flicker.
        return not self._planner.excess(visit.states, self._planner.margin / 2)

    def best(self) -> Visit:
        """The quietest codes that keep the limits, as those are now understood."""
        assert self._first
        ranked = sorted(self._visits.values(), key=self._expected_power)
        within = next((visit for visit in ranked if self.keeps_limits(visit)), None)
        first = self.to(self._first.states)
        tolerance = self._objective.beam.min_gain * (from_db(-_GAIN_TOLERANCE_DB) - 1)
        if within and (
            first is None
            or ranked.index(within) <= ranked.index(first)
            or self._planner.excess(first.states, tolerance)
        ):
            return within
        return min(ranked, key=lambda visit: self._planner.excess(visit.states, tolerance))

    def _expected_power(self, visit: Visit) -> float:
        """With the drift since, and without most of the noise, which averaging lowers unevenly."""
        drift = self._planner.model.tx_drifted - visit.drifted
        each = drift and drift * self.leakage(visit.states) / visit.fields.shape[1]
        return self._objective.cost(np.abs(visit.fields) ** 2 + each - 0.7 * visit.noise)

    def leakage(self, states: IntArray) -> float:
        """The power that a relative error of unit variance in every weight leaks."""
        model = self._planner.model
        return float(model.column_power @ np.abs(model.expected.values(states)) ** 2)
