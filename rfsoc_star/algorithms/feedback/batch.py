"""Fit a batch of readings exactly, about the best estimate so far.

What it teaches is then kept element by element, so the work does not grow with the number of
earlier readings. Two terms are fitted but not kept: what the other elements' codes do to an
element's wave, and whatever else changes slowly with the weights. They stand for all that the model
leaves out, so that it is not mistaken for an error of the states.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rfsoc_star.algorithms.feedback.belief import Belief, lever_of
from rfsoc_star.algorithms.feedback.element import Element, Waves
from rfsoc_star.algorithms.feedback.joint import JointFit
from rfsoc_star.algorithms.feedback.priors import Priors, revised_size
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

# The fit is linear, so this share of the power by which a reading misses counts as noise.
_CURVATURE = 1e-3


class Batch(NamedTuple):
    """Readings, each a row. `expected` is what the elements' `words` send on perfect parts, and
    `unit` is that of `with_error`."""

    words: IntArray
    expected: ComplexArray
    fields: ComplexArray
    noise: FloatArray
    tx_drifted: FloatArray
    rx_drifted: FloatArray
    unit: Any = None


class BatchFit:
    """What a batch teaches a belief. `guess` is the best estimate so far, and `drifts` are its
    transmit and receive drifts at each reading. Of each reading, only its own combinations `heard`
    of the receivers are used. A receiver that was not read is NaN.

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
        self._before, self._priors = before, priors
        count, size = batch.words.shape
        sent, waves, match, returned = guess.waves(
            batch.words, batch.expected, drifts[0], batch.unit
        )
        lever = lever_of(sent, drifts[0], batch.unit)
        gains, h = np.exp(drifts[1]), before.h * (1 + guess.h_error)
        terms = guess.terms(waves)
        predicted = gains * (terms @ h.T)
        fields = self._phasors(batch, predicted)
        miss = fields - predicted
        rows = guess.linearised(heard @ (gains[:, :, None] * h), waves[:, None])
        columns = guess.columns(rows, match[:, None])

        self._waves = [
            Waves(batch.words[:, n], sent[:, n], returned[:, n], batch.tx_drifted, lever[:, n])
            for n in range(size)
        ]
        self._known = [e.predict(w) for e, w in zip(before.elements, self._waves, strict=True)]
        error = guess.tables[0, np.arange(size), batch.words]
        ahead = lever * error + sent * drifts[0] + returned * match
        ahead -= np.transpose([each.mean for each in self._known])

        # Each receiver is one more source, of the errors in its row of H, its drift and its noise.
        self._paths = gains.T[:, :, None] * terms * before.h[:, None]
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
            "jitter": priors.jitter * np.abs(fields.T[:, None]) ** 2 * alone,
        }
        noise = batch.noise + _CURVATURE * (np.abs(miss) ** 2).mean(axis=1)
        kernels = np.concatenate(
            [
                np.array([each.covariance for each in self._known])
                + self._terms["pulling"]
                + self._terms["bending"],
                self._terms["coupling"] + self._terms["jitter"] + noise * alone,
            ]
        )
        miss = (heard @ (miss + beyond)[:, :, None] + columns @ ahead[:, :, None])[:, :, 0]
        columns = np.concatenate([columns, heard], axis=2)
        self._fit = self._infer(columns, kernels, miss, heard)
        self.log_evidence = self._fit.log_evidence

    def _phasors(self, batch: Batch, predicted: ComplexArray) -> ComplexArray:
        return np.where(np.isnan(batch.fields), predicted, batch.fields)

    def _infer(
        self, columns: ComplexArray, kernels: ComplexArray, miss: ComplexArray, heard: ComplexArray
    ) -> JointFit:
        kernels[len(self._waves) :] += _outer(self._outputs) * self._walk
        return JointFit(columns, kernels, miss)

    def _receive_drifts(self) -> tuple[ComplexArray, FloatArray]:
        """Each receive path's change at each reading, and the fall in the last one's variance."""
        size, related = len(self._waves), self._walk * self._outputs.conj()[:, None]
        score, information = self._fit.score[size:], self._fit.information[size:]
        known = np.einsum("ms,mst,mt->m", related[:, -1], information, related[:, -1].conj()).real
        return np.einsum("mts,ms->tm", related, score), known

    def belief(self) -> tuple[Belief, tuple[ComplexArray, ComplexArray]]:
        """The belief after the batch, and its drifts at each reading."""
        before, fit, size = self._before, self._fit, len(self._waves)
        parts = zip(
            before.elements, self._waves, self._known, fit.score, fit.information, strict=False
        )
        elements, tx_drifts = zip(*(Element.updated(*each) for each in parts), strict=True)

        score, information = fit.score[size:], fit.information[size:]
        variance = self._priors.coupling * before.h_unknown
        firm = ((information @ self._paths) * self._paths.conj()).sum(axis=1).real
        moved, known = self._receive_drifts()
        rx_drifts = before.rx_drift + moved
        after = replace(
            before,
            elements=elements,
            h_error=before.h_error + variance * np.einsum("mtn,mt->mn", self._paths.conj(), score),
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
                getattr(priors, name), kernels, fit.score[own], fit.information[own]
            )
        scores, expected = after.on_coefficients
        found = scores.real**2 + scores.imag**2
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
        score = (sent.conj() * self._fit.score[: len(sent)])[:, ::-1].cumsum(axis=1)[:, ::-1]
        firm = (self._fit.information[: len(sent)] * _outer(sent.conj())).real
        added = 2 * np.triu(firm).sum(axis=2) - np.einsum("ntt->nt", firm)
        firm = added[:, ::-1].cumsum(axis=1)[:, ::-1]
        return -2 * score.real - firm, score / np.maximum(firm, 1e-30)

    def along(self, changes: Callable[[IntArray], FloatArray]) -> tuple[Any, Any]:
        """The score and the information on real unknowns that many elements share. From words of
        shape (readings, elements), `changes` gives how each unknown moves ln of their weights."""
        words, sent = (np.array([getattr(w, n) for w in self._waves]) for n in ("words", "sent"))
        score, information = self._fit.along(changes(words.T).swapaxes(1, 2) * sent)
        return 2 * score.real, 2 * information.real

    def shared_variances(self, waves: list[Waves], rows: ComplexArray) -> list[float]:
        """What the variance of each row's sum, over one wave of each element, has beyond that of
        its terms."""
        related = [
            element.prior(read, wave)[:, 0] - known.reach @ element.related(wave)[0].conj()
            for element, read, known, wave in zip(
                self._before.elements, self._waves, self._known, waves, strict=True
            )
        ]
        return [self._fit.shared_variance(row.conj()[:, None] * related) for row in rows]


def _outer(values: ComplexArray) -> ComplexArray:
    return values[:, :, None] * values.conj()[:, None]


def _alike_in_codes(words: IntArray) -> FloatArray:
    return np.exp(-3 * (words[:, None] != words).mean(axis=2))


def _alike_in_weights(weights: ComplexArray) -> FloatArray:
    products = (weights @ weights.conj().T).real
    power = products.diagonal()
    return np.exp(-3 * (power[:, None] + power - 2 * products) / (power.max() + 1e-30))
