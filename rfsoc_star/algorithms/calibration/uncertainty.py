"""How well a fit knows the channels, from its noise and from the error of its model.

Coupling is reciprocal, so a wrong model spoils both directions of a pair alike. Their difference
therefore shows the noise alone, and their mean shows the model's error as well.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rfsoc_star.algorithms.calibration.fit import LogSystem, normal_matrix, student_weights
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray

_ROUNDS = 4
# Set on full-wave arrays, whose model errors go together and so average out less than noise would.
CORRELATED, _HIDDEN = 4.0, 0.5
_LEAST_VARIANCE = 1e-9
_UNSEEN_NOISE = 0.003  # of a strong pair, assumed where nothing is stored and no pair is spare


@dataclass(frozen=True, eq=False)
class Estimate:
    """The unknowns of a `LogSystem`, with what is known of their error.

    `covariance`, (ports, 2, 2), is of each port's ln t and ln r about the array's mean, for the
    real or the imaginary part alone. `model_error` is a strong pair's, relative to its level.
    `spare` is how many pairs were left over to show it: with none, it is only an assumption.
    """

    x: ComplexArray
    covariance: FloatArray
    model_error: float
    spare: float


class PairErrors:
    """Rows that are the mean or half the difference of a pair's directions, and their variances.

    `mix` takes the system's rows to these, and `shared` marks those that hold model error.
    `sigma` is each of the system's rows' stored noise, relative to its level. `typical` is the
    model error to assume where no pair is spare to show it, or zero for a route with no model.
    """

    def __init__(self, system: LogSystem, sigma: FloatArray | None, typical: float) -> None:
        self.mix, self.shared = _mean_and_difference(system)
        if not typical:
            self.shared[:] = False
        power = self.mix.multiply(self.mix)
        strong = np.quantile(system.noise, 0.05)
        self._noise_shape = power @ (system.noise / strong)
        # Weak pairs are wrong by less than strong ones, but by more in proportion.
        self._model_shape = self.shared * np.sqrt(abs(self.mix) @ (system.noise / strong))
        self._stored = 0.0 if sigma is None else power @ np.nan_to_num(sigma) ** 2
        self._unseen = _UNSEEN_NOISE**2 * (sigma is None)
        self._typical, self._ends = typical**2, (system.rx, system.tx)
        self._excess = np.zeros((2, len(system.rx)))
        self.noise, self.model, self.spare = _UNSEEN_NOISE**2, self._typical, 0.0

    def weights(self, residual: ComplexArray) -> FloatArray:
        """The inverse variance of each mixed row, lowered where its residual is an outlier."""
        return student_weights(self._variance(), np.abs(residual) ** 2)

    def learn(self, residual: ComplexArray, leverage: FloatArray) -> None:
        """Read both variances from the residuals, less the share that the fit has absorbed."""
        misfit, free = np.abs(residual) ** 2, np.clip(1 - leverage, 0, 1)
        strength = self.shared / np.maximum(self._model_shape, 1) ** 2
        self._excess = strength * np.array([misfit - free * self._noise_variance(), free])
        misfit = misfit * np.minimum(self.weights(residual) * self._variance() * 2, 1)
        alone, shared = ~self.shared, self.shared
        self.noise = _pooled((misfit / self._noise_shape)[alone], free[alone], self._unseen)
        # With no pair read both ways, noise cannot be told from model error and is counted as it.
        excess = (misfit - free * self._noise_variance())[shared] / self._model_shape[shared]
        trust = (self._model_shape * (self.model + _LEAST_VARIANCE) / self._variance())[shared] ** 2
        trust = trust / trust.max(initial=1e-300)
        self.spare = float(free[shared].sum())
        scale = self.spare / max(trust @ free[shared], 1e-300)
        self.model = _pooled(excess * trust * scale, free[shared], self._typical)

    def widened(self, covariance: FloatArray) -> FloatArray:
        """A fit's `covariance`, (ports, 2, 2), allowing for what its residuals cannot show.

        Error that is common to all of one element's pairs looks exactly like its channel. It is
        taken in proportion to the error that the element's strong pairs do show, outliers included.
        """
        excess, free = (
            sum(np.bincount(end, values, len(covariance)) for end in self._ends)
            for values in self._excess
        )
        hidden = _HIDDEN**2 * np.maximum(excess, 0) / (free + 0.5)
        share = self.model / (self.model + self._noise_variance().min())
        common = covariance[:, 0, 1] * CORRELATED * share * self.spare / (self.spare + 3)
        return covariance + (hidden + np.maximum(common, 0))[:, None, None]

    def _noise_variance(self) -> FloatArray:
        return np.maximum(self.noise * self._noise_shape, self._stored) + _LEAST_VARIANCE

    def _variance(self) -> FloatArray:
        return self._noise_variance() + self.model * self._model_shape


def weigh(system: LogSystem, start: ComplexArray, errors: PairErrors, count: int) -> Estimate:
    """Refit from `start` with each row at its true weight, for an array of `count` ports."""
    x = np.nan_to_num(start)
    design = errors.mix @ system.design

    def residual() -> ComplexArray:
        return errors.mix @ np.log(system.observed * np.exp(-(system.design @ x)))

    for _ in range(_ROUNDS):
        weight = errors.weights(residual())
        covariance: Any = np.linalg.inv(normal_matrix(design, weight) + np.eye(len(x)))
        x = x + covariance @ (design.T @ (weight * residual()))
        errors.learn(residual(), weight * quadratic_forms(design, covariance))
    weight = errors.weights(residual())
    covariance = np.linalg.inv(normal_matrix(design, weight) + np.eye(len(x)))
    return estimate_from(system, x, covariance / 2, errors, count)


def estimate_from(
    system: LogSystem, x: ComplexArray, covariance: FloatArray, errors: PairErrors, count: int
) -> Estimate:
    """Take the covariance of one part of `x` about the means."""
    used = system.used[: 2 * count].reshape(2, count)
    share = used / np.maximum(used.sum(axis=1, keepdims=True), 1)
    blocks = covariance[: 2 * count, : 2 * count].reshape(2, count, 2, count)
    with_mean = np.einsum("ambn,bn->mab", blocks, share)
    about_mean = (
        np.einsum("ambm->mab", blocks)
        - with_mean
        - with_mean.transpose(0, 2, 1)
        + np.einsum("mab,am->ab", with_mean, share)
    )
    about_mean = errors.widened(about_mean)
    known = used.T[:, :, None] & used.T[:, None, :]
    return Estimate(
        np.where(system.used, x, np.nan),
        np.where(known, about_mean, np.nan),
        float(np.sqrt(errors.model)),
        errors.spare,
    )


def quadratic_forms(design: Any, matrix: FloatArray) -> FloatArray:
    """row @ matrix @ row for each row of a sparse `design`."""
    rows = design.tocsr()
    lengths = np.diff(rows.indptr)
    slots = np.arange(lengths.max())
    at = np.minimum(rows.indptr[:-1, None] + slots, rows.nnz - 1)
    columns, values = rows.indices[at], rows.data[at] * (slots < lengths[:, None])
    forms = np.zeros(len(lengths))
    for column, value in zip(columns.T, values.T, strict=True):
        forms += value * (matrix[column[:, None], columns] * values).sum(axis=1)
    return forms


def _mean_and_difference(system: LogSystem) -> tuple[Any, BoolArray]:
    size, rows = 1 + max(system.rx.max(), system.tx.max()), np.arange(len(system.rx))
    row_of = np.full((size, size), -1)
    row_of[system.rx, system.tx] = rows
    other = row_of[system.tx, system.rx]
    other = np.where(other < 0, rows, other)
    sign = np.where(other < rows, -1.0, 1.0)
    values = np.append(np.full(len(rows), 0.5), 0.5 * sign)
    mix = sparse.csr_matrix((values, (np.tile(rows, 2), np.append(rows, other))))
    return mix, sign > 0


def _pooled(misfit: FloatArray, free: FloatArray, assumed: float) -> float:
    """A variance from residuals with `free` degrees of freedom, or `assumed` if there are none."""
    spare = float(free.sum())
    unseen = np.exp(-2 * spare)
    return float((max(misfit.sum(), 0) + unseen * assumed) / (max(spare - 0.5, spare / 2) + unseen))
