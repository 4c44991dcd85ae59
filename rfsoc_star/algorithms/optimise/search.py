"""The default solver: a tree search over the codes near continuous weights, then local moves."""

from __future__ import annotations

import math

import numpy as np

from rfsoc_star.algorithms.optimise.best_codes import BestCodes
from rfsoc_star.algorithms.optimise.local_model import (
    COARSE,
    LocalModel,
    find_model,
    firmer_models,
    rounding_error,
)
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.algorithms.optimise.tree import closest_codes
from rfsoc_star.array.codes import CodeTable, nearest_states
from rfsoc_star.array.types import ComplexArray, IntArray

_PATHS = 2000  # at an effort of 1
_MAX_WIDTH = 8000  # more paths than this are shared among several passes
_SCORED = 400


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
    model = find_model(problem, table, near)
    return search_about(model, problem, table, rng, effort=effort, start=start)


def search_about(
    model: LocalModel | None,
    problem: NullProblem,
    table: CodeTable,
    rng: np.random.Generator,
    *,
    effort: float = 1.0,
    start: IntArray | None = None,
) -> BestCodes:
    """`search_codes` about a given model. With none, only the strongest beams are tried."""
    best, size = BestCodes(problem, table), problem.size
    if start is not None:
        best.offer(start[None])
    # Few elements leave few ways to cancel an error, so each must try more of its states. A
    # shallow tree is also cheap to widen.
    children = 4 if size > 20 else 9 if size > 8 else 25
    paths = max(_PATHS * effort * min(max(32 / size, 1), 3), 16)
    passes = math.ceil(paths / _MAX_WIDTH)

    def run_pass(model: LocalModel, width: int) -> None:
        # A common phase changes nothing but which codes lie near, so each pass draws its own.
        turn = np.exp(1j * np.pi / table.quantizer.n_phase * rng.uniform(-1, 1))
        found = closest_codes(
            model.weights * turn, model.metric, model.pressure, model.order, table, width, children
        )
        if best.offer(found[:_SCORED]) < 10 and len(found) > _SCORED:
            best.offer(found[_SCORED:])

    if model:
        for _ in range(passes):
            run_pass(model, round(paths / passes))
        # On the central path, fine codes leave nothing that a move of two elements could win.
        if best.excess or not model.gain_price or rounding_error(table) > COARSE:
            best.polish(rng)
        # Coarse codes can miss a tight limit altogether, unless they are held more firmly.
        fallbacks = firmer_models(problem, table)
        while best.excess and (model := next(fallbacks, None)):
            run_pass(model, round(paths / passes))
            best.polish(rng)
    if best.excess:
        best.offer(strongest_beams(problem, table))
        best.polish(rng)
    return best


def strongest_beams(problem: NullProblem, table: CodeTable) -> IntArray:
    """The codes of greatest gain, at several common phases: a fallback that keeps the gain."""
    turns = np.exp(2j * np.pi * np.arange(16) / (16 * table.quantizer.n_phase))
    return nearest_states(table, turns[:, None] * 1e3 * table.largest * problem.beam.conventional)
