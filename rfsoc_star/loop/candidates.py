"""The codes that the loop has measured across the band, and which of them are the best."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfsoc_star.algorithms.feedback.planner import Planner
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.units import from_db

# A shallower null than the first is not worth having to mend a gain that is short by less.
_GAIN_TOLERANCE_DB = 0.09


@dataclass(frozen=True, eq=False)
class Candidate:
    """`fields` is the mean of `readings` readings, and has the variance `noise` at each receiver.
    `drifted` is the variance by which each path had drifted when the last was taken, and `index`
    is how many readings the model then had."""

    states: IntArray
    fields: ComplexArray
    noise: float
    drifted: float
    index: int
    level_of: Callable[[IntArray, ComplexArray], float]
    readings: int = 1

    @property
    def level(self) -> float:
        """The amplitude at the worst receiver and frequency."""
        return self.level_of(self.states, self.fields)


class Candidates:
    """The latest reading of each set of codes."""

    def __init__(self, planner: Planner) -> None:
        self._objective, self._planner = planner.objective, planner
        self._latest: dict[bytes, Candidate] = {}
        self._first: Candidate | None = None

    def of(self, states: IntArray) -> Candidate | None:
        return self._latest.get(states.tobytes())

    def record(self, states: IntArray, fields: ComplexArray, noise: float) -> Candidate:
        """A reading that agrees with the earlier ones of these codes is averaged with them."""
        model = self._planner.model
        when = model.tx_drifted, len(model.readings), self._planner.level
        codes, earlier = Candidate(states, fields, noise, *when), self.of(states)
        if earlier and noise and not self.drift_since(earlier, fields, noise):
            share = earlier.noise / (earlier.noise + noise)
            mean = earlier.fields + share * (fields - earlier.fields)
            codes = Candidate(states, mean, share * noise, *when, earlier.readings + 1)
        self._latest[states.tobytes()] = codes
        self._first = self._first or codes
        return codes

    def forget(self, but: Candidate | None = None) -> None:
        self._latest = {} if but is None else {but.states.tobytes(): but}

    def drift_since(self, earlier: Candidate, fields: ComplexArray, noise: float) -> float:
        """The variance of each path's drift that explains a new reading, or 0 if noise does."""
        change, noise = (np.abs(fields - earlier.fields) ** 2).mean(), noise + earlier.noise
        if change <= noise * (1 + 3 / np.sqrt(fields.size)) + 1e-5 * earlier.level**2:
            return 0.0
        return float((change - noise) * fields.shape[1] / self.leakage(earlier.states))

    def powers(self, codes: Candidate) -> FloatArray:
        return np.abs(self._planner.costed(codes.states, codes.fields)) ** 2

    def power(self, codes: Candidate) -> float:
        """What the job minimises, as it was read."""
        return self._objective.cost(self.powers(codes))

    def keeps_limits(self, codes: Candidate) -> bool:
        # Codes are chosen with the whole margin and kept down to half, or they would flicker.
        return not self._planner.excess(codes.states, self._planner.margin / 2)

    def best(self) -> Candidate:
        """The quietest codes that keep the limits, as those are now understood."""
        assert self._first
        ranked = sorted(self._latest.values(), key=self.expected_power)
        within = next((codes for codes in ranked if self.keeps_limits(codes)), None)
        first = self.of(self._first.states)
        tolerance = self._objective.beam.min_gain * (from_db(-_GAIN_TOLERANCE_DB) - 1)
        if within and (
            first is None
            or ranked.index(within) <= ranked.index(first)
            or self._planner.excess(first.states, tolerance)
        ):
            return within
        return min(ranked, key=lambda codes: self._planner.excess(codes.states, tolerance))

    def expected_power(self, codes: Candidate) -> float:
        """With the drift since, and allowing for the noise, which averaging lowers unevenly."""
        drift = self._planner.model.tx_drifted - codes.drifted
        each = drift and drift * self.leakage(codes.states) / codes.fields.shape[1]
        objective = self._objective
        return objective.cost(self.powers(codes) + each + objective.noise_share * codes.noise)

    def leakage(self, states: IntArray) -> float:
        """The power that a relative error of unit variance in every weight leaks."""
        model = self._planner.model
        return float(model.column_power @ np.abs(model.expected.values(states)) ** 2)
