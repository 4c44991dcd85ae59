"""Least squares, block by block, so that memory does not grow with the record."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray

SAMPLES_PER_UNKNOWN = 4
_LIKELY_WEIGHT = 0.1  # what one column is expected to carry, as a share of the target's amplitude


def least_squares(
    blocks: Iterable[tuple[ComplexArray, ComplexArray]], regularised: bool = False
) -> ComplexArray:
    """Weights (unknowns, receivers), from blocks of (samples, unknowns) and (samples, receivers).

    This is a running QR. The columns are nearly dependent, so normal equations would lose half
    the depth to rounding.
    """
    done: list[Any] = []
    n_samples = 0
    for rows, targets in blocks:
        done = [np.linalg.qr(np.vstack([*done, np.hstack([rows, targets])]), "r")]
        n_samples += len(rows)
    triangle, count = done[0], rows.shape[1]
    if regularised:
        power = (np.abs(triangle) ** 2).sum(axis=0)
        left = (np.abs(triangle[count:, count:]) ** 2).sum(axis=0)
        ridge = ridge_for(left, power[count:], n_samples)
        triangle = np.vstack([triangle, np.diag(np.sqrt(ridge * power))[:count]])
    return np.linalg.lstsq(triangle[:, :count], triangle[:, count:], rcond=1e-12)[0]


def ridge_for(left: FloatArray, power: FloatArray, n_samples: int) -> float:
    """The share to add to the Gram matrix's diagonal, given what a fit has `left` of `power`.

    Without it, an oversampled signal gets huge weights that nearly cancel. They fit a little of
    the noise, and fail on any signal that differs from the one trained on.
    """
    return float((np.maximum(left, 0) / (power + 1e-300)).min()) / n_samples / _LIKELY_WEIGHT**2
