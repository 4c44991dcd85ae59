"""The continuous optimum under |w| ≤ limit, as a second-order cone program."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.algorithms.optimise.cones import ConeProgram
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.array.types import ComplexArray, FloatArray

_MAX_EXCHANGES = 40


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Continuous weights, and what the constraints cost there.

    Attributes
    ----------
    shares : each group's part in the worst power; they sum to 1.
    pressure : the multiplier of each |w|² ≤ limit², in units of power.
    lobe_rows : the directions in which sidelobes were held down.
    """

    weights: ComplexArray
    shares: FloatArray
    pressure: FloatArray
    lobe_rows: ComplexArray


def relax(
    problem: NullProblem,
    limit: FloatArray,
    *,
    slack: float = 0.0,
    ridge: float = 0.0,
    lobe_rows: ComplexArray | None = None,
) -> Relaxed | None:
    """Solve on continuous weights; None if the limits cannot be met.

    `slack` tightens the gain and sidelobe limits, in units of F / N, to leave room for codes.
    `ridge` charges for ‖w‖², as a relative error of that variance would. Of many exact nulls
    it picks the smallest, which leaves the most room below the limit. `lobe_rows` are
    sidelobes that a similar problem had to hold down.
    """
    beam = problem.beam
    problem = replace(problem, variance=problem.variance + ridge * problem.column_power.mean())
    if lobe_rows is None or beam.cap is None:
        lobe_rows = np.zeros((0, problem.size), complex)
    if len(beam.user_rows) > 1:
        return _serve_users(problem, limit, slack)
    # Sidelobes move as they are pushed down, so constrain the peaks found and solve again.
    for _ in range(_MAX_EXCHANGES):
        relaxed = _solve(problem, limit, slack, beam.row[None], lobe_rows)
        if relaxed is None or beam.cap is None:
            return relaxed
        rows, heights = beam.sidelobes(relaxed.weights)
        allowed = beam.cap - slack / 2 / beam.gain(relaxed.weights)
        if not len(heights) or heights[0] <= allowed:
            return relaxed
        lobe_rows = np.vstack([lobe_rows, rows[heights > 0.9 * allowed]])
    return relaxed


def _serve_users(problem: NullProblem, limit: FloatArray, slack: float) -> Relaxed | None:
    """Only with each user's phase fixed is this convex, so fix them, solve, and fix them anew."""
    rows, weights, best = problem.beam.user_rows, problem.beam.conventional, None
    for _ in range(_MAX_EXCHANGES):
        aligned = rows * np.exp(-1j * np.angle(rows @ weights))[:, None]
        found = _solve(problem, limit, slack, aligned, rows[:0])
        if not found or (best and problem.cost(found.weights) > 0.99 * problem.cost(weights)):
            return found or best
        best, weights = found, found.weights
    return best


def _solve(
    problem: NullProblem,
    limit: FloatArray,
    slack: float,
    gain_rows: ComplexArray,
    lobe_rows: ComplexArray,
) -> Relaxed | None:
    """Minimise t with each group's norm ≤ t."""
    size, beam = problem.size, problem.beam
    # Deep nulls are a hundredth of the plain coupling or less; keep t near 1.
    scale = 100 / np.sqrt(problem.column_power.sum())
    program = ConeProgram(size)
    gains = program.real_rows(gain_rows)[: len(gain_rows)]
    program.add_dense(gains, -(beam.min_gain + slack))
    program.close_nonnegative()
    program.add_amplitude_limits(limit)
    first_group = program.n_rows
    for rows, variance in zip(problem.rows, problem.variance, strict=True):
        program.add_epigraph()
        program.add_dense(program.real_rows(scale * rows))
        if problem.variance.any():
            program.add_diagonal(scale * np.sqrt(variance))
        program.close_cone()
    groups = slice(first_group, program.n_rows)
    if beam.cap is not None:
        program.add_caps(lobe_rows, beam.cap * gains, slack)

    solved, primal, dual = program.minimise_epigraph()
    weights = primal[:size] + 1j * primal[size:-1]
    weights *= limit / np.maximum(np.abs(weights), limit)
    # A stalled solve near an exact null still gives usable weights.
    if not solved and not beam.excess(weights, lobe_rows) <= slack / 2:
        return None

    shares = np.maximum(dual[groups].reshape(len(problem.rows), -1)[:, 0], 1e-9)
    return Relaxed(
        weights=weights,
        shares=shares / shares.sum(),
        pressure=np.maximum(dual[len(gains) : first_group : 3] * primal[-1], 0)
        / (limit * scale**2),
        lobe_rows=lobe_rows,
    )
