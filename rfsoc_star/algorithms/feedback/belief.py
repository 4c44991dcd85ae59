"""What is believed of the whole array at one frequency, and how a batch of readings changes that.

    w = expected(state) · exp(e(state) + transmit drift)      what each element sends
    x = w + Γ(state) · S_tt·x                                 the waves on the antennas
    y = exp(receive drift) · (H + ΔH)·x                       what the receivers read

A batch is fitted exactly, about the best estimate so far. What it teaches is then kept element by
element, so the work does not grow with the number of earlier readings.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rfsoc_star.algorithms.feedback.element import Element, Waves
from rfsoc_star.algorithms.feedback.joint import JointFit
from rfsoc_star.algorithms.feedback.priors import Priors, revised_size
from rfsoc_star.algorithms.feedback.spectrum import walsh
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_REFLECTIONS = 3
# The fit is linear, so this share of the power by which a reading misses counts as noise.
_CURVATURE = 1e-3


class Batch(NamedTuple):
    """Readings, each a row. `expected` is what the elements' `words` send on perfect parts."""

    words: IntArray
    expected: ComplexArray
    fields: ComplexArray
    noise: FloatArray
    tx_drifted: FloatArray
    rx_drifted: FloatArray


@dataclass(frozen=True, eq=False)
class Belief:
    """Attributes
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
        elements = (Element.unread(priors.errors, priors.matches, priors.channel),) * h.shape[1]
        none = np.zeros(len(h))
        return cls(h, s_tx, elements, np.zeros_like(h), np.ones(h.shape), 0j * none, none)

    @cached_property
    def tx_drift(self) -> ComplexArray:
        return np.array([element.drift for element in self.elements])

    @cached_property
    def on_coefficients(self) -> tuple[ComplexArray, FloatArray]:
        """The pull and the firmness on each Walsh coefficient, shape (elements, 2, words)."""
        pulls, sums = zip(*(element.by_word() for element in self.elements), strict=True)
        return walsh(np.array(pulls)), walsh(np.array(sums))

    @cached_property
    def tables(self) -> ComplexArray:
        """e and Γ at every word, shape (2, elements, words)."""
        first = self.elements[0]
        variances = np.array([first.errors.variances, first.matches.variances])
        return walsh(self.on_coefficients[0] * variances).transpose(1, 0, 2)

    def waves(
        self, words: IntArray, expected: ComplexArray, drift: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray]:
        """For words (..., elements): w, x, Γ and the returning waves S_tt·x."""
        error, match = self.tables[:, np.arange(len(self.elements)), words]
        sent = waves = expected * np.exp(error + drift)
        for _ in range(_REFLECTIONS):
            returned = waves @ self.s_tx.T
            waves = sent + match * returned
        return sent, waves, match, returned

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


class Lesson:
    """What a batch teaches a belief. `guess` is the best estimate so far, and `drifts` are its
    transmit and receive drifts at each reading. Only the combinations `heard` of the receivers
    are used.

    Attributes
    ----------
    log_evidence : how likely the readings were beforehand.
    """

    def __init__(
        self,
        before: Belief,
        priors: Priors,
        batch: Batch,
        guess: Belief,
        drifts: tuple[ComplexArray, ComplexArray],
        heard: ComplexArray,
    ) -> None:
        self._before, self._priors, self._batch = before, priors, batch
        count, size = batch.words.shape
        sent, waves, match, returned = guess.waves(batch.words, batch.expected, drifts[0])
        gains, h = np.exp(drifts[1]), before.h * (1 + guess.h_error)
        predicted = gains * (waves @ h.T)
        miss = batch.fields - predicted
        columns = guess.columns(heard @ (gains[:, :, None] * h), match[:, None])

        self._waves = [
            Waves(*each, batch.tx_drifted)
            for each in zip(batch.words.T, sent.T, returned.T, strict=True)
        ]
        self._known = [e.predict(w) for e, w in zip(before.elements, self._waves, strict=True)]
        error = guess.tables[0, np.arange(size), batch.words]
        ahead = sent * (error + drifts[0]) + returned * match
        ahead -= np.transpose([each.mean for each in self._known])

        # Each receiver is one more source, of the errors in its row of H, its drift and its noise.
        self._paths = gains.T[:, :, None] * waves * before.h[:, None]
        self._outputs = predicted.T
        self._walk = before.rx_unknown[:, None, None] + np.minimum.outer(*[batch.rx_drifted] * 2)
        beyond = np.einsum("mtn,mn->tm", self._paths, guess.h_error - before.h_error)
        beyond += predicted * (drifts[1] - before.rx_drift)
        unsure = self._paths * (priors.coupling * before.h_unknown)[:, None]
        alone = np.eye(count)
        self._terms = {
            "pulling": priors.pulling * _outer(sent.T) * _alike_in_codes(batch.words),
            "bending": priors.bending * _outer(sent.T) * _alike_in_weights(batch.expected),
            "coupling": unsure @ self._paths.conj().transpose(0, 2, 1),
            "jitter": priors.jitter * np.abs(batch.fields.T[:, None]) ** 2 * alone,
        }
        noise = batch.noise + _CURVATURE * (np.abs(miss) ** 2).mean(axis=1)
        kernels = np.concatenate(
            [
                np.array([each.covariance for each in self._known])
                + self._terms["pulling"]
                + self._terms["bending"],
                self._terms["coupling"]
                + self._terms["jitter"]
                + _outer(self._outputs) * self._walk
                + noise * alone,
            ]
        )
        miss = (miss + beyond) @ heard.T + np.einsum("tin,tn->ti", columns, ahead)
        columns = np.concatenate([columns, np.broadcast_to(heard, (count, *heard.shape))], axis=2)
        self._fit = JointFit(columns, kernels, miss)
        self.log_evidence = self._fit.log_evidence

    def belief(self) -> tuple[Belief, tuple[ComplexArray, ComplexArray]]:
        """The belief after the batch, and its drifts at each reading."""
        before, fit, size = self._before, self._fit, len(self._waves)
        lessons = zip(
            before.elements, self._waves, self._known, fit.pull, fit.firmness, strict=False
        )
        elements, tx_drifts = zip(*(Element.taught(*each) for each in lessons), strict=True)

        pull, firmness = fit.pull[size:], fit.firmness[size:]
        variance = self._priors.coupling * before.h_unknown
        firm = ((firmness @ self._paths) * self._paths.conj()).sum(axis=1).real
        related = self._walk * self._outputs.conj()[:, None]
        rx_drifts = before.rx_drift + np.einsum("mts,ms->tm", related, pull)
        known = np.einsum("ms,mst,mt->m", related[:, -1], firmness, related[:, -1].conj()).real
        after = replace(
            before,
            elements=elements,
            h_error=before.h_error + variance * np.einsum("mtn,mt->mn", self._paths.conj(), pull),
            h_unknown=before.h_unknown * np.maximum(1 - variance * firm, 1e-6),
            rx_drift=rx_drifts[-1],
            rx_unknown=before.rx_unknown - known,
        )
        return after, (np.transpose(tx_drifts), rx_drifts)

    def priors(self, after: Belief) -> Priors:
        """With the sizes of the faults that the readings point to."""
        fit, size, priors = self._fit, len(self._waves), self._priors
        sizes: dict[str, Any] = {}
        for name, kernels in self._terms.items():
            own = slice(size) if name in ("pulling", "bending") else slice(size, None)
            sizes[name] = revised_size(
                getattr(priors, name), kernels, fit.pull[own], fit.firmness[own]
            )
        pulls, expected = after.on_coefficients
        found = pulls.real**2 + pulls.imag**2
        return replace(
            priors,
            errors=priors.errors.revised(found[:, 0], expected[:, 0]),
            matches=priors.matches.revised(found[:, 1], expected[:, 1]),
            **sizes,
        )

    def deaths(self) -> tuple[FloatArray, ComplexArray]:
        """For each element and reading, shape (elements, readings): ln of the odds that it has sent
        nothing since then, and the likeliest change in its gain since then."""
        sent = np.array([each.sent for each in self._waves])
        pull = (sent.conj() * self._fit.pull[: len(sent)])[:, ::-1].cumsum(axis=1)[:, ::-1]
        firm = (self._fit.firmness[: len(sent)] * _outer(sent.conj())).real
        added = 2 * np.triu(firm).sum(axis=2) - np.einsum("ntt->nt", firm)
        firm = added[:, ::-1].cumsum(axis=1)[:, ::-1]
        return -2 * pull.real - firm, pull / np.maximum(firm, 1e-30)

    def shared_variance(self, waves: list[Waves]) -> float:
        """What the variance of a sum of one wave of each element has beyond that of its terms."""
        related = [
            element.prior(read, wave)[:, 0] - known.reach @ element.related(wave)[0].conj()
            for element, read, known, wave in zip(
                self._before.elements, self._waves, self._known, waves, strict=True
            )
        ]
        return self._fit.shared_variance(np.array(related))


def _outer(values: ComplexArray) -> ComplexArray:
    return values[:, :, None] * values.conj()[:, None]


def _alike_in_codes(words: IntArray) -> FloatArray:
    return np.exp(-3 * (words[:, None] != words).mean(axis=2))


def _alike_in_weights(weights: ComplexArray) -> FloatArray:
    products = (weights @ weights.conj().T).real
    power = products.diagonal()
    return np.exp(-3 * (power[:, None] + power - 2 * products) / (power.max() + 1e-30))
