"""What is believed of the whole array at one frequency.

w = expected(state) · exp(e(state) + transmit drift)      what each element sends
x = w + Γ(state) · S_tt·x                                 the waves on the antennas
y = exp(receive drift) · (H + ΔH)·x                       what the receivers read
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rfsoc_star.algorithms.feedback.element import Element
from rfsoc_star.algorithms.feedback.priors import Priors
from rfsoc_star.algorithms.feedback.spectrum import walsh
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_REFLECTIONS = 3


def with_error(expected: ComplexArray, error: ComplexArray, drift: ComplexArray, unit: Any) -> Any:
    """What is sent. The errors of a vector modulator's two arms add to its weight, in this `unit`;
    without one they are those of stages in a chain, which multiply."""
    if unit is None:
        return expected * np.exp(error + drift)
    return (expected + unit * error) * np.exp(drift)


def lever_of(sent: ComplexArray, drift: ComplexArray, unit: Any) -> Any:
    """How what is `sent` moves with its error."""
    return sent if unit is None else np.broadcast_to(unit * np.exp(drift), sent.shape)


@dataclass(frozen=True, eq=False)
class Belief:
    """It is replaced, never changed, so what is worked out from it can be kept.

    Attributes
    ----------
    h, s_tx : the coupling that was given, to the receivers and among the transmitters.
    h_error, h_unknown : ΔH over H, and the share of its prior variance that is left.
    rx_drift, rx_unknown : ln of each receive path's gain at the last reading, and its variance less
        the drift's own until then.
    """

    h: ComplexArray
    s_tx: ComplexArray
    elements: tuple[Element, ...]
    h_error: ComplexArray
    h_unknown: FloatArray
    rx_drift: ComplexArray
    rx_unknown: FloatArray

    @classmethod
    def unread(cls, h: ComplexArray, s_tx: ComplexArray, priors: Priors) -> Belief:
        elements = (Element.unread(priors.errors, priors.matches, priors.channel),) * len(s_tx)
        none = np.zeros(len(h))
        return cls(h, s_tx, elements, np.zeros_like(h), np.ones(h.shape), 0j * none, none)

    @cached_property
    def tx_drift(self) -> ComplexArray:
        return np.array([element.drift for element in self.elements])

    @cached_property
    def on_coefficients(self) -> tuple[ComplexArray, FloatArray]:
        """The score and the information on each Walsh coefficient, shape (elements, 2, words)."""
        scores, sums = zip(*(element.by_word() for element in self.elements), strict=True)
        return walsh(np.array(scores)), walsh(np.array(sums))

    @cached_property
    def tables(self) -> ComplexArray:
        """e and Γ at every word, shape (2, elements, words)."""
        first = self.elements[0]
        variances = np.array([first.errors.variances, first.matches.variances])
        return walsh(self.on_coefficients[0] * variances).transpose(1, 0, 2)

    def waves(
        self, words: IntArray, expected: ComplexArray, drift: ComplexArray, unit: Any = None
    ) -> tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray]:
        """For words (..., elements): w, x, Γ and the returning waves S_tt·x."""
        error, match = self.tables[:, np.arange(len(self.elements)), words]
        sent = waves = with_error(expected, error, drift, unit)
        for _ in range(_REFLECTIONS):
            returned = waves @ self.s_tx.T
            waves = sent + match * returned
        return sent, waves, match, returned

    def terms(self, waves: ComplexArray) -> ComplexArray:
        """What a row of the coupling multiplies, to give a reading."""
        return waves

    def linearised(self, h: ComplexArray, waves: ComplexArray) -> ComplexArray:
        """How ``h @ terms`` moves with each wave, near these."""
        return h

    @property
    def column_unknown(self) -> FloatArray:
        """The share of ΔH's prior variance that is left in each element's column."""
        return self.h_unknown.mean(axis=0)

    def columns(self, h: ComplexArray, match: ComplexArray) -> ComplexArray:
        """How the waves through `h`, shape (..., receivers, elements), move with w."""
        columns = h
        for _ in range(_REFLECTIONS):
            columns = h + ((columns * match).reshape(-1, len(self.s_tx)) @ self.s_tx).reshape(
                h.shape
            )
        return columns

    def holding(self, words: int) -> Belief:
        return replace(self, elements=tuple(each.holding(words) for each in self.elements))

    def expecting(self, priors: Priors) -> Belief:
        spectra = priors.errors, priors.matches
        return replace(self, elements=tuple(each.expecting(*spectra) for each in self.elements))
