"""The continuous optimum under |w| ≤ limit, as a second-order cone program."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from rfsoc_star.algorithms.star.problem import NullProblem
from rfsoc_star.array.types import ComplexArray, FloatArray

_MAX_EXCHANGES = 40
_SOLVED = ("Solved", "AlmostSolved")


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
    problem: NullProblem, limit: FloatArray, *, slack: float = 0.0, ridge: float = 0.0
) -> Relaxed | None:
    """Solve on continuous weights; None if the limits cannot be met.

    `slack` tightens the gain and sidelobe limits, in units of F / N, to leave room for codes.
    `ridge` charges for ‖w‖², as a relative error of that variance would. Of many exact nulls
    it picks the smallest, which leaves the most room below the limit.
    """
    beam = problem.beam
    problem = replace(problem, variance=problem.variance + ridge * problem.column_power.mean())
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


def _real(rows: Any) -> Any:
    """Rows acting on (Re w, Im w, t) that give the real parts, then the imaginary parts."""
    nothing = np.zeros((rows.shape[0], 1))
    return np.block([[rows.real, -rows.imag, nothing], [rows.imag, rows.real, nothing]])


def _solve(
    problem: NullProblem, limit: FloatArray, slack: float, lobe_rows: ComplexArray
) -> Relaxed | None:
    """Minimise t with each group's norm ≤ t. Every cone holds ``offset + block @ x``."""
    size, beam = problem.size, problem.beam
    groups, rank = problem.rows.shape[:2]
    # Deep nulls are a hundredth of the plain coupling or less; keep t near 1.
    scale = 100 / np.sqrt(problem.column_power.sum())
    identity = sparse.identity(2 * size + 1, format="csr")
    gain_row = _real(beam.row[None])[:1]

    blocks, offsets = [gain_row], [np.array([-(beam.min_gain + slack)])]
    cones = [clarabel.NonnegativeConeT(1)]
    element = np.arange(size)
    parts = np.column_stack([element, element, element + size]).ravel()
    blocks.append(sparse.diags(np.tile([0.0, 1.0, 1.0], size)) @ identity[parts])
    offsets.append(np.column_stack([limit, np.zeros((size, 2))]).ravel())
    cones += [clarabel.SecondOrderConeT(3)] * size

    noisy = bool(problem.variance.any())
    cone_size = 1 + 2 * rank + 2 * size * noisy
    for rows, variance in zip(problem.rows, problem.variance, strict=True):
        blocks += [identity[-1], _real(scale * rows)]
        if noisy:
            blocks.append(sparse.diags(np.tile(scale * np.sqrt(variance), 2)) @ identity[:-1])
    offsets.append(np.zeros(groups * cone_size))
    cones += [clarabel.SecondOrderConeT(cone_size)] * groups

    if len(lobe_rows):
        real, imag = np.split(_real(lobe_rows), 2)
        cap = np.broadcast_to(beam.cap * gain_row, real.shape)
        blocks.append(np.stack([cap, real, imag], axis=1).reshape(-1, 2 * size + 1))
        offsets.append(np.tile([-slack, 0, 0], len(lobe_rows)))
        cones += [clarabel.SecondOrderConeT(3)] * len(lobe_rows)

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((2 * size + 1, 2 * size + 1)),
        identity[-1].toarray().ravel(),
        -sparse.vstack([sparse.csr_matrix(block) for block in blocks], format="csc"),
        np.concatenate(offsets),
        cones,
        settings,
    ).solve()
    primal, dual = np.array(solution.x), np.array(solution.z)
    weights = primal[:size] + 1j * primal[size:-1]
    weights *= limit / np.maximum(np.abs(weights), limit)
    # A stalled solve near an exact null still gives usable weights.
    if str(solution.status) not in _SOLVED and not beam.excess(weights, lobe_rows) <= slack / 2:
        return None

    group_duals = dual[1 + 3 * size :][: groups * cone_size].reshape(groups, cone_size)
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
