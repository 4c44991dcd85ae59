"""What is known of one element: its error e and its output match Γ in each state, and its drift.

e and Γ are Gaussian processes on the element's words, and the drift is a random walk. The readings
so far are summed up at a few *held* words. With k the prior covariance between any quantity and
the held ones, its mean is ``k @ pull``, and its variance has fallen by ``k @ firmness @ kᴴ``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from rfsoc_star.algorithms.feedback.spectrum import Spectrum
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

# How much less a word counts, when some must be let go, after each batch that does not use it.
_FADING = 0.7


class Waves(NamedTuple):
    """Several of an element's small changes of wave, ``sent·(e + drift) + returned·Γ``.

    `drifted` is the variance of the drift at the time of each.
    """

    words: IntArray
    sent: ComplexArray
    returned: ComplexArray
    drifted: FloatArray


class Prediction(NamedTuple):
    """Of some `Waves`. `reach` is ``k @ firmness``."""

    mean: ComplexArray
    covariance: ComplexArray
    reach: ComplexArray


@dataclass(frozen=True, eq=False)
class Element:
    """The held quantities are e at `words`, then Γ at `words`, then the drift as it last was.

    Attributes
    ----------
    errors, matches : the priors of e and Γ.
    use : how much each word has been sent lately.
    drifted : the drift's prior variance at the last reading.
    """

    errors: Spectrum
    matches: Spectrum
    words: IntArray
    use: FloatArray
    drifted: float
    pull: ComplexArray
    firmness: ComplexArray

    @classmethod
    def unread(cls, errors: Spectrum, matches: Spectrum, channel_variance: float) -> Element:
        """The coupling says what word 0 sends, to within `channel_variance`."""
        firmness = np.diag([1 / (errors.kernel[0] + channel_variance), 0j, 0j])
        return cls(
            errors, matches, np.zeros(1, int), np.ones(1), 0.0, np.zeros(3, complex), firmness
        )

    @property
    def drift(self) -> complex:
        return self.drifted * self.pull[-1]

    @property
    def parts(self) -> tuple[slice, slice]:
        count = len(self.words)
        return slice(0, count), slice(count, 2 * count)

    def related(self, waves: Waves) -> ComplexArray:
        """The prior covariance of each wave with each held quantity."""
        apart = waves.words[:, None] ^ self.words
        sent, returned = waves.sent[:, None], waves.returned[:, None]
        errors, matches = self.errors.kernel.take(apart), self.matches.kernel.take(apart)
        return np.hstack([sent * errors, returned * matches, sent * self.drifted])

    def prior(self, waves: Waves, others: Waves) -> ComplexArray:
        apart = waves.words[:, None] ^ others.words
        errors = self.errors.kernel.take(apart) + np.minimum.outer(waves.drifted, others.drifted)
        covariance = np.outer(waves.sent, others.sent.conj()) * errors
        covariance += np.outer(waves.returned, others.returned.conj()) * self.matches.kernel.take(
            apart
        )
        return covariance

    def predict(self, waves: Waves) -> Prediction:
        related = self.related(waves)
        reach = related @ self.firmness
        covariance = self.prior(waves, waves) - reach @ related.conj().T
        return Prediction(related @ self.pull, covariance, reach)

    def doubts(
        self, words: IntArray, sent: ComplexArray, returned: complex, drifted: float, anchored: bool
    ) -> FloatArray:
        """The variance of the wave at each word but the first; if `anchored`, less that one's."""
        related = self.related(Waves(words, sent, np.full(len(words), returned), np.zeros(0)))
        errors, matches = (
            self.errors.kernel,
            abs(returned) ** 2 * self.matches.kernel[words ^ words[0]],
        )
        prior = np.abs(sent) ** 2 * (errors[0] + drifted) + matches[0]
        if anchored:
            shared = (sent * sent[0].conj()).real * (errors[words ^ words[0]] + drifted) + matches
            related, prior = related - related[0], prior + prior[0] - 2 * shared
        known = np.einsum(
            "qk,qk->q", (related[1:] @ self.firmness).view(float), related[1:].view(float)
        )
        return np.maximum(prior[1:] - known, 0)

    def taught(
        self, waves: Waves, before: Prediction, pull: ComplexArray, firmness: ComplexArray
    ) -> tuple[Element, ComplexArray]:
        """After readings that have this pull and firmness on `waves`, and the drift at each."""
        fresh = np.setdiff1d(waves.words, self.words)
        words, old, each = np.append(self.words, fresh), len(self.words), np.arange(len(pull))
        order = words.argsort()
        places = order[np.searchsorted(words, waves.words, sorter=order)]
        kept = np.r_[:old, len(words) : len(words) + old, 2 * len(words)]
        # A random walk is summed up by where it ends.
        now = float(waves.drifted[-1])
        earlier = np.append(np.ones(2 * old), self.drifted / max(now, 1e-300))
        rows = np.zeros((len(pull), 2 * len(words) + 1), complex)
        rows[:, kept] = -before.reach * earlier
        rows[each, places] += waves.sent
        rows[each, len(words) + places] += waves.returned
        rows[:, -1] += waves.sent * waves.drifted / max(now, 1e-300)

        total_pull, total = pull @ rows.conj(), rows.conj().T @ (firmness @ rows)
        total_pull[kept] += earlier * self.pull
        spans = [(slice(0, old),) * 2, (slice(len(words), len(words) + old), slice(old, 2 * old))]
        for to_row, row in spans:
            total[to_row, -1] += earlier[-1] * self.firmness[row, -1]
            total[-1, to_row] += earlier[-1] * self.firmness[-1, row]
            for to_column, column in spans:
                total[to_row, to_column] += self.firmness[row, column]
        total[-1, -1] += earlier[-1] ** 2 * self.firmness[-1, -1]

        use: Any = np.bincount(
            places, np.abs(waves.sent) ** 2 + np.abs(waves.returned) ** 2, len(words)
        )
        use[:old] += _FADING * self.use
        drift = self.drifted * (self.pull[-1] - pull @ before.reach[:, -1].conj())
        drift += np.minimum.outer(waves.drifted, waves.drifted) @ (waves.sent.conj() * pull)
        return replace(
            self, words=words, use=use, drifted=now, pull=total_pull, firmness=total
        ), drift

    def holding(self, most: int) -> Element:
        """Summed up at no more than `most` words: those used most, and least alike."""
        if len(self.words) <= most:
            return self
        grams = [each.between(self.words, self.words) for each in (self.errors, self.matches)]
        scale = self.use**0.25
        both = (grams[0] + 0.1 * grams[1]) * np.outer(scale, scale)
        kept = lapack.dpstrf(both)[1][:most] - 1
        shares = [
            np.linalg.solve(
                gram[np.ix_(kept, kept)] + 1e-10 * gram[0, 0] * np.eye(most), gram[kept]
            )
            for gram in grams
        ]

        def projected(values: ComplexArray) -> ComplexArray:
            values = np.ascontiguousarray(values).view(float)
            rows = [share @ values[part] for share, part in zip(shares, self.parts, strict=True)]
            return np.vstack([*rows, values[-1:]]).view(complex)

        return replace(
            self,
            words=self.words[kept],
            use=self.use[kept],
            pull=projected(self.pull[:, None])[:, 0],
            firmness=projected(projected(self.firmness).T).T.copy(),
        )

    def expecting(self, errors: Spectrum, matches: Spectrum) -> Element:
        """What the same readings would have taught under other priors."""
        if errors is self.errors and matches is self.matches:
            return self
        system = np.eye(len(self.pull), dtype=complex)
        apart = self.words[:, None] ^ self.words
        for part, new, old in zip(
            self.parts, (errors, matches), (self.errors, self.matches), strict=True
        ):
            change = (new.kernel - old.kernel).take(apart)
            system[:, part] += (change @ self.firmness[part].view(float)).view(complex).conj().T
        solved = np.linalg.solve(system, np.column_stack([self.pull, self.firmness]))
        firmness = (solved[:, 1:] + solved[:, 1:].conj().T) / 2
        return replace(self, errors=errors, matches=matches, pull=solved[:, 0], firmness=firmness)

    def by_word(self) -> tuple[ComplexArray, FloatArray]:
        """For e and for Γ: the pull at every word, and the firmness summed by exclusive or. Their
        Walsh transforms are the pull and the firmness on each coefficient."""
        size, apart = len(self.errors.kernel), (self.words[:, None] ^ self.words).ravel()
        pulls = np.zeros((2, size), complex)
        pulls[:, self.words] = self.pull[:-1].reshape(2, -1)
        sums = [
            np.bincount(apart, self.firmness[part, part].real.ravel(), size) for part in self.parts
        ]
        return pulls, np.array(sums)
