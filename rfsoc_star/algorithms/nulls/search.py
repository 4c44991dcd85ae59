"""The default null solver: a convex design, then the STAR search over the codes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.nulls.design import NullSpec
from rfsoc_star.algorithms.optimise.continuous import ContinuousProblem
from rfsoc_star.algorithms.optimise.convex import Relaxed
from rfsoc_star.algorithms.optimise.local_model import model_about
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.algorithms.optimise.search import search_about
from rfsoc_star.algorithms.star.methods import Method, solve_codes, solve_continuous
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.units import from_db

_ROOM_FOR_CODES_DB = 1.0
_HEADROOM = 0.94
_EFFORT = 0.2
_SLACK = 0.2


def search_nulls(
    problem: NullProblem,
    table: CodeTable,
    spec: NullSpec,
    model_error: float,
    effort: float,
    rng: np.random.Generator,
) -> tuple[ComplexArray, IntArray | None]:
    """Return the weights and their states.

    `model_error` is relative to the main lobe. A null deeper than that is not real,
    so where there is depth to spare it is spent on keeping the sidelobes that far under the cap.
    """
    method, cap = Method(effort=effort), problem.beam.cap
    scatter = min(table.rounding_error, 0.2) / np.sqrt(problem.size)
    margins = (model_error + _SLACK * scatter, model_error, 0.0) if cap else (0.0,)
    shape = None
    if spec.max_gain_loss_db is None and spec.rx is None:
        for margin in margins:
            shape = _shape(problem.with_cap(cap and max(cap - margin, cap / 2)), table)
            if (
                shape
                and problem.cost(shape.weights)
                < (model_error * problem.beam.gain(shape.weights)) ** 2
            ):
                break
    elif spec.max_gain_loss_db is None:
        margin, shape = 0.0, _shape(problem, table)

    if shape is not None:
        problem = problem.with_cap(cap)
        problem.beam.min_gain = float(
            problem.beam.gain(shape.weights) * from_db(-_ROOM_FOR_CODES_DB)
        )
        if spec.continuous and not problem.beam.true_excess(shape.weights):
            return shape.weights, None
        if not spec.continuous and spec.rx is None:
            shape = replace(shape, weights=_HEADROOM * shape.weights)
            careful = problem.with_cap(cap and max(cap - min(margin, model_error), cap / 2))
            # Held loosely, the search nulls deeper, but may find few codes under a tight cap.
            free, states = replace(shape, lobe_rows=shape.lobe_rows[:0]), None
            for about, stiffness in ((shape, 0.03), (shape, 0.008), (free, 0.003)):
                model = model_about(about, careful, table, _SLACK * scatter, stiffness)
                best = search_about(
                    model, careful, table, rng, effort=_EFFORT * effort, start=states
                )
                states = best.states
            if not best.excess:
                return table.values(best.states), best.states

    if spec.continuous:
        return solve_continuous(problem, table, method), None
    found = solve_codes(problem, table, method, rng)
    return table.values(found), found


def _shape(problem: NullProblem, table: CodeTable) -> Relaxed | None:
    """Depths are ratios, so solve at a gain that no amplitude limits, then scale up."""
    relaxed = ContinuousProblem(problem, table).optimum(2e-5, 1e-7)
    if relaxed is None:
        return None
    weights = relaxed.weights / (np.abs(relaxed.weights) / table.reach).max()
    return replace(relaxed, weights=weights)
