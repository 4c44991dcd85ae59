"""A Kalman filter whose unknowns come and go, and whose readings are few."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_PENDING_ROWS = 96
_STRIPE = 192
# A linearised filter must not believe one reading fully, or its own errors are locked in. This
# share of a reading's predicted variance counts as noise.
_UNDERWEIGHT = 0.04
# A reading that misses by more than this many times its variance counts for less.
_OUTLIER = 3.0


class Covariance:
    """A Hermitian matrix of up to `capacity` unknowns. Unknown 0 stands for any constant.

    Each reading takes a few outer products from it. They are gathered and taken all at once,
    because a pass through the matrix costs more than the arithmetic of one reading. The first
    `dense` unknowns are those that every reading involves.
    """

    def __init__(self, capacity: int, dense: int) -> None:
        self._matrix = np.zeros((capacity + 1, capacity + 1), complex)
        self._buffer = np.zeros((_PENDING_ROWS, capacity + 1), complex)
        self._pending, self._dense = self._buffer[:0], dense + 1
        self.size = 1

    def extend(self, count: int) -> IntArray:
        """The places of `count` new unknowns, which have no variance yet."""
        self.size += count
        return np.arange(self.size - count, self.size)

    def add(self, places: IntArray, covariance: ComplexArray | FloatArray) -> None:
        self._matrix[np.ix_(places, places)] += covariance

    def times(self, rows: ComplexArray, places: IntArray) -> ComplexArray:
        """``rows @ P[places]``: how these sums of unknowns vary with every unknown."""
        pending = self._pending[:, : self.size]
        taken = (rows @ pending[:, places].conj().T) @ pending
        early = (places < self._dense) & (len(places) > self._dense // 2)
        found = rows[:, ~early] @ self._matrix[places[~early], : self.size] - taken
        if early.any():
            spread = np.zeros((len(rows), self._dense), complex)
            spread[:, places[early]] = rows[:, early]
            found += spread @ self._matrix[: self._dense, : self.size]
        return found

    def blocks(self, places: IntArray) -> ComplexArray:
        """The covariance within each row of `places`, shape (rows, k, k)."""
        pending = self._pending[:, places].transpose(1, 0, 2)
        stored = self._matrix[places[:, :, None], places[:, None]]
        return stored - pending.conj().transpose(0, 2, 1) @ pending

    def redefine(self, place: int, row: ComplexArray, places: IntArray, variance: float) -> None:
        """Make one unknown ``row @ unknowns[places]``, plus something new of `variance`."""
        stored = row @ self._matrix[places, : self.size]
        stored[place] = (stored[places] @ row.conj()).real + variance
        self._matrix[place, : self.size] = stored
        self._matrix[: self.size, place] = stored.conj()
        self._pending[:, place] = self._pending[:, places] @ row.conj()

    def subtract(self, explained: ComplexArray) -> None:
        """Take away explainedᴴ·explained."""
        start = len(self._pending)
        if start + len(explained) > len(self._buffer):
            self._take(np.vstack([self._pending[:, : self.size], explained]))
            self._pending = self._buffer[:0]
        else:
            self._pending = self._buffer[: start + len(explained)]
            self._pending[start:, : self.size] = explained

    def _take(self, explained: ComplexArray) -> None:
        for start in range(0, self.size, _STRIPE):
            stop = min(start + _STRIPE, self.size)
            stripe = self._matrix[start:stop, :stop]
            stripe -= explained[:, start:stop].conj().T @ explained[:, :stop]
            self._matrix[:start, start:stop] = stripe[:, :start].conj().T


def correct(
    covariance: Covariance,
    rows: ComplexArray,
    places: IntArray,
    miss: ComplexArray,
    noise: ComplexArray,
    kept: ComplexArray | FloatArray,
    least_noise: float,
    crosstalk: float,
) -> tuple[ComplexArray, ComplexArray]:
    """Take in a reading of ``rows @ unknowns[places]`` that is `miss` from its prediction.

    `noise` is its covariance, and only the orthonormal combinations `kept` of it are used. The
    share `crosstalk` of its predicted variance may appear in any direction, as `rows` are unsure.
    Returns the change in every unknown, and the matrix that whitens `miss`.
    """
    rows = kept @ rows
    related = covariance.times(rows, places)
    predicted = related[:, places] @ rows.conj().T
    noise = noise + np.diag(crosstalk * (kept.conj().T @ predicted @ kept).diagonal())
    total = (1 + _UNDERWEIGHT) * predicted + kept @ noise @ kept.conj().T
    variances, directions = np.linalg.eigh(total)
    whiten = (directions / np.sqrt(np.maximum(variances, least_noise))).conj().T
    explained, surprise = whiten @ related, whiten @ kept @ miss
    weight = min(_OUTLIER / max(np.mean(np.abs(surprise) ** 2), 1e-30), 1.0)
    covariance.subtract(np.sqrt(weight) * explained)
    return weight * surprise @ explained.conj(), whiten @ kept
