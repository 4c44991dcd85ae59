"""Following the echo through two recordings, to find their offsets and the samples that they lost.

Blocks are matched further and further from where the echo was acquired. A creeping phase is a
carrier offset, a creeping delay is a clock offset, and a jump in the delay is a loss of samples.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rfsoc_star.algorithms.cancellation.acquisition import acquire
from rfsoc_star.algorithms.cancellation.alignment import ENDLESS, Alignment
from rfsoc_star.algorithms.cancellation.matching import FIRST, Matcher, Segment
from rfsoc_star.algorithms.cancellation.recording import Recording, Span

_LEAST_SHARE = 0.3  # of the received power that the filter must explain, to be followed
_CHECKS = 64  # blocks that are matched, evenly spread; bisection then finds what lies between
_FEWEST_MATCHED = 48
# Offsets that creep less than this are left to the fit, which can tell them from mere drift.
_LEAST_RADIANS, _LEAST_SAMPLES = 1.0, 0.25


@dataclass(frozen=True)
class Timing:
    """How the two recordings lie against each other.

    Attributes
    ----------
    delay : roughly that of the strongest echo, before any samples were lost.
    received_gaps, sent_gaps : (at, count) of the samples that each lacks.
    played : the sent samples between which a loop was playing.
    is_sharp : whether the waveform shows its delay at all, which a tone does not.
    unmatched : a received sample near which there is power, but no echo could be found.
    """

    alignment: Alignment = field(default_factory=Alignment)
    delay: int = 0
    received_gaps: tuple[Span, ...] = ()
    sent_gaps: tuple[Span, ...] = ()
    played: Span = ENDLESS
    is_sharp: bool = False
    unmatched: int | None = None


def synchronise(sent: Recording, heard: Recording, train: float) -> Timing:
    """The offsets are rough, and from the share `train`; a lost sample is found anywhere."""
    if not (lock := acquire(sent, heard)):
        return Timing()
    matcher = Matcher(sent, heard, lock)
    first, last = matcher.covered()
    walk = _Walk(matcher, first + train * (last - first), (lock.span[1] - lock.span[0]) // 2)
    played = ENDLESS
    if matcher.share > _LEAST_SHARE and last - first >= 2 * matcher.size:
        played = walk.go(-1), walk.go(1)

    received_gaps, sent_gaps = list[Span](), list[Span]()
    jumps = [jump for jump in walk.jumps if matcher.is_loss(*jump)]
    for at, old, new in jumps:
        if (count := new.shift - old.shift) > 0:
            if received_gaps and abs(at - received_gaps[-1][0]) < _FEWEST_MATCHED:
                at, count = received_gaps[-1][0], count + received_gaps.pop()[1]  # one, miscounted
            received_gaps.append((at, count))
        else:
            count = round(-count * (1 + matcher.alignment.clock_offset))
            sent_gaps.append((matcher.sent_index(at, old), count))
    found, baseline = walk.trained
    radians, samples = 2 * np.pi * found.carrier_offset * baseline, found.clock_offset * baseline
    alignment = replace(
        found,
        carrier_offset=found.carrier_offset if abs(radians) > _LEAST_RADIANS else 0.0,
        clock_offset=found.clock_offset if abs(samples) > _LEAST_SAMPLES else 0.0,
        pivot=found.pivot + sum(count for at, count in sent_gaps if at < found.pivot),
    )
    return Timing(
        alignment,
        matcher.delay - (jumps[0].before.shift if jumps else 0),
        tuple(sorted(received_gaps)),
        tuple(sorted(sent_gaps)),
        played,
        matcher.is_sharp,
        min(walk.unmatched, default=None) if matcher.is_sharp else None,
    )


class _Jump(NamedTuple):
    at: int
    before: Segment
    after: Segment


class _Walk:
    """`trained` is the alignment from blocks before `split`, and the distance it was found over."""

    def __init__(self, matcher: Matcher, split: float, acquired_over: int) -> None:
        self._matcher, self._split, self._baseline = matcher, split, 0
        self.trained = matcher.alignment, acquired_over
        self.jumps: list[_Jump] = []
        self.unmatched: list[int] = []

    def go(self, direction: int) -> int:
        """From the anchor to one end. It gives the sent sample at which a loop falls silent."""
        matcher, size, segment = self._matcher, self._matcher.size, FIRST
        at = matched = matcher.anchor
        missed: list[int] = []
        # Shorter blocks at the very end find a jump that is close to it.
        sizes = [each for each in (size, size // 3, size // 8) if each >= _FEWEST_MATCHED]
        while sizes:
            first, last = matcher.covered(segment)
            at += direction * max(min(abs(at - matcher.anchor), matcher.length // _CHECKS), size)
            length = sizes[0]
            if (at - (edge := last - length if direction > 0 else first)) * direction >= 0:
                at, sizes = edge, sizes[1:]
            while jump := matcher.jump(at, length, segment, direction):
                place, other = self._boundary(matched, at, segment, jump, direction)
                if direction > 0:
                    self.jumps.append(_Jump(place, segment, other))
                    matched = max(place + other.idle - segment.idle, matched + 1)
                else:
                    self.jumps.insert(0, _Jump(place, other, segment))
                    matched = min(place - size, matched - 1)
                segment, missed = other, []
                if (at - matched) * direction <= 0:
                    break
            if jump == 0:
                matched, missed = at, []
                if length == size:
                    self._learn(at, segment)
            elif jump is None and length == size and matcher.is_absent(at, segment):
                missed.append(at)

        powers = {at: matcher.received(at, at + size).var() / matcher.power for at in missed}
        self.unmatched += [at for at, power in powers.items() if 1 / 4 < power < 2]
        if matcher.alignment.looped and missed and max(powers.values()) < 1 / 4:
            place, _ = self._boundary(matched, missed[0], segment, None, direction)
            return matcher.sent_index(place, segment)
        return ENDLESS[direction > 0]

    def _boundary(
        self, matched: int, beyond: int, segment: Segment, jump: int | None, direction: int
    ) -> tuple[int, Segment]:
        """The received sample at which a segment ends, and the next one; silence if no `jump`."""
        matcher, size = self._matcher, self._matcher.size
        while (beyond - matched) * direction > size:
            middle = (matched + beyond) // 2
            # The transmitter may pause in the middle, so go on until something is heard.
            for at in range(middle, beyond, direction * max(size, abs(beyond - middle) // 8)):
                if (found := matcher.jump(at, size, segment, direction)) is not None:
                    break
            if found == 0:
                matched = at
            else:
                beyond = middle
                # A block that holds the boundary itself may be off by a sample or two.
                if jump and found and abs(found - jump) > 2:
                    jump = found
        other = segment.jumped(jump or 0, direction)
        start = max(min(matched, beyond) - size // 2, 0)
        stop, idle = max(matched, beyond) + size + size // 2, other.idle - segment.idle
        own = matcher.unexplained((start, stop), segment, 1, direction)
        rest = matcher.unexplained((start + idle, stop + idle), other, bool(jump), -direction)
        return start + int((own + rest).argmin()) + min(idle, 0), other

    def _learn(self, start: int, segment: Segment) -> None:
        """Correct the offsets by a block's phase and delay, if none so far was further away."""
        matcher, old = self._matcher, self._matcher.alignment
        distance = start + segment.shift + segment.idle - matcher.anchor
        if abs(distance) <= self._baseline or not (creep := matcher.creep(start, segment)):
            return
        self._baseline = abs(distance)
        carrier_offset = old.carrier_offset + creep[0] / (2 * np.pi * distance)
        clock_offset = old.clock_offset + creep[1] / distance
        matcher.align(replace(old, carrier_offset=carrier_offset, clock_offset=clock_offset))
        if start + matcher.size <= self._split:
            self.trained = matcher.alignment, self._baseline
