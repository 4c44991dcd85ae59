"""A fitted canceller, to apply to further samples."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.algorithms.cancellation.alignment import Alignment
from rfsoc_star.algorithms.cancellation.model import LINEAR, Column, Model, Training
from rfsoc_star.algorithms.cancellation.recording import Read, Recording, known, paired
from rfsoc_star.algorithms.cancellation.regression import SAMPLES_PER_UNKNOWN
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import require_number

TAPS = 8


@dataclass(frozen=True, eq=False)
class Canceller:
    """A filter that predicts each receiver's echo from what was sent, in order to subtract it.

    `cancel` finds one with distortion terms, and `Canceller.estimate` fits a plain linear one.

    Attributes
    ----------
    taps : complex array, shape (receivers, transmitters, taps)
        ``taps[k, j, i]`` weighs the samples of transmitter j, delayed by ``i − lead``, for
        receiver k.
    lead : int
        How many of the taps look ahead.
    model : Model or None
        The whole model, with the DC offset and the distortion, where `cancel` found one. `taps`
        are then its linear part.
    alignment : Alignment or None
        The inversion, the offsets or the loop that `cancel` found, which the filter comes after.
    """

    taps: ComplexArray
    lead: int = 0
    model: Model | None = None
    alignment: Alignment | None = None

    @classmethod
    def estimate(
        cls, observed: ArrayLike, received: ArrayLike, taps: int = TAPS, lead: int = 0
    ) -> Canceller:
        """Fit a linear filter by least squares.

        Parameters
        ----------
        observed, received : array_like
            What was sent and what was received from the same instant on, laid out as in `cancel`.
        taps : int
            The number of taps for each transmitter.
        lead : int
            How many of them look ahead, for an echo that is recorded before its signal.

        Returns
        -------
        Canceller
            The filter, with no `model`.

        Raises
        ------
        InputError
            If there are too few samples for so many taps.
        """
        sent, heard = paired(observed, received)
        length = min(sent.length, heard.length)
        lags = lags_of(taps, lead, sent.n_channels, length)
        model = plain_filter(Training(Alignment().sources(sent), heard.read, 0, length), lags)
        return cls(model.weights.T.reshape(heard.n_channels, sent.n_channels, taps), lead)

    def apply(self, observed: ArrayLike, received: ArrayLike) -> ComplexArray:
        """Subtract the predicted echo from received samples.

        Parameters
        ----------
        observed, received : array_like
            What was sent and what was received from the same instant on, laid out as in `cancel`.

        Returns
        -------
        complex array
            What is left, in the shape of `received`. The first and last few samples are cancelled
            less well, because the filter reaches past the ends.
        """
        sent, heard = paired(observed, received)
        if self.taps.shape[:2] != (heard.n_channels, sent.n_channels):
            raise InputError(
                f"this canceller is for {self.taps.shape[1]} observation and "
                f"{len(self.taps)} receive channels"
            )
        alignment = self.alignment or Alignment()
        if alignment.carrier_offset or alignment.clock_offset:
            warnings.warn(
                "this canceller was fitted across a carrier or clock offset, so it holds only for "
                "samples that start when its own did; call cancel on any others",
                stacklevel=2,
            )
        sources = alignment.sources(sent, predicted=self.model is not None)
        lags = range(-self.lead, self.taps.shape[2] - self.lead)
        model = self.model or Model(
            _columns(sent.n_channels, lags), self.taps.reshape(len(self.taps), -1).T, sources.peaks
        )
        return np.asarray(less(heard, lambda start, stop: model.echo(sources, start, stop)))


def less(heard: Recording, echo: Read) -> Recording:
    """Samples whose echo is not known stay as they were received."""
    return replace(heard, read=lambda a, b: heard.read(a, b) - known(echo(a, b)), integer_zero=None)


def lags_of(taps: int, lead: int, n_observed: int, length: int) -> range:
    """Of a plain filter, if `length` samples are enough to train it."""
    require_number("the number of taps", taps, 1, 4096)
    require_number("the lead", lead, 0, taps - 1)
    if length < (needed := SAMPLES_PER_UNKNOWN * taps * n_observed + taps):
        raise InputError(
            f"{taps * n_observed} taps need at least {needed} samples to train on, not {length}"
        )
    return range(-lead, taps - lead)


def plain_filter(training: Training, lags: range) -> Model:
    training = replace(training, stop=training.stop + lags[0])  # it looks ahead at no later sample
    return training.fit(_columns(training.sources.n_sent, lags), regularised=False)


def _columns(n_observed: int, lags: range) -> tuple[Column, ...]:
    return tuple(Column(LINEAR, source, lag) for source in range(n_observed) for lag in lags)
