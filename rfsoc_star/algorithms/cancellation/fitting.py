"""The canceller that is fitted to the first part of a capture."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rfsoc_star.algorithms.cancellation.alignment import Alignment
from rfsoc_star.algorithms.cancellation.canceller import plain_filter
from rfsoc_star.algorithms.cancellation.capture import FEWEST_JUDGED, Capture
from rfsoc_star.algorithms.cancellation.figures import SAMPLED, Levels
from rfsoc_star.algorithms.cancellation.offsets import refined
from rfsoc_star.algorithms.cancellation.recording import (
    CHUNK,
    Read,
    joined,
    known,
)
from rfsoc_star.algorithms.cancellation.search import MAX_ORDER, Found, search
from rfsoc_star.algorithms.cancellation.tracking import brought_up_to_date, track
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError

_SEARCHES, _STEPS = 3, 4  # each search is followed by steps that improve the offsets


def require_judged(count: int) -> None:
    if count < FEWEST_JUDGED:
        raise InputError("too few samples are left to judge on; train on a smaller share")


def best_fit(
    capture: Capture, lags: range | None, order: int | None, block: int | None
) -> tuple[Fit, Alignment | None]:
    """The fit, and any offsets that it does without since they did not last beyond the training.

    An echo that settles or sways passes for an offset while it moves one way.
    """
    fit = Fit(capture, lags, order, block, with_offsets=True)
    if not (fit.alignment.carrier_offset or fit.alignment.clock_offset):
        return fit, None
    plain = Fit(capture, lags, order, block, with_offsets=False)
    return (plain, fit.alignment) if plain.left_db() < fit.left_db() else (fit, None)


class Fit:
    """A plain filter of `lags` if there is no `order`, and otherwise what the search finds.

    Attributes
    ----------
    latest : the model for the samples after the training.
    echo : reads what is to be subtracted, which is NaN where the sent samples are missing.
    trained, judged : the start and stop of the samples that figures may come from.
    """

    def __init__(
        self,
        capture: Capture,
        lags: range | None,
        order: int | None,
        block: int | None,
        with_offsets: bool,
    ) -> None:
        self._capture, self._lags, self._order = capture, lags, order
        self._is_plain = bool(lags and order is None)
        self.alignment = capture.timing.alignment
        if not with_offsets:
            self.alignment = replace(self.alignment, carrier_offset=0.0, clock_offset=0.0)
        found = self._search()
        for _ in range(_SEARCHES - 1 if with_offsets else 0):
            if not self._refine(found):
                break
            found = self._search()
        training, model = self._training, found.model
        sources, self._model, self._linear = training.sources, model, found.linear
        self.delay = None if lags else found.delay
        self.trained = training.span(found.linear.columns)
        self.judged = sources.covered(model.columns, capture.split, capture.length)
        require_judged(self.judged[1] - self.judged[0])

        self.latest = model
        if not self._is_plain:
            self.latest = brought_up_to_date(model, training, capture.stop - capture.split)
        pieces = [
            (0, capture.split, 0, partial(model.echo, sources)),
            (capture.split, math.inf, 0, partial(self.latest.echo, sources)),
        ]
        self._predicted: Read = joined(capture.n_heard, pieces, 0)
        if block:
            echo = track(model, sources, capture.unclipped, capture.length, found.spare, block)
            self._predicted = lambda start, stop: echo[:, start:stop]
        # If the transmitter started with the record, there is nothing to cancel until its echo.
        self._onset, self._is_silent = max(self.delay or 0, 0), np.zeros(capture.n_heard, bool)
        if self._onset:
            before, _, left = self.stages(max(self._onset - CHUNK, 0), self._onset)
            norms = np.linalg.norm(known(np.array([before, left])), axis=2)
            self._is_silent = norms[0] < norms[1]

    def _search(self) -> Found:
        self._training = training = self._capture.training(self.alignment, not self._is_plain)
        if self._lags and self._is_plain:
            model = plain_filter(training, self._lags)
            return Found(model, model, None, list(model.columns))
        near = self._capture.near
        return search(training, near, self._order or MAX_ORDER, self._lags)

    def _refine(self, found: Found) -> bool:
        """Improve the offsets, with the model's columns as they are. False if there was no need."""
        model, training, before = found.model, self._training, self.alignment
        for _ in range(_STEPS):
            if not (better := refined(self.alignment, model, training)):
                break
            self.alignment, training = better, self._capture.training(better, not self._is_plain)
            training = replace(training, sources=model.scaled(training.sources))
            model = training.fit(model.columns, CHUNK)
        return self.alignment != before

    def echo(self, start: int, stop: int) -> ComplexArray:
        echo = self._predicted(start, stop)
        if start < self._onset:
            is_early = self._is_silent[:, None] & (np.arange(start, stop) < self._onset)
            echo = np.where(is_early, self._model.offset, echo)
        return self._limited(echo)

    def stages(self, start: int, stop: int) -> list[ComplexArray]:
        """What was received less the DC offset, what the linear taps leave, and what is left."""
        heard = self._capture.heard(start, stop)
        linear = self._limited(self._linear.echo(self._training.sources, start, stop))
        return [heard - self._model.offset, heard - linear, heard - self.echo(start, stop)]

    def left_db(self) -> float:
        """The level that is left of the judged samples, on average over the receivers."""
        levels = Levels.of(self.stages, self.judged, FEWEST_JUDGED, SAMPLED)
        return float(levels.power_db[-1].mean()) if levels else math.inf

    def _limited(self, echo: ComplexArray) -> ComplexArray:
        return clipping.limited(echo) if (clipping := self._capture.clipping) else echo
