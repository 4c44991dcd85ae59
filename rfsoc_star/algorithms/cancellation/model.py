"""The echo as a weighted sum of delayed, distorted copies of what was sent."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rfsoc_star.algorithms.cancellation import regression
from rfsoc_star.algorithms.cancellation.recording import Read, Span, blocks, complete
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError

BLOCK = 2048
_MIDWAY_REACH = 8
_MIDWAY = np.sinc(np.arange(-_MIDWAY_REACH, _MIDWAY_REACH) + 0.5) * np.kaiser(2 * _MIDWAY_REACH, 5)
_FIT_SAMPLES = 2**18  # more would deepen even the largest model by under 0.03 dB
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
        values = own if self.power == 1 else own**self.power
        if self.conjugate:
            values = values * other.conj() ** self.conjugate
        return values * _envelope_power(np.abs(other), self.envelope) if self.envelope else values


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
LEAKAGE = Column(Term(power=0), 0, 1)  # the transmitter's carrier, which an offset moves from DC


@dataclass(frozen=True, eq=False)
class Sources:
    """What was sent, on the receiver's clock.

    Attributes
    ----------
    read : gives any stretch, with NaN where samples are missing.
    recorded : the start and stop of those that were recorded, and are not just padding.
    peaks : what each source is divided by.
    carrier_offset : of the echo, in cycles per sample. Its phase is zero at the sample `pivot`.
    linear : its echo at each receiver, which is what that receiver distorts, is a further source.
    """

    read: Read
    recorded: Span
    peaks: FloatArray
    carrier_offset: float = 0.0
    pivot: int = 0
    linear: Model | None = None

    @property
    def n_sent(self) -> int:
        return len(self.peaks) - (self.linear.weights.shape[1] if self.linear else 0)

    def covered(self, columns: Sequence[Column], start: int, stop: int) -> Span:
        """The part of a stretch for which every delayed copy was recorded."""
        if lags := [lag for term, source, lag in columns if source < self.n_sent and term.order]:
            return max(start, self.recorded[0] + max(lags)), min(stop, self.recorded[1] + min(lags))
        return start, stop

    def rows(self, columns: Sequence[Column], start: int, stop: int) -> ComplexArray:
        """The regressors of samples `start` to `stop`, shape (samples, columns)."""
        rows = np.ones((len(columns), stop - start), complex)
        # Columns of about the same delay share one reading, and those of one term its values.
        near: dict[Span, dict[tuple[Term, int], list[Span]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for index, (term, source, lag) in enumerate(columns):
            if columns[index] != OFFSET:
                group = source >= self.n_sent, (lag + BLOCK // 2) // BLOCK
                near[group][term, source].append((index, lag))
        for (is_echo, _), terms in near.items():
            lags = [lag for members in terms.values() for _, lag in members]
            first, last = start - max(lags), stop - min(lags)
            reach = max(term.reach for term, _ in terms)
            signals = self._signals(bool(is_echo), first - reach, last + reach)
            turn = None if is_echo or not self.carrier_offset else self._carrier(first, last)
            for (term, source), members in terms.items():
                x, spare = signals[source - is_echo * self.n_sent], reach - term.reach
                values = term.of(x[spare : len(x) - spare])
                values = values if turn is None else values * turn
                for index, lag in members:
                    rows[index] = values[start - lag - first : stop - lag - first]
        return rows.T

    def _signals(self, is_echo: bool, start: int, stop: int) -> ComplexArray:
        if is_echo and self.linear:
            return self.linear.echo(self, start, stop) * (1 / self.peaks[self.n_sent :, None])
        return self.read(start, stop) * (1 / self.peaks[: self.n_sent, None])

    def _carrier(self, start: int, stop: int) -> ComplexArray:
        return np.exp(2j * np.pi * self.carrier_offset * (np.arange(start, stop) - self.pivot))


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

    @property
    def offset(self) -> ComplexArray:
        """The DC offset, shape (receivers, 1)."""
        return self.weights[0][:, None] * (self.columns[0] == OFFSET)

    def scaled(self, sources: Sources) -> Sources:
        """As this model's columns mean them."""
        return replace(sources, peaks=self.peaks, linear=self.linear)

    def echo(self, sources: Sources, start: int, stop: int) -> ComplexArray:
        """Shape (receivers, samples)."""
        sources = self.scaled(sources)
        echo = np.empty((self.weights.shape[1], stop - start), complex)
        size = int(np.clip(2**19 // max(len(self.columns), 1), BLOCK, 5 * BLOCK))
        for first, last in blocks(start, stop, size):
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


@dataclass(frozen=True, eq=False)
class Training:
    """What a fit may see: the samples of `heard` from `start` to `stop`, less any that are NaN."""

    sources: Sources
    heard: Read
    start: int
    stop: int

    def span(self, columns: Sequence[Column]) -> Span:
        start, stop = self.sources.covered(columns, self.start, self.stop)
        self._require(stop - start)
        return start, stop

    def equations(
        self, columns: Sequence[Column], spans: Sequence[Span]
    ) -> Iterator[tuple[ComplexArray, ComplexArray]]:
        """Blocks of (samples, columns) and (samples, receivers)."""
        count = 0
        for span in spans:
            rows, targets = complete(self.sources.rows(columns, *span).T, self.heard(*span))
            if rows.size:
                count += rows.shape[1]
                yield rows.T, targets.T
        self._require(count, 1)

    def fit(
        self, columns: Sequence[Column], most: int = _FIT_SAMPLES, regularised: bool = True
    ) -> Model:
        """On about `most` samples, from all over the training."""
        size = max(BLOCK, 2 * len(columns))
        equations = self.equations(columns, blocks(*self.span(columns), size, most))
        weights = regression.least_squares(equations, regularised)
        return Model(tuple(columns), weights, self.sources.peaks, self.sources.linear)

    def _require(self, count: int, fewest: int = 16) -> None:
        if count < fewest:
            raise InputError(
                f"too few of the {self.stop - self.start} training samples can be used; train on "
                "a larger share, or record more"
            )
