"""The echo as a weighted sum of delayed, distorted copies of what was sent."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

from rfsoc_star.array.types import ComplexArray, FloatArray

BLOCK = 2048
_MIDWAY_REACH = 8
_MIDWAY = np.sinc(np.arange(-_MIDWAY_REACH, _MIDWAY_REACH) + 0.5) * np.kaiser(2 * _MIDWAY_REACH, 5)
_PREDICTED = 48  # samples beyond each end of a record
_PAST_THE_PEAK = 0.25  # the gain is taken as constant from 2 dB over the training's peak


class Term(NamedTuple):
    """x[n]^power · conj(x[n − skew])^conjugate · |x[n − skew]|^envelope, for a peak of 1.

    With `midway`, x is taken half a sample later. Distortion is wider than the signal, so it
    aliases at the signal's own rate, and a receiver's filter sees both halves.
    """

    power: int = 1
    conjugate: int = 0
    envelope: int = 0
    skew: int = 0
    midway: bool = False

    @property
    def order(self) -> int:
        return self.power + self.conjugate + self.envelope

    @property
    def reach(self) -> int:
        """How many samples it needs on either side."""
        return abs(self.skew) + self.midway * _MIDWAY_REACH

    def of(self, x: ComplexArray) -> ComplexArray:
        """Shorter than `x` by `reach` at each end."""
        if self.midway:
            x = np.convolve(x, _MIDWAY, "valid")[1:]
        edge = abs(self.skew)
        own, other = x[edge : len(x) - edge], x[edge - self.skew : len(x) - edge - self.skew]
        envelope = _envelope_power(np.abs(other), self.envelope) if self.envelope else 1
        return own**self.power * other.conj() ** self.conjugate * envelope


def _envelope_power(size: FloatArray, exponent: int) -> FloatArray:
    """A polynomial runs wild beyond the peak that it was fitted up to, so take its tangent."""
    return np.minimum(size, 1) ** exponent + exponent * np.clip(size - 1, 0, _PAST_THE_PEAK)


class Column(NamedTuple):
    """One unknown of the fit: a term of one source, delayed by `lag` samples."""

    term: Term
    source: int
    lag: int


LINEAR = Term()
OFFSET = Column(Term(power=0), 0, 0)


@dataclass(frozen=True, eq=False)
class Sources:
    """Signals of shape (sources, samples), each divided by its peak and predicted past its ends."""

    signals: ComplexArray
    peaks: FloatArray

    @classmethod
    def of(cls, sent: ComplexArray, peaks: FloatArray) -> Sources:
        signals = np.empty((len(sent), sent.shape[1] + 2 * _PREDICTED), complex)
        for row, x, peak in zip(signals, sent, peaks, strict=True):
            row[:] = np.concatenate([_continuation(x[::-1])[::-1], x, _continuation(x)]) / peak
        return cls(signals, peaks)

    @property
    def length(self) -> int:
        return self.signals.shape[1] - 2 * _PREDICTED

    def with_echoes(self, linear: Model, peaks: FloatArray) -> Sources:
        """Add the linear echo at each receiver, which is what that receiver distorts."""
        echoes = linear.echo(self, -_PREDICTED, self.length + _PREDICTED)
        echoes /= peaks[:, None]
        return Sources(np.vstack([self.signals, echoes]), np.concatenate([self.peaks, peaks]))

    def rows(self, columns: Sequence[Column], start: int, stop: int) -> ComplexArray:
        """The regressors of samples `start` to `stop`, shape (samples, columns)."""
        groups = defaultdict(list)
        for index, (term, source, lag) in enumerate(columns):
            groups[term, source, lag // BLOCK].append((index, lag))
        rows = np.empty((len(columns), stop - start), complex)
        for (term, source, _), members in groups.items():
            indices, lags = np.transpose(members)
            first, last = start - lags.max() - term.reach, stop - lags.min() + term.reach
            values = term.of(self._segment(source, first, last))
            windows = np.lib.stride_tricks.sliding_window_view(values, stop - start)
            rows[indices] = windows[lags.max() - lags]
        return rows.T

    def _segment(self, source: int, start: int, stop: int) -> ComplexArray:
        segment = np.zeros(stop - start, complex)
        held = self.signals[source, max(start + _PREDICTED, 0) : max(stop + _PREDICTED, 0)]
        skipped = max(-start - _PREDICTED, 0)
        segment[skipped : skipped + len(held)] = held
        return segment


@dataclass(frozen=True, eq=False)
class Model:
    """Columns and their weights, shape (columns, receivers).

    Sources count the observation channels first, and then the echoes that `linear` predicts.
    """

    columns: tuple[Column, ...]
    weights: ComplexArray
    peaks: FloatArray
    linear: Model | None = None

    @property
    def order(self) -> int:
        return max(1, *(column.term.order for column in self.columns))

    def sources(self, sent: ComplexArray) -> Sources:
        sources = Sources.of(sent, self.peaks[: len(sent)])
        return sources.with_echoes(self.linear, self.peaks[len(sent) :]) if self.linear else sources

    def echo(self, sources: Sources, start: int, stop: int) -> ComplexArray:
        """Shape (receivers, samples)."""
        echo = np.empty((self.weights.shape[1], stop - start), complex)
        for first, last in blocks(start, stop):
            rows = sources.rows(self.columns, first, last)
            echo[:, first - start : last - start] = (rows @ self.weights).T
        return echo

    def filter(self, n_observed: int) -> tuple[ComplexArray, int]:
        """The linear part as `Canceller.taps` and `Canceller.lead`."""
        lags = [0, *(column.lag for column in self.columns if column.term == LINEAR)]
        taps = np.zeros((self.weights.shape[1], n_observed, max(lags) - min(lags) + 1), complex)
        for (term, source, lag), weights in zip(self.columns, self.weights, strict=True):
            if term == LINEAR:
                taps[:, source, lag - min(lags)] = weights / self.peaks[source]
        return taps, -min(lags)


def covered(columns: Sequence[Column], length: int) -> tuple[int, int]:
    """The start and stop of the samples for which the record holds every delayed copy."""
    lags = [0, *(column.lag for column in columns)]
    return max(lags), length + min(lags)


def blocks(start: int, stop: int, size: int = BLOCK, most: float = np.inf) -> list[tuple[int, int]]:
    """Starts and stops of blocks, evenly thinned to about `most` samples in all."""
    step = max(size, int(size * (stop - start) / most))
    return [(first, min(first + size, stop)) for first in range(start, stop, step)]


def _continuation(x: ComplexArray) -> ComplexArray:
    """What follows, by linear prediction.

    Taps fitted to an oversampled signal are large and nearly cancel, so they would ring loudly
    if it stopped dead.
    """
    recent = x[-2048:]
    order = min(24, len(recent) // 8)
    if not order or not recent.any():
        return np.zeros(_PREDICTED, complex)
    windows = np.lib.stride_tricks.sliding_window_view(recent, order + 1)[:, ::-1]
    poles = np.append(1, -linalg.lstsq(windows[:, 1:], windows[:, 0], cond=1e-7)[0])
    state = -linalg.hankel(poles[1:]) @ recent[: -order - 1 : -1]
    following = signal.lfilter([1], poles, np.zeros(_PREDICTED, complex), zi=state)[0]
    return following * np.cumprod(np.abs(following) < 2 * np.abs(recent).max())
