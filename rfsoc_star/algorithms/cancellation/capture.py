"""Two recordings on one time axis, split into a part to train on and a part to judge on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.algorithms.cancellation import notes
from rfsoc_star.algorithms.cancellation.alignment import Alignment
from rfsoc_star.algorithms.cancellation.damage import Clipping, Missing, find_missing
from rfsoc_star.algorithms.cancellation.model import Training
from rfsoc_star.algorithms.cancellation.recording import (
    Recording,
    blocks,
    complete,
    with_gaps,
)
from rfsoc_star.algorithms.cancellation.search import search
from rfsoc_star.algorithms.cancellation.synchronisation import Timing, synchronise
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError

FEWEST_JUDGED = 16
_WORTHWHILE = 0.9  # a correction must bring what is left down to this share
_NEAR = 2**15  # samples of delay that the search covers by itself


def line_up(sent: Recording, heard: Recording, train: float) -> Capture:
    """With the corrections that a trial fit bears out.

    A chirp's delay passes for a carrier offset, and a second echo for dropped samples. So what was
    found must also cancel better than doing without it.
    """
    missing = find_missing(sent, heard)
    sent, heard = missing[0].marked(sent), missing[1].marked(heard)
    found = synchronise(sent, heard, train)
    corrected = Capture(sent, heard, missing, Clipping.of(heard), found, train)
    bare = Alignment(looped=found.alignment.looped, pivot=found.alignment.pivot)
    plain = replace(found, alignment=bare, received_gaps=(), sent_gaps=())
    simpler = [replace(plain, delay=0)] * bool(corrected.near or corrected.start)
    simpler += [plain] * (plain != found)
    if not simpler:
        return corrected
    captures = [*(replace(corrected, timing=timing) for timing in simpler), corrected]
    left = np.array([each.trial() for each in captures])
    return captures[np.argmax(left * _WORTHWHILE <= left.min())]


@dataclass(eq=False)
class Capture:
    """Indices count the received samples, with those that were dropped put back as NaN.

    The samples from `start` to `split` are for training, and those from there to `stop` to judge.
    Echoes are looked for about the delay `near`.
    """

    sent: Recording
    received: Recording
    missing: tuple[Missing, Missing]
    clipping: Clipping | None
    timing: Timing
    train: float

    def __post_init__(self) -> None:
        timing, length = self.timing, self.received.length
        self.n_heard, self.length = self.received.n_channels, self._with_dropped(length)
        self.heard = with_gaps(self.received.read, self.n_heard, timing.received_gaps)
        first, last = timing.alignment.sources(self.sent, timing.sent_gaps, timing.played).recorded
        self.start, self.stop = max(first + timing.delay, 0), min(last + timing.delay, self.length)
        self.split = self._with_dropped(round(self.train * length))
        # Records that were made together are split as they stand, unless the echo is far off.
        judged = (self.stop - self.split) / max(self.length - self.split, 1)
        if self.sent.length == length and self.start < self.split * 3 // 4 and judged > 1 / 4:
            self.start, self.stop = 0, self.length
        else:
            self.split = self.start + round(self.train * (self.stop - self.start))
        # From zero, a periodic signal's echo is found at its shortest delay.
        is_far = abs(timing.delay) > min((self.split - self.start) // 2, _NEAR)
        self.near = timing.delay * is_far

    def _with_dropped(self, index: int) -> int:
        return index + sum(count for at, count in self.timing.received_gaps if at < index)

    def as_received(self, index: int) -> int:
        """The index in the file, which lacks the dropped samples."""
        for at, count in self.timing.received_gaps:
            index -= min(max(index - at, 0), count)
        return index

    def unclipped(self, start: int, stop: int) -> ComplexArray:
        heard = self.heard(start, stop)
        return np.where(self.clipping.reached(heard), np.nan, heard) if self.clipping else heard

    def training(self, alignment: Alignment, predicted: bool = False) -> Training:
        timing = self.timing
        sources = alignment.sources(self.sent, timing.sent_gaps, timing.played, predicted)
        return Training(sources, self.unclipped, self.start, self.split)

    def trial(self) -> float:
        """The share of the received power that a linear canceller leaves, over the whole record."""
        training = self.training(self.timing.alignment)
        try:
            # Of order 0, since an image term would undo an inversion.
            model = search(training, self.near, order=0).model
        except InputError:
            return np.inf
        span = training.sources.covered(model.columns, self.start, self.stop)
        if span[1] - self.split < FEWEST_JUDGED:
            return np.inf
        energies = np.zeros(2)
        for start, stop in blocks(*span, 2048, 2**19):
            heard = self.unclipped(start, stop)
            left = heard - model.echo(training.sources, start, stop)
            both = [np.linalg.norm(each) ** 2 for each in complete(left, heard - model.offset)]
            energies += min(both), both[1]  # a phase that has wandered off disproves no offset
        return max(energies[0] / energies[1], 1e-10) if energies[1] else np.inf

    def notes(self) -> Iterator[str]:
        yield from notes.on_damage(*self.missing, self.clipping)
        if self.stop - self.start < 0.99 * self.length:
            overlap = self.as_received(self.start), self.as_received(self.stop)
            yield notes.on_overlap(overlap, self.received.length)
