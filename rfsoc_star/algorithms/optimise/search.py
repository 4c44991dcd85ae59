"""The default solver: tree searches over the codes about a centre, then local moves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.optimise.best_codes import BestCodes
from rfsoc_star.algorithms.optimise.centres import (
    COARSE,
    Centre,
    Plan,
    find_centres,
    rounding_error,
)
from rfsoc_star.algorithms.optimise.continuous import ContinuousProblem
from rfsoc_star.algorithms.optimise.metric import Metric
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.algorithms.optimise.tree import Tree
from rfsoc_star.array.codes import CodeTable, nearest_states
from rfsoc_star.array.types import ComplexArray, IntArray

_PATHS = 2000  # in all the passes together, at an effort of 1
_WIDTH = 700
_SCOUT_WIDTH = 200
_SCORED = 400
# The paths of one pass share most of their gain, so the limits are held more firmly than their
# price alone would hold them, and more firmly again after a pass that goes astray.
_FIRMNESS = 2.0
_RETRIES = 3
_ASTRAY = 30.0  # times the cost expected
_POLISH_STEPS = 150
# Each later pass moves its aim by this many more rounding errors, where that costs little.
_OFFSET = 0.5
_CHEAP = 0.03
# On fine codes, with this share of the cost due to rounding, no move of two elements can help.
_DEEP = 0.7


def search_codes(
    problem: NullProblem,
    table: CodeTable,
    rng: np.random.Generator,
    *,
    effort: float = 1.0,
    start: IntArray | None = None,
    near: ComplexArray | None = None,
) -> BestCodes:
    """The best codes found, and no worse than `start`. Their `excess` is 0 within the limits.

    They share the common phase of the weights `near`, and turn down the same elements, so that
    few states need change.
    """
    centres = find_centres(problem, table, ContinuousProblem(problem, table), near)
    return search_about(problem, table, centres, rng, effort=effort, start=start)


def search_about(
    problem: NullProblem,
    table: CodeTable,
    centres: list[Centre],
    rng: np.random.Generator,
    *,
    effort: float = 1.0,
    start: IntArray | None = None,
) -> BestCodes:
    """`search_codes` about given continuous weights."""
    best = BestCodes(problem, table)
    if start is not None:
        best.offer(start[None])
    searches = [
        _Search(problem, table, centre, plan, best, rng)
        for centre in centres
        for plan in centre.plans(problem, table)
    ]
    if len(searches) > 2:
        scouted = [search.run(max(round(_SCOUT_WIDTH * min(effort, 4)), 16)) for search in searches]
        searches = [searches[index] for index in np.argsort(scouted, kind="stable")[:2]]
    # A shallow tree is cheap to search again.
    shallow = min(max(32 / problem.size, 1), 3)
    paths = _PATHS * effort * shallow
    width = max(round(min(paths, _WIDTH * shallow * np.clip(np.sqrt(effort), 1, 8))), 16)
    for index in range(max(round(paths / width), 1) if searches else 0):
        searches[index % len(searches)].run(width)

    fine = rounding_error(table) < COARSE and not best.excess
    deep = all(c.plan and c.rounding_share(problem, table) > _DEEP for c in centres[:1])
    if searches and not (fine and deep):
        best.polish(rng, max_steps=_POLISH_STEPS)
    # Coarse codes can miss a tight limit from every centre; a stiff metric is the last resort.
    for centre in centres * 4:
        if best.excess:
            stiff = centre.regularised(problem, table, 1.0)
            _Search(problem, table, centre, stiff, best, rng).run(_WIDTH)
            best.polish(rng, max_steps=_POLISH_STEPS)
    if best.excess or best.cost > problem.cost(problem.beam.conventional * table.reach) / 4:
        searched = best.states
        best.offer(strongest_beams(problem, table))
        if best.states is not searched:
            best.polish(rng, max_steps=_POLISH_STEPS)
    return best


def strongest_beams(problem: NullProblem, table: CodeTable) -> IntArray:
    """The codes of greatest gain, at several common phases: a fallback that keeps the gain."""
    turns = np.exp(2j * np.pi * np.arange(16) / (16 * table.quantizer.n_phase))
    return nearest_states(table, turns[:, None] * 1e3 * table.largest * problem.beam.conventional)


class _Search:
    """Passes of one tree about one centre, each of which offers its codes to `best`."""

    def __init__(
        self,
        problem: NullProblem,
        table: CodeTable,
        centre: Centre,
        plan: Plan,
        best: BestCodes,
        rng: np.random.Generator,
    ) -> None:
        self._table, self._plan, self._best, self._rng = table, plan, best, rng
        self._weights = centre.relaxed.weights
        self._passes, self._retries = 0, _RETRIES if centre.plan else 0
        self._expected = plan.rounding.sum() + problem.cost(self._weights)
        self._stiffen(plan.metric, _FIRMNESS if centre.plan else 1.0, 1.0)
        # Few elements leave few ways to cancel an error, so each must try more of its states.
        self._children = 4 if problem.size > 20 else 9 if problem.size > 8 else 25

    def run(self, width: int) -> float:
        """Return the mean of the ten least costs: a pass's single best is mostly luck."""
        plan, rng, size = self._plan, self._rng, len(self._weights)
        # A common phase changes nothing but which codes lie near, so each pass draws its own.
        turn = np.exp(1j * np.pi / self._table.quantizer.n_phase * rng.uniform(-1, 1))
        offset, self._passes = min(_OFFSET * self._passes, 2), self._passes + 1
        cheap = offset * np.sqrt(plan.rounding) * (plan.rounding < _CHEAP * plan.typical)
        found = self._tree.search(
            self._weights * turn,
            self._table,
            width=width,
            children=self._children,
            pressure=plan.pressure,
            offsets=cheap * rng.normal(size=2 * size).view(complex),
        )
        costs = self._best.offer(found[:_SCORED])
        if len(costs) < 10 and len(found) > _SCORED:
            costs = np.append(costs, self._best.offer(found[_SCORED:]))
        astray = not len(costs) or costs.min() > _ASTRAY * self._expected
        if astray and self._retries:
            self._retries -= 1
            self._stiffen(self._metric, 4.0, 2.0)
            return self.run(width)
        return float(np.sort(costs)[:10].mean()) if len(costs) else np.inf

    def _stiffen(self, metric: Metric, limits: float, elements: float) -> None:
        self._metric = replace(
            metric,
            real_rows=limits * metric.real_rows,
            radial=elements * metric.radial,
            tangential=elements * metric.tangential,
        )
        self._tree = Tree(self._metric, self._plan.order)
