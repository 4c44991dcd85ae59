"""How the sent samples must be changed to line up with the received ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from rfsoc_star.algorithms.cancellation.model import Sources
from rfsoc_star.algorithms.cancellation.recording import (
    Read,
    Recording,
    Span,
    blocks,
    joined,
    known,
    with_gaps,
)
from rfsoc_star.array.types import ComplexArray, FloatArray

ENDLESS = (-(2**52), 2**52)
_PREDICTED = 48  # samples beyond each end of a record
_GAP_MARGIN = 16  # the echo's own spread blurs where the sent samples have a gap
_SINC_REACH, _SINC_PHASES = 32, 8192  # right to about −75 dB over 90% of the band


@dataclass(frozen=True)
class Alignment:
    """What the two radios, or the two ways of recording, disagree on.

    Attributes
    ----------
    inverted : the received spectrum is the mirror image of the sent one.
    carrier_offset : how far the echo lies above what was sent, in cycles per sample.
    clock_offset : how many more samples are sent than received, for each one received.
    pivot : the sent sample at which neither offset has had any effect.
    looped : the sent samples are one period.
    """

    inverted: bool = False
    carrier_offset: float = 0.0
    clock_offset: float = 0.0
    pivot: int = 0
    looped: bool = False

    def sources(
        self,
        sent: Recording,
        gaps: Sequence[Span] = (),
        played: Span = ENDLESS,
        predicted: bool = False,
    ) -> Sources:
        """`gaps` are (at, count) of samples that `sent` lacks. A loop is silent outside `played`.

        Other records are continued for a few samples if `predicted`, and then by zeros.
        """
        first, last = played if self.looped else (0, sent.length)
        pieces = [(first, last, 0, _looped(sent) if self.looped else sent.read)]
        if predicted and not self.looped:
            head, tail = sent.read(0, min(last, 2048)), sent.read(max(last - 2048, 0), last)
            before = np.array([_continuation(x[::-1])[::-1] for x in known(head)])
            after = np.array([_continuation(x) for x in known(tail)])
            pieces.insert(0, (-_PREDICTED, 0, _PREDICTED, lambda a, b: before[:, a:b]))
            pieces.append((last, last + _PREDICTED, -last, lambda a, b: after[:, a:b]))
        read = with_gaps(joined(sent.n_channels, pieces, 0), sent.n_channels, gaps, _GAP_MARGIN)
        last += sum(count for _, count in gaps)
        if self.clock_offset:
            read = _resampled(read, self.clock_offset, self.pivot)
        edge = _GAP_MARGIN * bool(self.looped or self.clock_offset)
        return Sources(
            (lambda start, stop: read(start, stop).conj()) if self.inverted else read,
            (self.from_sent(first) + edge, self.from_sent(last) - edge),
            np.ones(sent.n_channels),
            self.carrier_offset,
            self.pivot,
        )

    def to_sent(self, index: int) -> int:
        """The sent sample that is at this index once it is on the receiver's clock."""
        return index + round((index - self.pivot) * self.clock_offset)

    def from_sent(self, index: int) -> int:
        return self.pivot + round((index - self.pivot) / (1 + self.clock_offset))


def _looped(period: Recording) -> Read:
    length = period.length

    def read(start: int, stop: int) -> ComplexArray:
        first, count = start % length, stop - start
        if count >= length:
            return period.read(0, length).take(np.arange(first, first + count) % length, axis=1)
        head = period.read(first, min(first + count, length))
        rest = count - head.shape[1]
        return np.hstack([head, period.read(0, rest)]) if rest else head

    return read


@cache
def _interpolators() -> FloatArray:
    """A windowed sinc for each fraction of a sample."""
    fractions = np.linspace(0, 1, _SINC_PHASES + 1)[:, None]
    distance = np.arange(1 - _SINC_REACH, _SINC_REACH + 1) - fractions
    return np.sinc(distance) * np.i0(8 * np.sqrt(1 - (distance / _SINC_REACH) ** 2)) / np.i0(8)


def _resampled(read: Read, clock_offset: float, pivot: int) -> Read:
    def block(start: int, stop: int) -> ComplexArray:
        index = np.arange(start, stop)
        whole, fraction = np.divmod((index - pivot) * clock_offset, 1)
        index += whole.astype(int)
        x = read(int(index[0]) + 1 - _SINC_REACH, int(index[-1]) + 1 + _SINC_REACH)
        windows = np.lib.stride_tricks.sliding_window_view(x, 2 * _SINC_REACH, axis=1)
        weights = _interpolators()[np.rint(fraction * _SINC_PHASES).astype(int)]
        return np.einsum("cnk,nk->cn", windows[:, index - index[0]], weights)

    return lambda start, stop: np.hstack([block(*span) for span in blocks(start, stop, 2048)])


def _continuation(recent: ComplexArray) -> ComplexArray:
    """What follows, by linear prediction.

    Taps fitted to an oversampled signal are large and nearly cancel, so they would ring loudly
    if it stopped dead.
    """
    order = min(24, len(recent) // 8)
    if not order or not recent.any():
        return np.zeros(_PREDICTED, complex)
    windows = np.lib.stride_tricks.sliding_window_view(recent, order + 1)
    weights = np.linalg.lstsq(windows[:, :-1], windows[:, -1], rcond=1e-7)[0]
    x = np.concatenate([recent[-order:], np.zeros(_PREDICTED)])
    for n in range(_PREDICTED):
        x[order + n] = x[n : order + n] @ weights
    return x[order:] * np.cumprod(np.abs(x[order:]) < 2 * np.abs(recent).max())
