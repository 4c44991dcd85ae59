"""Learn what a phase shifter and attenuator really do from measured changes of weight.

An element's weight is gain·nominal·exp(e). The error e is a sum of small terms: one for the
channel, one for each bit that is set, and a smaller one for each code of each part. With a
Gaussian prior on those, a dozen readings predict the whole table, and the posterior says which
states are still in doubt.
"""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.types import ComplexArray, FloatArray

# Shares of the stated error's variance.
_CHANNEL_SHARE = 0.03
_PER_CODE_SHARE = 0.01
_RELINEARISATIONS = 4


class StateModel:
    """The error of each code as a row of coefficients on independent unit-variance terms."""

    def __init__(self, quantizer: Quantizer, error: StateError) -> None:
        self.quantizer = quantizer
        parts = [
            (quantizer.n_phase, quantizer.phase_bits),
            (quantizer.n_atten, quantizer.atten_bits),
        ]
        per_bit = np.sqrt(2 * error.variance / sum(bits for _, bits in parts))
        per_code = np.sqrt(_PER_CODE_SHARE * error.variance)
        phase, atten = (
            np.hstack(
                [
                    per_bit * (np.arange(count)[:, None] >> np.arange(bits) & 1),
                    per_code * np.eye(count)[:, 1:],
                ]
            )
            for count, bits in parts
        )
        channel = np.full((len(phase), 1), np.sqrt(_CHANNEL_SHARE * error.variance))
        self.phase: FloatArray = np.pad(np.hstack([channel, phase]), ((0, 0), (0, atten.shape[1])))
        self.atten: FloatArray = np.pad(atten, ((0, 0), (1 + phase.shape[1], 0)))

    def rows(self, states: np.ndarray | int) -> FloatArray:
        phase, atten = self.quantizer.codes(states)
        return self.phase[phase] + self.atten[atten]


class StateBelief:
    """What is known of one element's states, relative to its gain at code 0."""

    def __init__(self, model: StateModel, expected: ComplexArray) -> None:
        self._model, self._expected = model, expected
        self._readings: list[tuple[int, int, complex, float]] = []
        self._mean = np.zeros(model.phase.shape[1], complex)
        # The posterior covariance is I − explainedᴴ·explained.
        self._explained = np.zeros((0, len(self._mean)), complex)

    def observe(self, readings: list[tuple[int, int, complex, float]]) -> None:
        """Add readings of (state, base state, weight(state) − weight(base), its variance)."""
        self._readings += readings
        states, bases, changes, variances = map(np.array, zip(*self._readings, strict=True))
        model = self._model
        to_rows, from_rows = model.rows(states), model.rows(bases)
        for _ in range(_RELINEARISATIONS):
            to = self._expected[states] * np.exp(to_rows @ self._mean)
            start = self._expected[bases] * np.exp(from_rows @ self._mean)
            slope = to[:, None] * to_rows - start[:, None] * from_rows
            root = np.linalg.cholesky(slope @ slope.conj().T + np.diag(variances + 1e-12))
            self._explained = np.linalg.solve(root, slope)
            surprise = changes - (to - start) + slope @ self._mean
            self._mean = self._explained.conj().T @ np.linalg.solve(root, surprise)

    def weights(self) -> ComplexArray:
        """The most likely weight of every state."""
        errors = (self._model.phase @ self._mean)[:, None] + self._model.atten @ self._mean
        return self._expected * np.exp(errors.ravel())

    def variance(self, state: int) -> float:
        """Of one state's relative error."""
        row = self._model.rows(state)
        return max(float(row @ row - np.linalg.norm(self._explained @ row) ** 2), 0.0)

    def doubt(self, base: int) -> FloatArray:
        """For every state, the variance of its relative error once `base`'s has been seen."""
        phase, atten = self._model.quantizer.codes(base)
        rows = (
            self._model.phase - self._model.phase[phase],
            self._model.atten - self._model.atten[atten],
        )
        seen = [part @ self._explained.T for part in rows]
        own = [
            (r**2).sum(axis=1) - (np.abs(s) ** 2).sum(axis=1)
            for r, s in zip(rows, seen, strict=True)
        ]
        variance = own[0][:, None] + own[1] - 2 * (seen[0] @ seen[1].conj().T).real
        return np.maximum(variance.ravel(), 0)
