"""A short filter's prediction of the echo, matched to one block of received samples at a time."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rfsoc_star.algorithms.cancellation.acquisition import (
    Lock,
    best_match,
    coherence,
    is_no_chance,
    locate,
)
from rfsoc_star.algorithms.cancellation.alignment import Alignment
from rfsoc_star.algorithms.cancellation.model import LINEAR, OFFSET, Column, Model, Training
from rfsoc_star.algorithms.cancellation.offsets import slope
from rfsoc_star.algorithms.cancellation.recording import Recording, Span, known, padded
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError

_TAPS = range(-8, 9)
_LONGEST_BLOCK = 512
_NEAR, _FAR, _FAR_FAILURES = 256, 2**20, 12  # how far a jump is looked for, and how often in vain
_SILENT, _LEAST_CHANGE = 1 / 16, 1 / 32  # of the anchor's power


class Segment(NamedTuple):
    """A stretch with no loss in it, against the one that holds the anchor."""

    shift: int = 0  # what to add to a received index
    idle: int = 0  # samples for which the oscillators ran and the sent record did not

    def jumped(self, jump: int, direction: int) -> Segment:
        return Segment(self.shift + jump, self.idle - jump * (jump * direction < 0))


FIRST = Segment()


class Matcher:
    """The filter is fitted to one block of `size` samples, which starts at `anchor`.

    Attributes
    ----------
    power, share : the power of that block, and how much of it the filter explains.
    is_sharp : whether the waveform shows its delay at all, which a tone does not.
    """

    def __init__(self, sent: Recording, heard: Recording, lock: Lock) -> None:
        self._sent, self._source, self._far_failures = sent, lock.source, 0
        self._heard = lambda start, stop: padded(heard, np.nan)(start, stop)[[lock.receiver]]
        self.length, self.delay = heard.length, lock.delay
        self.size = min(heard.length // 16, max(sent.length, 2048) // 16, _LONGEST_BLOCK)
        self.size = max(self.size, 8 * len(_TAPS) * sent.n_channels)
        self.align(lock.alignment)
        # The sent record's own ends would match any step in the echo.
        span = self._sources.covered([Column(LINEAR, lock.source, lock.delay)], *lock.span)
        self.is_sharp = span[0] < span[1] and is_no_chance(
            known(self._heard(*span)[0]), self._raw(*span)
        )
        # The anchor is an early block of those acquired, which is fitted about as well as any.
        first, last = lock.span
        step = max(self.size, (last - first) // 16)
        starts = range(first, max(last - self.size, first) + 1, step)
        left = 1 - np.array([self._fit(start) for start in starts])
        self._fit(starts[np.argmax(left <= left.min() + min(left.min() / 2, 0.05) + 1e-6)])
        if lock.alignment.looped:
            self._settle_loop()

    def align(self, alignment: Alignment) -> None:
        self.alignment, self._sources = alignment, alignment.sources(self._sent)

    def _fit(self, start: int) -> float:
        """Make this block the anchor, and say how good a one it is, from 0 to 1."""
        self.anchor, span = start, (start, start + self.size)
        self.align(replace(self.alignment, pivot=sum(span) // 2 - self.delay))
        sources, peaks = range(self._sent.n_channels), self._sources.peaks
        taps = [Column(LINEAR, source, self.delay + lag) for source in sources for lag in _TAPS]
        try:
            weights = Training(self._sources, self._heard, *span).fit([OFFSET, *taps]).weights
        except InputError:  # the records barely overlap
            weights = np.zeros((1 + len(taps), 1), complex)
        self._offset, self._filter = weights[0, 0], Model(tuple(taps), weights[1:], peaks)
        y, echo = self.received(*span), self._echo(*span)
        self.share, self.power = coherence(y, echo)[0], y.var()
        # A few samples, or a block that is mostly silent, fit a filter with ease and teach nothing.
        powers = np.abs(echo * (y != 0)) ** 2
        filled = powers.sum() ** 2 / (self.size * (powers**2).sum() + 1e-300)
        return self.share * min(3 * filled, 1)

    def _settle_loop(self) -> None:
        """Keep a supposed loop only if the echo is there in the period before or after."""
        period = self._sent.length
        first = self.alignment.pivot // period * period + self.delay
        reach = 2 + period // 2000  # which a clock offset may have moved it by
        starts = first + period + len(_TAPS), first - period
        for start in (*starts, self.anchor - period, self.anchor + period):
            start = max(start, 0)
            stop = min(start + 4 * self.size, first if start < first + period else self.length)
            if (stop := min(stop, self.length)) - start < 64:
                continue
            y, echo = self.received(start, stop), self._echo(start - reach, stop + reach)
            if is_no_chance(y, echo[coherence(y, echo).argmax() :][: len(y)]):
                return
            # A tone matches at any phase, and is a loop only if its phase does not jump.
            if np.var(y - echo[reach:-reach]) < y.var() * min(2 * (1 - self.share) + 1e-3, 0.6):
                return
        self.delay, self.alignment = first, replace(self.alignment, looped=False)
        self._fit(self.anchor)

    def _raw(self, start: int, stop: int) -> ComplexArray:
        column = Column(LINEAR, self._source, self.delay)
        return known(self._sources.rows([column], start, stop)[:, 0])

    def _echo(self, start: int, stop: int) -> ComplexArray:
        return known(self._filter.echo(self._sources, start, stop)[0])

    def received(self, start: int, stop: int, segment: Segment = FIRST) -> ComplexArray:
        turn = np.exp(-2j * np.pi * self.alignment.carrier_offset * segment.idle)
        return known(self._heard(start, stop)[0] - self._offset) * turn

    def covered(self, segment: Segment = FIRST) -> Span:
        """The received samples whose echo can be predicted."""
        shift = segment.shift
        first, last = self._sources.covered(self._filter.columns, shift, self.length + shift)
        return first - shift, last - shift

    def sent_index(self, index: int, segment: Segment) -> int:
        """The sent sample that this received one echoes."""
        return self.alignment.to_sent(index + segment.shift - self.delay)

    def is_absent(self, start: int, segment: Segment) -> bool:
        """Whether an echo is due in this block, and it holds less than half of it."""
        echo = self._echo(start + segment.shift, start + segment.shift + self.size)
        energy = np.vdot(echo, echo).real
        found = abs(np.vdot(echo, self.received(start, start + self.size, segment)))
        return bool(energy > self.size * self.power * _SILENT and found < energy / 2)

    def jump(self, start: int, size: int, segment: Segment, direction: int) -> int | None:
        """How far the echo in a block is from where `segment` puts it. None if it is not found."""
        y, at = self.received(start, start + size, segment), start + segment.shift
        due = self._filter.echo(self._sources, at, at + size)[0]
        if y.var() < self.power * self.share * _SILENT or not np.isfinite(due).all():
            return None
        here = coherence(y, due)[0]
        if self.is_sharp and (jump := self._better(y, at, 0, here, direction)):
            return jump
        if here > self.share / 4:
            return 0
        if not self.is_sharp:
            return None
        reach = min(_FAR if self._far_failures < _FAR_FAILURES else _FAR // 64, self._sent.length)
        place = locate(y, self._raw, (at - reach, at + reach), at, direction)
        jump = self._better(y, at, place - at, here, direction)
        self._far_failures += not jump
        return jump or None

    def _better(self, y: ComplexArray, at: int, near: int, here: float, direction: int) -> int:
        """A jump of about `near` that explains far more of `y` than the share `here`, or 0."""
        echo = self._echo(at + near - _NEAR, at + near + _NEAR + len(y))
        top = (shares := coherence(y, echo)).max()
        best = best_match(shares, _NEAR - near, direction, top - min(abs(1 - top), top) / 10 - 1e-6)
        share, echo = shares[best], echo[best : best + len(y)]
        is_better = 1 - share + 1e-4 < (1 - here) / 2 or share > 4 * here
        is_as_strong = echo.var() / 2 < share * y.var() < 2 * echo.var()
        if not (is_better and is_as_strong and 0 < best < 2 * _NEAR):
            return 0
        is_as_clear = 1 - share < min(4 * (1 - self.share) + 1e-4, 0.05)
        is_real = is_as_clear or is_no_chance(y, echo, _FAR if near else 2 * _NEAR)
        return near + best - _NEAR if is_real else 0

    def unexplained(self, span: Span, segment: Segment, gain: int, direction: int) -> FloatArray:
        """What the echo leaves before each sample, or from it on if `direction` is −1."""
        y = self.received(*span, segment)[::direction]
        echo = self._echo(span[0] + segment.shift, span[1] + segment.shift)[::direction]
        echo = gain * echo * (y != 0)
        # The phase is left free, since it may have wandered.
        cross = np.abs(np.cumsum(y * echo.conj()))
        return np.append(0, np.cumsum(np.abs(y) ** 2 + np.abs(echo) ** 2) - 2 * cross)[::direction]

    def is_loss(self, at: int, before: Segment, after: Segment) -> bool:
        """Whether the whole echo jumps here. If one path takes over from another, both remain."""
        jump, sides = after.shift - before.shift, []
        for start, segment in ((at - self.size, before), (at + max(-jump, 0), after)):
            firsts = start + segment.shift + np.array([-jump, 0, jump])
            rows = np.column_stack([self._echo(first, first + self.size) for first in firsts])
            y = self.received(start, start + self.size, segment)
            rows = rows * (y != 0)[:, None]
            sides.append((y, rows, np.linalg.lstsq(rows, y, rcond=1e-3)[0]))
        for (y, rows, own), (_, _, others) in (sides, sides[::-1]):
            carried = rows @ others
            carried *= np.vdot(carried, y) / (np.vdot(carried, carried) + 1e-300)
            change = rows @ own - carried
            is_large = change.var() > _LEAST_CHANGE * max(y.var(), self.power)
            if not (is_large and is_no_chance(y - carried, change, 1)):
                return True
        return False

    def creep(self, start: int, segment: Segment) -> tuple[float, float] | None:
        """By how many radians and samples a block's echo is ahead. None if it holds a jump."""
        y, at = self.received(start, start + self.size, segment), start + segment.shift
        rows = known(np.vstack(slope(self._filter, self._sources, at, at + self.size)).T)
        whole, *halves = (
            np.linalg.lstsq(rows[part], y[part], rcond=1e-3)[0]
            for part in (slice(None), slice(len(y) // 2), slice(len(y) // 2, None))
        )
        left = np.linalg.norm(y - rows @ whole) ** 2
        if left > np.vdot(y, y).real * min(4 * (1 - self.share) + 0.1, 0.9):
            return None
        steady = np.linalg.lstsq(rows[:, :1], y, rcond=None)[0]
        if np.linalg.norm(y - rows[:, :1] @ steady) ** 2 <= left * (1 + 30 / len(y)):
            return float(np.angle(steady[0])), 0.0  # no slip stands out of the noise
        slip, early, late = ((change / (gain or 1)).real for gain, change in (whole, *halves))
        is_even = abs(late - early) <= max(0.75 * abs(slip), 0.05)
        return (float(np.angle(whole[0])), float(np.clip(slip, -1, 1))) if is_even else None
