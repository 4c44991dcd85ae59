"""Continuous optima for a given amplitude range, and the bound they set on any codes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rfsoc_star.algorithms.star.annulus import descend, semidefinite_floor
from rfsoc_star.algorithms.star.convex import Relaxed, relax
from rfsoc_star.algorithms.star.problem import NullProblem
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.array.types import ComplexArray, FloatArray

# An attenuator that reaches below this share of full amplitude is as good as one that reaches 0.
_NEAR_ZERO = 0.1


class Continuum:
    """A problem's continuous side, over the range of amplitudes that a table offers."""

    def __init__(self, problem: NullProblem, table: CodeTable) -> None:
        self._problem = problem
        self._low = np.minimum(table.smallest, table.reach)
        self._reach, self._high = table.reach, table.largest
        self._lobe_rows: ComplexArray | None = None
        self.convex = bool((self._low <= _NEAR_ZERO * self._reach).all())

    def optimum(
        self, slack: float, ridge: float, limit: FloatArray | None = None
    ) -> Relaxed | None:
        """The best weights that keep `slack` to the limits, and below `limit` where they can."""
        if self.convex:
            limit = self._reach if limit is None else limit
            found = relax(self._problem, limit, slack=slack, ridge=ridge, lobe_rows=self._lobe_rows)
            self._lobe_rows = self._lobe_rows if found is None else found.lobe_rows
            return found
        starts = [self._semidefinite[1], self._problem.beam.row.conj()]
        starts = [start * self._reach.mean() / np.abs(start).mean() for start in starts]
        local = [descend(self._problem, start, self._low, self._reach, slack) for start in starts]
        beam, cost = self._problem.beam, self._problem.cost
        return min(local, key=lambda r: (beam.excess(r.weights, r.lobe_rows), cost(r.weights)))

    def floor(self) -> float:
        """No weights in range that keep the gain cost less. A sidelobe cap is left out."""
        floor = 0.0 if self._uncapped is None else self._uncapped.floor
        return floor if self.convex else max(floor, self._semidefinite[0])

    @cached_property
    def _uncapped(self) -> Relaxed | None:
        return relax(self._problem.with_cap(None), self._high)

    @cached_property
    def _semidefinite(self) -> tuple[float, ComplexArray]:
        shares: FloatArray = self._problem.even_shares
        if len(shares) > 1:
            start = self._problem.beam.row.conj() * self._problem.size
            shares = descend(
                self._problem.with_cap(None), start, self._low, self._reach, 1e-3
            ).shares
        return semidefinite_floor(self._problem, shares, self._low, self._high)
