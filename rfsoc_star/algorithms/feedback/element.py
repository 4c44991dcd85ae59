"""What is known of one element: its error e and its output match Γ in each state, and its drift.

e and Γ are Gaussian processes on the element's words, and the drift is a random walk. The readings
so far are summed up at a few *held* words, by the slope and the curvature of their log-likelihood:
the score and the information. With k the prior covariance between any quantity and the held ones,
its mean is ``k @ score``, and its variance has fallen by ``k @ information @ kᴴ``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rfsoc_star.algorithms.feedback.spectrum import Spectrum
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray


class Waves(NamedTuple):
    """Several of an element's small changes of wave, ``lever·e + sent·drift + returned·Γ``.

    `drifted` is the variance of the drift at the time of each. `lever` is `sent` where errors are
    relative.
    """

    words: IntArray
    sent: ComplexArray
    returned: ComplexArray
    drifted: FloatArray
    lever: ComplexArray


class Prediction(NamedTuple):
    """Of some `Waves`. `reach` is ``k @ information``."""

    mean: ComplexArray
    covariance: ComplexArray
    reach: ComplexArray


@dataclass(frozen=True, eq=False)
class Element:
    """The held quantities are e at `words`, then Γ at `words`, then the drift as it last was.

    Attributes
    ----------
    errors, matches : the priors of e and Γ.
    drifted : the drift's prior variance at the last reading.
    """

    errors: Spectrum
    matches: Spectrum
    words: IntArray
    drifted: float
    score: ComplexArray
    information: ComplexArray

    @classmethod
    def unread(cls, errors: Spectrum, matches: Spectrum, channel_variance: float) -> Element:
        """The coupling says what word 0 sends, to within `channel_variance`."""
        information = np.diag([1 / (errors.kernel[0] + channel_variance), 0j, 0j])
        return cls(errors, matches, np.zeros(1, int), 0.0, 0 * information[0], information)

    @property
    def drift(self) -> complex:
        return self.drifted * self.score[-1]

    @property
    def parts(self) -> tuple[slice, slice]:
        count = len(self.words)
        return slice(0, count), slice(count, 2 * count)

    def related(self, waves: Waves) -> ComplexArray:
        """The prior covariance of each wave with each held quantity."""
        apart = waves.words[:, None] ^ self.words
        sent, returned = waves.sent[:, None], waves.returned[:, None]
        errors, matches = self.errors.kernel.take(apart), self.matches.kernel.take(apart)
        return np.hstack([waves.lever[:, None] * errors, returned * matches, sent * self.drifted])

    def prior(self, waves: Waves, others: Waves) -> ComplexArray:
        apart = waves.words[:, None] ^ others.words
        errors = np.outer(waves.lever, others.lever.conj()) * self.errors.kernel.take(apart)
        sent = np.outer(waves.sent, others.sent.conj())
        drifts = sent * np.minimum.outer(waves.drifted, others.drifted)
        returned = np.outer(waves.returned, others.returned.conj())
        return errors + drifts + returned * self.matches.kernel.take(apart)

    def predict(self, waves: Waves) -> Prediction:
        related = self.related(waves)
        reach = related @ self.information
        covariance = self.prior(waves, waves) - reach @ related.conj().T
        return Prediction(related @ self.score, covariance, reach)

    def doubts(self, waves: Waves, anchored: bool) -> FloatArray:
        """The variance of each wave but the first; if `anchored`, less that one's. They are of one
        time, and have one returning wave."""
        (words, sent, returned, drifted, lever), related = waves, self.related(waves)
        errors = self.errors.kernel[words ^ words[0]]
        matches = abs(returned[0]) ** 2 * self.matches.kernel[words ^ words[0]]
        prior = np.abs(lever) ** 2 * errors[0] + np.abs(sent) ** 2 * drifted + matches[0]
        if anchored:
            shared = (
                lever * lever[0].conj() * errors + sent * sent[0].conj() * drifted
            ).real + matches
            related, prior = related - related[0], prior + prior[0] - 2 * shared
        known = ((related @ self.information).view(float) * related.view(float)).sum(axis=1)
        return np.maximum(prior - known, 0)[1:]

    def updated(
        self, waves: Waves, before: Prediction, score: ComplexArray, information: ComplexArray
    ) -> tuple[Element, ComplexArray]:
        """After readings that have this score and information on `waves`, and the drift at each."""
        words = np.append(self.words, np.setdiff1d(waves.words, self.words))
        places = (waves.words[:, None] == words).argmax(axis=1)
        old, new, each = len(self.words), len(words), np.arange(len(score))
        held = np.r_[:old, new : new + old, 2 * new]
        # A random walk is summed up by where it ends.
        now = float(waves.drifted[-1])
        to_now = np.append(np.ones(2 * old), self.drifted / max(now, 1e-300))
        # What each wave says of the held quantities, beyond what was known.
        rows = np.zeros((len(score), 2 * new + 1), complex)
        rows[:, held] = -before.reach * to_now
        rows[each, places] += waves.lever
        rows[each, new + places] += waves.returned
        rows[:, -1] += waves.sent * waves.drifted / max(now, 1e-300)
        in_all, sure = score @ rows.conj(), rows.conj().T @ (information @ rows)
        in_all[held] += to_now * self.score
        sure[np.ix_(held, held)] += np.outer(to_now, to_now) * self.information

        drift = self.drifted * (self.score[-1] - score @ before.reach[:, -1].conj())
        drift += np.minimum.outer(waves.drifted, waves.drifted) @ (waves.sent.conj() * score)
        return Element(self.errors, self.matches, words, now, in_all, sure), drift

    def holding(self, most: int) -> Element:
        """Summed up at no more than `most` words: those that are least alike."""
        if len(self.words) <= most:
            return self
        grams = [each.between(self.words, self.words) for each in (self.errors, self.matches)]
        kept = lapack.dpstrf(grams[0])[1][:most] - 1
        ridges = [1e-10 * gram[0, 0] * np.eye(most) for gram in grams]
        shares = [
            np.linalg.solve(gram[np.ix_(kept, kept)] + ridge, gram[kept])
            for gram, ridge in zip(grams, ridges, strict=True)
        ]

        def projected(values: ComplexArray) -> ComplexArray:
            values = np.ascontiguousarray(values).view(float)
            rows = [share @ values[part] for share, part in zip(shares, self.parts, strict=True)]
            return np.vstack([*rows, values[-1:]]).view(complex)

        return replace(
            self,
            words=self.words[kept],
            score=projected(self.score[:, None])[:, 0],
            information=projected(projected(self.information).T).T.copy(),
        )

    def expecting(self, errors: Spectrum, matches: Spectrum) -> Element:
        """What the same readings would have taught under other priors."""
        if errors is self.errors and matches is self.matches:
            return self
        system = np.eye(len(self.score), dtype=complex)
        apart = self.words[:, None] ^ self.words
        changes = errors.kernel - self.errors.kernel, matches.kernel - self.matches.kernel
        for part, change in zip(self.parts, (each.take(apart) for each in changes), strict=True):
            system[:, part] += (change @ self.information[part].view(float)).view(complex).conj().T
        solved = np.linalg.solve(system, np.column_stack([self.score, self.information]))
        information = (solved[:, 1:] + solved[:, 1:].conj().T) / 2
        return replace(
            self, errors=errors, matches=matches, score=solved[:, 0], information=information
        )

    def by_word(self) -> tuple[ComplexArray, FloatArray]:
        """For e and for Γ: the score at every word, and the information summed by exclusive or.

        Their Walsh transforms are the score and the information of each coefficient.
        """
        size, apart = len(self.errors.kernel), (self.words[:, None] ^ self.words).ravel()
        scores = np.zeros((2, size), complex)
        scores[:, self.words] = self.score[:-1].reshape(2, -1)
        sums = [
            np.bincount(apart, self.information[part, part].real.ravel(), size)
            for part in self.parts
        ]
        return scores, np.array(sums)
