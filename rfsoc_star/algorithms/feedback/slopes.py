"""How the parts' errors slope across a band, learned from the readings of whole bands.

At the detuning d, which is ±1 at the band's edges, an element sends w·(1 + d·s). Its slope s is a
constant and a term for each bit that is set. That is a linear regression, whose prior size is
itself estimated, so parts that are flat across the band cost nothing.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from rfsoc_star.algorithms.feedback.priors import revised_variance
from rfsoc_star.array.codes import Quantizer
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

if TYPE_CHECKING:
    from rfsoc_star.algorithms.feedback.model import Operating

_FIRST_VARIANCE = 0.003**2
# What no bit explains, in variances of one bit's term.
_OWN_SHARE = 0.15
# The share of a change's miss that is put down to curvature and to all else that has no term.
_MISFIT = 0.003
# The work grows with the cube of this. Weaker elements' slopes are only charged for.
_MOST_LEARNED = 64


class Slopes:
    """Attributes
    ----------
    detuning : of each frequency of the band.
    """

    def __init__(self, quantizer: Quantizer, offsets_hz: FloatArray, strength: FloatArray) -> None:
        self._quantizer, self.detuning = quantizer, offsets_hz / np.abs(offsets_hz).max()
        self._learned = np.argsort(-strength, kind="stable")[:_MOST_LEARNED]
        terms = bit_terms(quantizer, np.zeros(1, int)).shape[1]
        size = len(self._learned) * terms
        self._normal, self._moment = np.zeros((size, size), complex), np.zeros(size, complex)
        self._variance = _FIRST_VARIANCE
        self._mean = np.zeros((len(strength), terms), complex)
        self._blocks = np.tile(np.eye(terms, dtype=complex), (len(strength), 1, 1))
        """Each element's covariance, over the prior's variance."""

    def tilts(
        self, base: Operating, states: IntArray, shifts: ComplexArray
    ) -> tuple[ComplexArray, FloatArray]:
        """The change of w·s from `base` to states (elements, count), and its variance."""
        rows, own = self._changes(base, states, shifts)
        variance = ((rows @ self._blocks) * rows.conj()).sum(axis=2).real + own
        return (rows @ self._mean[:, :, None])[:, :, 0], self._variance * variance

    def learn(
        self,
        before: Operating,
        states: IntArray,
        shifts: ComplexArray,
        variances: FloatArray,
        h: ComplexArray,
        missed: ComplexArray,
        noise: float,
    ) -> None:
        """From one change of codes, to `states`, that was read across the band.

        `shifts` are the changes of weight at the centre, known to within `variances`. `missed`,
        of shape (frequencies, receivers), is what they leave unexplained through the columns `h`.
        """
        rows, own = (each[:, 0] for each in self._changes(before, states[:, None], shifts[:, None]))
        unlearned = np.ones(len(states), bool)
        unlearned[self._learned] = False
        own = own + unlearned * (np.abs(rows) ** 2).sum(axis=1)
        flat, tilted = (each.reshape(-1, len(states)) for each in (h, self.tilted(h)))
        # However many readings there are, they span only two directions for each element.
        both = np.asarray(np.linalg.qr(np.column_stack([flat, tilted, missed.ravel()]), mode="r"))
        spread = both[:, :-1] * np.concatenate([variances, self._variance * own])
        floor = noise + _MISFIT * np.mean(np.abs(missed) ** 2) + 1e-30
        covariance = spread @ both[:, :-1].conj().T + floor * np.eye(len(both))
        design = both[:, len(states) + self._learned, None] * rows[self._learned]
        design = design.reshape(len(both), -1)
        weighted = np.linalg.solve(covariance, design).conj().T
        self._normal += weighted @ design
        self._moment += weighted @ both[:, -1]
        self._solve()

    def tilted(self, h: ComplexArray) -> ComplexArray:
        """How the readings move with w·s, where they move with w as `h` says."""
        return self.detuning[:, None, None] * h

    def _solve(self) -> None:
        count, identity = len(self._learned), np.eye(len(self._moment))
        posterior = cho_solve(cho_factor(self._variance * self._normal + identity), identity)
        mean = self._variance * posterior @ self._moment
        self._mean[self._learned] = mean.reshape(count, -1)
        by_element = posterior.reshape(count, -1, count, self._mean.shape[1])
        self._blocks[self._learned] = np.einsum("nknl->nkl", by_element)
        variances = self._variance * posterior.diagonal().real
        self._variance = max(revised_variance(self._variance, mean, variances), 1e-12)

    def _changes(
        self, base: Operating, states: IntArray, shifts: ComplexArray
    ) -> tuple[ComplexArray, FloatArray]:
        """Rows on each element's terms, and the variance that has no term, over the prior's."""
        now, sent = base.sent[:, None], base.sent[:, None] + shifts
        rows = sent[:, :, None] * bit_terms(self._quantizer, states)
        rows -= (now * bit_terms(self._quantizer, base.states))[:, None]
        moved = states != base.states[:, None]
        return rows, _OWN_SHARE * moved * (np.abs(sent) ** 2 + np.abs(now) ** 2)


def bit_terms(quantizer: Quantizer, states: IntArray) -> IntArray:
    """Along a new last axis: a 1, and then each bit of the phase and the attenuator code."""
    (phase, atten), phase_bits = quantizer.codes(states), int(quantizer.phase_bits)
    word = (atten << phase_bits | phase) << 1 | 1
    return word[..., None] >> np.arange(1 + phase_bits + quantizer.atten_bits) & 1
