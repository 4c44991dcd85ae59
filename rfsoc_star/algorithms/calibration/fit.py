"""Fit products of unknown complex factors to readings, robustly and all at once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_ITERATIONS = 12
_STUDENT_DEGREES = 4


@dataclass(frozen=True, eq=False)
class LogSystem:
    """``observed ≈ exp(design @ x)``, one row for each pair (`rx`, `tx`) of port indices.

    `noise` is each row's relative variance for unit additive noise. `start` need only have
    its phases about right. `gauges` is how many common factors are expected to stay unknown.
    """

    design: Any
    observed: ComplexArray
    noise: FloatArray
    rx: IntArray
    tx: IntArray
    start: ComplexArray
    gauges: int

    @property
    def used(self) -> Any:
        return np.asarray(abs(self.design).sum(axis=0)).ravel() > 0

    def free_factors(self) -> int:
        """How many combinations of the unknowns in use no reading constrains."""
        normal = (self.design.T @ self.design).toarray()[np.ix_(self.used, self.used)]
        return int((np.linalg.eigvalsh(normal) < 1e-8).sum())


@dataclass(frozen=True, eq=False)
class Fit:
    """`x` is NaN for unknowns in no row. `surprise` is each row's |residual|² over its variance."""

    x: ComplexArray
    residual: ComplexArray
    surprise: FloatArray


def design_matrix(n_unknowns: int, *terms: tuple[IntArray, float]) -> Any:
    """Each term gives every row one unknown, with an exponent."""
    count = len(terms[0][0])
    rows = np.tile(np.arange(count), len(terms))
    columns = np.concatenate([index for index, _ in terms])
    exponents = np.repeat([exponent for _, exponent in terms], count).astype(float)
    return sparse.csr_matrix((exponents, (rows, columns)), shape=(count, n_unknowns))


def robust_fit(system: LogSystem) -> Fit:
    """Reweighted least squares on the logarithms, with heavy tails so that outliers count little.

    A reading's variance is additive noise plus a model error in proportion to its level; the
    balance of the two is taken from the residuals.
    """
    design, x = system.design, system.start.astype(complex)
    noise = system.noise / np.median(system.noise)
    weight = 1 / (noise + 1)
    for _ in range(_ITERATIONS):
        residual = np.log(system.observed * np.exp(-(design @ x)))
        x = x + linalg.cho_solve(_factor(design, weight), design.T @ (weight * residual))
        residual = np.log(system.observed * np.exp(-(design @ x)))
        misfit = np.abs(residual) ** 2 + 1e-20
        variance = min(
            (_scaled(noise + model, misfit) for model in (0, 0.03, 0.3, 3, 100)),
            key=lambda v: (
                np.log(v) + (_STUDENT_DEGREES + 1) * np.log1p(misfit / v / _STUDENT_DEGREES)
            ).sum(),
        )
        weight = student_weights(variance, misfit)
    return Fit(np.where(system.used, x, np.nan), residual, misfit / variance)


def student_weights(variance: FloatArray, misfit: FloatArray) -> FloatArray:
    """Inverse variances, lowered for rows whose squared `misfit` is far above their variance."""
    return (_STUDENT_DEGREES + 1) / (_STUDENT_DEGREES * variance + misfit)


def synchronise(count: int, first: IntArray, second: IntArray, ratio: ComplexArray) -> ComplexArray:
    """Unit phasors z with z[first] / z[second] about along `ratio`, whose size is its weight."""
    links = sparse.coo_matrix((ratio, (first, second)), shape=(count, count)).toarray()
    links = links + links.conj().T
    scale = 1 / np.sqrt(np.abs(links).sum(axis=1) + 1e-300)
    leading = linalg.eigh(scale[:, None] * links * scale, subset_by_index=[count - 1] * 2)[1]
    return np.exp(1j * np.angle(leading[:, 0]))


def normal_matrix(design: Any, weight: FloatArray) -> FloatArray:
    """designᵀ·diag(weight)·design, for a sparse design."""
    return (design.T @ design.multiply(weight[:, None])).toarray()


def _factor(design: Any, weight: FloatArray) -> Any:
    normal = normal_matrix(design, weight)
    return linalg.cho_factor(normal + np.diag(1e-10 * normal.diagonal() + 1e-12 * weight.min()))


def _scaled(shape: FloatArray, misfit: FloatArray) -> FloatArray:
    return shape * np.median(misfit / shape) / np.log(2)
