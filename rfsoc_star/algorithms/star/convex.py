"""The continuous optimum under |w| ≤ limit, as a second-order cone program."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.algorithms.cones import ConeProgram
from rfsoc_star.algorithms.star.problem import NullProblem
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
    floor : no weights that keep the gain have a lower cost. It is worked out afresh from the
        dual solution, so it holds however loosely the solver converged.
    """

    weights: ComplexArray
    shares: FloatArray
    pressure: FloatArray
    lobe_rows: ComplexArray
    floor: float = 0.0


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
    # Sidelobes move as they are pushed down, so constrain the peaks found and solve again.
    for _ in range(_MAX_EXCHANGES):
        relaxed = _solve(problem, limit, slack, lobe_rows)
        if relaxed is None or beam.cap is None:
            return relaxed
        rows, heights = beam.sidelobes(relaxed.weights)
        allowed = beam.cap - slack / 2 / beam.gain(relaxed.weights)
        if not len(heights) or heights[0] <= allowed:
            return relaxed
        lobe_rows = np.vstack([lobe_rows, rows[heights > 0.9 * allowed]])
    return relaxed


def _solve(
    problem: NullProblem, limit: FloatArray, slack: float, lobe_rows: ComplexArray
) -> Relaxed | None:
    """Minimise t with each group's norm ≤ t."""
    size, beam = problem.size, problem.beam
    # Deep nulls are a hundredth of the plain coupling or less; keep t near 1.
    scale = 100 / np.sqrt(problem.column_power.sum())
    program = ConeProgram(size)
    gain_row = program.real_rows(beam.row[None])[:1]
    program.add_dense(gain_row, -(beam.min_gain + slack))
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
        program.add_caps(lobe_rows, beam.cap * gain_row, slack)

    solved, primal, dual = program.minimise_epigraph()
    weights = primal[:size] + 1j * primal[size:-1]
    weights *= limit / np.maximum(np.abs(weights), limit)
    # A stalled solve near an exact null still gives usable weights.
    if not solved and not beam.excess(weights, lobe_rows) <= slack / 2:
        return None

    group_duals = dual[groups].reshape(len(problem.rows), -1)
    shares = np.maximum(group_duals[:, 0], 1e-9)
    return Relaxed(
        weights=weights,
        shares=shares / shares.sum(),
        pressure=np.maximum(dual[1 : 1 + 3 * size : 3] * primal[-1], 0) / (limit * scale**2),
        lobe_rows=lobe_rows,
        floor=_certify(problem, limit, -group_duals[:, 1:], dual[0] / scale),
    )


def _certify(
    problem: NullProblem, limit: FloatArray, probes: FloatArray, gain_price: float
) -> float:
    """A lower bound on the cost, by weak duality.

    For probes y with Σ‖y_g‖ ≤ 1 and any μ ≥ 0, every w that keeps the gain g has
    max‖A_g w‖ ≥ Re(yᴴA w) ≥ μ·g − Σ limit·|yᴴA − μ·a|.
    """
    rank = problem.rows.shape[1]
    field = probes[:, :rank] + 1j * probes[:, rank : 2 * rank]
    slope = np.einsum("gr,grn->n", field.conj(), problem.rows)
    if probes.shape[1] > 2 * rank:
        real, imag = np.split(probes[:, 2 * rank :], 2, axis=1)
        slope += ((real - 1j * imag) * np.sqrt(problem.variance)).sum(axis=0)
    price, beam = max(gain_price, 0.0), problem.beam
    bound = price * beam.min_gain - limit @ np.abs(slope - price * beam.row)
    return float(max(bound, 0) / max(np.linalg.norm(probes, axis=1).sum(), 1e-30)) ** 2
