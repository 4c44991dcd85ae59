"""Choosing the columns of a least-squares fit, from Gram matrices."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import linalg

from rfsoc_star.algorithms.cancellation.regression import SAMPLES_PER_UNKNOWN, ridge_for
from rfsoc_star.array.types import ComplexArray, FloatArray

_ROUNDING = 1e-13  # the least share of a power that a Gram matrix resolves
_LEAST_RIDGE = 1e-12  # keeps a Gram matrix of nearly dependent columns positive definite


def gram(blocks: Iterable[tuple[ComplexArray, ComplexArray]]) -> ComplexArray:
    """AᴴA for A = [rows, targets]."""
    upper = None
    for rows, targets in blocks:
        both = np.vstack([rows.T, targets.T]).T
        upper = linalg.blas.zherk(1, both, beta=upper is not None, c=upper, trans=2, overwrite_c=1)
    assert upper is not None
    return upper + np.triu(upper, 1).conj().T


def select(
    fitted: ComplexArray, held_out: ComplexArray, counts: tuple[int, int], n_targets: int, kept: int
) -> tuple[list[int], FloatArray]:
    """Forward selection, stopped where the held-out error is least.

    Parameters
    ----------
    fitted, held_out : Gram matrices of two sets of samples, with the targets last.
    counts : how many samples each set has.
    kept : this many of the first columns are taken in any case.

    Returns
    -------
    The columns in the order chosen, and the share of the targets' power that each explains.
    """
    power = fitted.diagonal()[-n_targets:].real.astype(float)
    floor = _ROUNDING * power + 1e-300
    _, factor = _forward(fitted, counts[0], floor, kept, _LEAST_RIDGE)
    ridge = ridge_for(power - (np.abs(factor[:, -n_targets:]) ** 2).sum(axis=0), power, counts[0])
    chosen, factor = _forward(fitted, counts[0], floor, kept, _LEAST_RIDGE + ridge)
    lower, weights = factor[:, chosen].conj().T, factor[:, -n_targets:]
    # In the basis that is orthonormal on the fitted samples, each step only adds one weight.
    half = linalg.solve_triangular(lower, held_out[chosen], lower=True)
    cross = half[:, -n_targets:]
    overlap = linalg.solve_triangular(lower, half[:, chosen].conj().T, lower=True)
    earlier = np.tril(overlap, -1) @ weights + overlap.diagonal()[:, None] * weights / 2
    change = 2 * (weights.conj() * (earlier - cross)).real
    errors = held_out.diagonal()[-n_targets:].real + np.cumsum(change, axis=0)
    # The price of a column keeps out those that help by chance.
    price = 0.5 / counts[1] * np.arange(len(chosen))
    cost = np.log(np.maximum(errors, floor)).sum(axis=1) + price
    least = sum(index < kept for index in chosen)
    length = least + int(cost[least - 1 :].argmin())
    return chosen[:length], (np.abs(weights[:length]) ** 2 / floor).sum(axis=1) * _ROUNDING


def _forward(
    fitted: ComplexArray, n_samples: int, floor: FloatArray, kept: int, ridge: float
) -> tuple[list[int], ComplexArray]:
    """Orthogonal least squares: a Cholesky factor whose pivot is the column that helps most."""
    n_columns = len(fitted) - len(floor)
    power = fitted.diagonal().real
    left, cross = power.copy(), fitted[:n_columns, n_columns:].copy()
    left[:n_columns] *= 1 + ridge
    steps = min(n_columns, max(n_samples // SAMPLES_PER_UNKNOWN, kept))
    factor, chosen = np.zeros((steps, len(fitted)), complex), list[int]()
    for step in range(steps):
        usable = left[:n_columns] > _LEAST_RIDGE / 2 * power[:n_columns]
        if step < kept:
            if not usable[best := step]:
                continue
        else:
            unfinished = left[n_columns:] > floor
            gains = (np.abs(cross[:, unfinished]) ** 2 / left[n_columns:][unfinished]).sum(axis=1)
            gains = usable * gains / np.where(usable, left[:n_columns], 1)
            if gains[best := int(gains.argmax())] < (1 + unfinished.sum()) / n_samples:
                break  # no more than a column of noise would give
        done = factor[: len(chosen)]
        row = (fitted[best] - done[:, best].conj() @ done) / np.sqrt(left[best])
        row[chosen], row[best] = 0, np.sqrt(left[best])
        factor[len(chosen)] = row
        chosen.append(best)
        left -= np.abs(row) ** 2
        left[best] = 0
        cross -= np.outer(row[:n_columns].conj(), row[n_columns:])
    return chosen, factor[: len(chosen)]
