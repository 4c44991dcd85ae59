"""Continuous optima for a given amplitude range, and the bound they set on any codes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.optimise.annulus import descend, semidefinite_floor
from rfsoc_star.algorithms.optimise.barrier import CentralPath
from rfsoc_star.algorithms.optimise.convex import Relaxed, relax
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.array.types import ComplexArray, FloatArray

# An attenuator that reaches below this share of full amplitude is as good as one that reaches 0.
_NEAR_ZERO = 0.1
# One that cannot go below this share leaves too thin a ring for the central path to move in.
_THIN = 0.75
_FLOOR_ACCURACY = 5e-4
# A null this far under one element's leakage is exact, but for rounding in the arithmetic.
_EXACT_NULL = 1e-13


class ContinuousProblem:
    """A problem's continuous side, over the range of amplitudes that a table offers."""

    def __init__(self, problem: NullProblem, table: CodeTable) -> None:
        self._problem = problem
        self._low = np.minimum(table.smallest, table.reach)
        self._reach, self._high = table.reach, table.largest
        self._lobe_rows: ComplexArray | None = None
        self.convex = bool((self._low <= _NEAR_ZERO * self._reach).all())
        self.has_interior = bool((self._low <= _THIN * self._reach).all())

    def optimum(
        self, slack: float = 1e-4, ridge: float = 1e-12, limit: FloatArray | None = None
    ) -> Relaxed | None:
        """The best weights that keep `slack` to the limits, and below `limit` where they can.

        None if the limits cannot be met. `slack` and `ridge` are those of `relax`.
        """
        if self.convex:
            limit = self._reach if limit is None else limit
            found = relax(self._problem, limit, slack=slack, ridge=ridge, lobe_rows=self._lobe_rows)
            self._lobe_rows = self._lobe_rows if found is None else found.lobe_rows
            return found
        start = self._reach * self._problem.beam.conventional
        return descend(self._problem, start, self._low, self._reach, slack)

    def central_path(self, high: FloatArray, slack: float) -> CentralPath | None:
        """The start of the path under `high`; None if the limits leave it no room.

        A start under a sidelobe cap is sought with up to `slack` to spare.
        """
        problem, beam = self._problem, self._problem.beam
        low, start = np.minimum(self._low, _THIN * high), _strong_start(problem, high)
        lobe_rows: ComplexArray = np.zeros((0, problem.size), complex)
        if beam.cap is not None and beam.true_excess(start):
            tries = (
                relax(problem, (1 - room) * high, slack=room, ridge=1e-3, lobe_rows=self._lobe_rows)
                for room in (0.3 * slack, 0.02 * slack)
            )
            if not (found := next(filter(None, tries), None)) or beam.true_excess(found.weights):
                return None
            start, lobe_rows = found.weights, found.lobe_rows
        path = CentralPath(problem, low, high, start, lobe_rows)
        return path if path.is_inside else None

    def floor(self, good: ComplexArray) -> float:
        """No weights in range that keep the gain cost less. A sidelobe cap is left out.

        `good` weights only save time, by showing where an exact null may be.
        """
        problem = self._problem.with_cap(None)
        # Serving several users costs no less than serving any one of them.
        each = [replace(problem, beam=beam) for beam in problem.beam.each_user()]
        floor = max(_convex_floor(one, self._high, good) for one in each)
        return floor if self.convex else max(floor, self._semidefinite_floor())

    def _semidefinite_floor(self) -> float:
        shares: FloatArray = self._problem.even_shares
        if len(shares) > 1:
            start = self._problem.beam.conventional
            shares = descend(
                self._problem.with_cap(None), start, self._low, self._reach, 1e-3
            ).shares
        return semidefinite_floor(self._problem, shares, self._low, self._high)


def _strong_start(problem: NullProblem, high: FloatArray) -> ComplexArray:
    """The conventional beam, turned down half way to its limit."""
    full: Any = high * problem.beam.conventional
    return full * (1 + max(problem.beam.min_gain / (problem.beam.gain(full) + 1e-30), 0.6)) / 2


def _convex_floor(problem: NullProblem, high: FloatArray, good: ComplexArray) -> float:
    """Follow the central path until its cost meets the bound that it gives, or vanishes."""
    beam, scale = problem.beam, problem.column_power.sum()
    # The greatest gain leaves no room inside; easing it only loosens the bound.
    eased = min(beam.min_gain, (1 - 1e-6) * float(beam.gain(high * beam.conventional)))
    problem = problem.with_min_gain(eased)
    if len(problem.rows) > 1:
        # Any mix of the groups is a floor under the largest; the optimum's own mix meets it.
        optimum = relax(problem, high)
        shares = optimum.shares if optimum else problem.even_shares
        mixed = problem.mixed_rows(shares)[None]
        problem = replace(
            NullProblem.build(mixed, problem.beam), variance=shares[None] @ problem.variance
        )
    rows = problem.rows[0]
    inverse = rows.conj().T / ((np.abs(rows) ** 2).sum(axis=1) + 1e-300)

    def is_by_a_null(weights: ComplexArray) -> bool:
        # The rows are orthogonal, so this is the nearest null, which may be in reach.
        null = weights - inverse @ (rows @ weights)
        # With no more transmitters than receivers, the only null is to send nothing.
        is_beam = np.linalg.norm(null) ** 2 > _EXACT_NULL * np.linalg.norm(weights) ** 2
        in_reach = is_beam and beam.gain(null) >= eased * (np.abs(null) / high).max()
        return problem.cost(null if in_reach else weights) < _EXACT_NULL * scale

    if is_by_a_null(good):
        return 0.0
    path = CentralPath(problem, 0 * high, high, _strong_start(problem, high), rows[:0])
    temperature = 1e-3 * scale / problem.size
    while (temperature := 0.03 * temperature) > _EXACT_NULL**2 * scale:
        path.cool(temperature, 1.0)
        if is_by_a_null(path.weights):
            return 0.0
        if problem.size * path.temperature < _FLOOR_ACCURACY * problem.cost(path.weights):
            path.cool(path.temperature, 1e-6)
            return path.floor()
    return 0.0
