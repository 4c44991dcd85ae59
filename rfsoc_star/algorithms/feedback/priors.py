"""What is expected of real parts before any reading, and how readings revise that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.array.codes import StateError
from rfsoc_star.array.types import ComplexArray, FloatArray

# What no bit explains, in shares of the stated error's variance: the two parts' reflections into
# each other, each code of the shifter, each code of the attenuator, and each pair of codes.
UNEXPLAINED = (
    (0.2, "bits", "bits"),
    (0.05, "own", "any"),
    (0.05, "any", "own"),
    (0.01, "own", "own"),
)
# Parts of one type have this share of each bit's variance in common.
COMMON_SHARE = 0.1
_COLUMN_DIRECTIONS = 11
_NEGLIGIBLE_COLUMN_ERROR = 0.008
_ADAPTATION = 0.25


@dataclass
class Priors:
    """The sizes of the hardware's faults, all as variances.

    Attributes
    ----------
    state : of a weight's relative error, as the job states it.
    match : of the reflection Γ that each antenna sees.
    channel : of the relative error that all an element's states share.
    column : of the relative error in a column of the coupling.
    roughness : how much of `UNEXPLAINED` these parts show.
    misfit : of what the model misses, for each unit of |change of weight|².
    jitter : of a reading in proportion to itself, as from phase noise.
    """

    state: float
    match: float
    channel: float = 0.01**2
    column: float = 0.03**2
    roughness: float = 1.0
    misfit: float = 0.02**2
    jitter: float = 0.003**2

    @classmethod
    def of(cls, error: StateError, measured: bool) -> Priors:
        """`measured` says that the coupling was measured through these very channels."""
        if not error.variance:  # digital weights, which have no codes that reflect
            return cls(1e-14, 1e-14)
        return cls(error.variance, 0.13**2, (0.002 if measured else 0.01) ** 2)

    def adapt(self, whiten: ComplexArray, surprise: ComplexArray, **parts: ComplexArray) -> None:
        """Move each named size up the gradient of one reading's likelihood, given its part of
        that reading's covariance."""
        limits = {"roughness": (0.02, 10.0), "misfit": (1e-6, 0.1), "jitter": (1e-6, 0.01)}
        for name, part in parts.items():
            share = whiten @ part @ whiten.conj().T
            expected, found = share.trace().real, (surprise.conj() @ share @ surprise).real
            factor = np.exp(_ADAPTATION * min((found - expected) / (expected + 1), 4))
            setattr(self, name, float(np.clip(getattr(self, name) * factor, *limits[name])))


def revised_variance(prior: float, means: ComplexArray, variances: FloatArray) -> float:
    """The variance that unknowns seem to be drawn with, from their posterior (MacKay's rule)."""
    found, determined = np.sum(np.abs(means) ** 2) / prior, np.sum(1 - variances / prior)
    return prior * float(np.clip((found + 0.3) / (determined + 0.3), 0.1, 4))


def spread(columns: ComplexArray, variances: FloatArray) -> ComplexArray:
    """The covariance at the receivers of independent errors in the weights."""
    return (columns * variances) @ columns.conj().T


def column_directions(h: ComplexArray, s_tx: ComplexArray, variance: float) -> ComplexArray:
    """The likeliest errors of each column of H, shape (elements, receivers, count).

    A column is expected to take in a little of its neighbours', and each entry to be a little
    off. An error along the column itself counts as the element's own. Errors of a very small
    `variance` get no unknowns, which would be most of the filter's work.
    """
    receivers, count = h.shape
    kept = min(_COLUMN_DIRECTIONS, receivers - 1)
    if variance < _NEGLIGIBLE_COLUMN_ERROR**2:
        return np.zeros((count, receivers, 0), complex)
    directions = np.zeros((count, receivers, kept), complex)
    for element, column in enumerate(h.T):
        errors = spread(h, np.abs(s_tx[:, element]) ** 2) + np.diag(np.abs(column) ** 2)
        unit = column / max(float(np.linalg.norm(column)), 1e-30)
        across = np.eye(receivers) - np.outer(unit, unit.conj())
        variances, vectors = np.linalg.eigh(across @ errors @ across)
        directions[element] = (vectors * np.sqrt(np.maximum(variances, 0)))[:, receivers - kept :]
    return directions
