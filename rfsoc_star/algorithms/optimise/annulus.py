"""Weights whose amplitude cannot fall far, or at all. That is not convex.

A semidefinite relaxation gives the bound; local descent gives the weights.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, optimize

from rfsoc_star.algorithms.optimise.convex import Relaxed
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.array.types import ComplexArray, FloatArray

_PENALTY_ROUNDS = 8
_PEAK_SHARPNESS = 24


def semidefinite_floor(
    problem: NullProblem, shares: FloatArray, low: FloatArray, high: FloatArray
) -> float:
    """A lower bound on the cost with low ≤ |w| ≤ high.

    For any d and μ ≥ 0, with Z = Q − diag(d) − μ·āaᵀ, the cost is at least
    Σ d·|w|² + μ·g² + λ_min(Z)·‖w‖². A barrier method chooses d and μ; the bound is then
    evaluated from them, so it holds wherever the method stops.
    """
    size, gram = problem.size, problem.gram(shares)
    scale = max(np.trace(gram).real / size, 1e-30)
    gram = gram / scale
    steering = problem.beam.row.conj() * np.sqrt(size)
    # The largest gain makes the dual unbounded; easing it only loosens the bound.
    gain = min(problem.beam.min_gain, 0.9999 * float(np.abs(problem.beam.row) @ high))
    reward = np.append((high**2 + low**2) / 2, gain**2 * size)
    spread = np.append((high**2 - low**2) / 2, 0)
    prices = np.append(np.full(size, -2.0), 1.0)

    def slack_matrix() -> ComplexArray:
        return gram - np.diag(prices[:-1]) - prices[-1] * np.outer(steering, steering.conj())

    tightness = 1.0
    for _ in range(300):
        inverse = np.linalg.inv(slack_matrix())
        along = inverse @ steering
        seen = np.block([[inverse, along[:, None]], [along.conj(), np.vdot(steering, along)]])
        # Σ d·|w|² is least at one end of the range: reward·d − spread·|d|, its corner smoothed.
        corner = (tightness * spread) ** 2
        root = np.sqrt(1 + corner * prices**2)
        slope = tightness * reward - corner * prices / (1 + root) - seen.diagonal().real
        slope[-1] += 1 / prices[-1]
        curvature = np.abs(seen) ** 2 + np.diag(corner / (root * (1 + root)))
        curvature[-1, -1] += prices[-1] ** -2
        step = np.linalg.solve(curvature, slope)
        decrement = np.sqrt(max(slope @ step, 0))
        prices = prices + _stride(slack_matrix(), steering, prices[-1], step, decrement) * step
        if decrement < 1:
            if size / tightness < max(2e-3 * (reward @ prices - spread @ np.abs(prices)), 1e-6):
                break
            tightness *= 8

    diagonal = prices[:-1] + np.linalg.eigvalsh(slack_matrix())[0]
    floor = np.minimum(diagonal * low**2, diagonal * high**2).sum() + prices[-1] * reward[-1]
    return float(max(floor, 0) * scale)


def _stride(
    slack: ComplexArray, steering: ComplexArray, price: float, step: FloatArray, decrement: float
) -> float:
    """The longest of a few strides that stays well inside the barrier."""
    change = np.diag(step[:-1]) + step[-1] * np.outer(steering, steering.conj())
    stride, damped = 1.0, 1 / (1 + decrement)
    while stride > damped:
        try:
            linalg.cholesky(slack - 1.5 * stride * change, check_finite=False)
            if price + 1.5 * stride * step[-1] > 0:
                return stride
        except linalg.LinAlgError:
            pass
        stride /= 2
    return damped


def descend(
    problem: NullProblem, start: ComplexArray, low: FloatArray, high: FloatArray, slack: float
) -> Relaxed:
    """A local optimum near `start`, by an augmented Lagrangian over amplitudes and phases."""
    size, beam = problem.size, problem.beam
    bounds = [*zip(low, high, strict=True), *[(None, None)] * size]
    point = np.concatenate([np.clip(np.abs(start), low, high), np.angle(start)])
    users = len(beam.user_rows)
    rows, prices, stiffness = beam.user_rows, np.zeros(users), 300.0
    # Below this, codes could not follow a deeper null anyway.
    deep = 1e-9 * problem.column_power.sum()

    def weights_at(point: FloatArray) -> ComplexArray:
        return point[:size] * np.exp(1j * point[size:])

    def breaches(fields: ComplexArray) -> FloatArray:
        levels = np.abs(fields)
        lobes = levels[users:] - (beam.cap or 0) * levels[0]
        return np.append(beam.min_gain - levels[:users], lobes) + slack

    def shares_at(powers: FloatArray) -> FloatArray:
        shares = ((powers + deep) / (powers + deep).max()) ** _PEAK_SHARPNESS
        return shares / shares.sum()

    def merit(point: FloatArray) -> tuple[float, FloatArray]:
        weights = weights_at(point)
        fields = problem.rows @ weights
        powers = problem.powers(weights)
        shares = shares_at(powers)
        value = np.log(powers.max() + deep) - np.log(shares.max()) / _PEAK_SHARPNESS
        per_power = shares / (powers + deep)
        pull = np.tensordot(per_power[:, None] * fields.conj(), problem.rows, 2)
        pull = 2 * (pull + (per_power @ problem.variance) * weights.conj())

        beam_fields = rows @ weights
        force = np.maximum(prices + stiffness * breaches(beam_fields), 0)
        value += force @ force / (2 * stiffness)
        force[:users] = -force[:users] - (beam.cap or 0) * force[users:].sum()
        pull = pull + (force * np.exp(-1j * np.angle(beam_fields))) @ rows
        radial = pull * np.exp(1j * point[size:])
        return value, np.concatenate([radial.real, -point[:size] * radial.imag])

    options: dict[str, Any] = {"maxiter": 150, "ftol": 1e-7}
    for _ in range(_PENALTY_ROUNDS * (1 if beam.cap is None else 2)):
        point = optimize.minimize(
            merit, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
        weights = weights_at(point)
        prices = np.maximum(prices + stiffness * breaches(rows @ weights), 0)
        if beam.cap is not None:
            lobe_rows, heights = beam.sidelobes(weights)
            rows = np.vstack([rows, lobe_rows[heights > 0.95 * beam.cap]])
            prices = np.pad(prices, (0, len(rows) - len(prices)))
        if breaches(rows @ weights).max() < slack / 2:
            break
        stiffness = min(3 * stiffness, 1e7)
    weights = weights * np.exp(-1j * np.angle(beam.row @ weights))
    shares = (shares_at(problem.powers(weights)) + problem.even_shares / 10) / 1.1
    return Relaxed(weights, shares, np.zeros(size), rows[users:])
