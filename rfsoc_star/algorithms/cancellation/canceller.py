"""Digital self-interference cancellation, on plain arrays."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from rfsoc_star.algorithms.cancellation.model import LINEAR, Column, Model, blocks, covered
from rfsoc_star.algorithms.cancellation.regression import SAMPLES_PER_UNKNOWN, least_squares
from rfsoc_star.algorithms.cancellation.result import Cancellation
from rfsoc_star.algorithms.cancellation.samples import Samples, paired
from rfsoc_star.algorithms.cancellation.search import MAX_ORDER, search
from rfsoc_star.algorithms.cancellation.tracking import brought_up_to_date, track
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import power_db, require_number

_TAPS = 8
_FEWEST_JUDGED = 16
_SILENT_DB = 25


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
    """

    taps: ComplexArray
    lead: int = 0
    model: Model | None = None

    @classmethod
    def estimate(
        cls, observed: ArrayLike, received: ArrayLike, taps: int = _TAPS, lead: int = 0
    ) -> Canceller:
        """Fit a linear filter by least squares.

        Parameters
        ----------
        observed, received : array_like
            What was sent and what was received, with the same number of samples, laid out as in
            `cancel`.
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
        _require_room(taps, lead, *sent.shape)
        windows = np.lib.stride_tricks.sliding_window_view(sent, taps, axis=1)[..., ::-1]
        targets = heard.channels[:, taps - 1 - lead : sent.shape[1] - lead]
        solution = least_squares(
            (np.hstack(list(windows[:, start:stop])), targets[:, start:stop].T)
            for start, stop in blocks(0, targets.shape[1], 8192)
        )
        return cls(solution.T.reshape(len(targets), len(sent), taps), lead)

    def apply(self, observed: ArrayLike, received: ArrayLike) -> ComplexArray:
        """Subtract the predicted echo from received samples.

        Parameters
        ----------
        observed, received : array_like
            What was sent and what was received, with the same number of samples, laid out as in
            `cancel`.

        Returns
        -------
        complex array
            What is left, in the shape of `received`. The first and last few samples are cancelled
            less well, because the filter reaches past the ends.
        """
        sent, heard = paired(observed, received)
        if self.taps.shape[:2] != (len(heard.channels), len(sent)):
            raise InputError(
                f"this canceller is for {self.taps.shape[1]} observation and "
                f"{len(self.taps)} receive channels"
            )
        if self.model:
            echo = self.model.echo(self.model.sources(sent), 0, sent.shape[1])
        else:
            full = [signal.oaconvolve(sent, taps, axes=1).sum(axis=0) for taps in self.taps]
            echo = np.array(full)[:, self.lead : self.lead + sent.shape[1]]
        return heard.like(heard.channels - echo)


def cancel(
    observed: ArrayLike,
    received: ArrayLike,
    *,
    taps: int | None = None,
    lead: int | None = None,
    order: int | None = None,
    train: float = 0.5,
    block: int | None = None,
    noise: ArrayLike | None = None,
    sample_rate_hz: float = 1.0,
) -> Cancellation:
    """Subtract a transmitter's echo from received samples: digital self-interference cancellation.

    It fits on the first samples, cancels them all, and judges on those that the fit never saw. By
    default it finds the delay, the taps, the DC offset, the I/Q imbalance and the amplifier's
    distortion from the training samples.

    Parameters
    ----------
    observed, received : array_like, shape (samples,), (channels, samples) or (samples, channels)
        The baseband samples that were sent and received, at one rate. Integers are read as
        interleaved I and Q, and two real columns as I and Q.
    taps : int, optional
        Use a plain linear filter with this many taps for each transmitter.
    lead : int, optional
        How many of those taps look ahead; by default none. Given alone, it means 8 taps.
    order : int, optional
        The highest polynomial order of distortion to try. With `taps`, it adds the offset and the
        distortion terms to that filter.
    train : float
        The fraction of the samples to fit on.
    block : int, optional
        Follow a changing echo, by updating after every block of this many samples. Each block is
        cancelled before it is learnt from.
    noise : array_like, optional
        Samples of each receiver with the transmitter off, to show the limit that noise sets.
    sample_rate_hz : float
        The sample rate in hertz, which sets only the scales of the spectra.

    Returns
    -------
    Cancellation
        The cancelled samples, the depth of cancellation and the spectra.

    Raises
    ------
    InputError
        If the two records differ in length, or are too short to fit and to judge on.
    """
    require_number("the share to train on", train, 0.01, 0.99)
    require_number("the sample rate (Hz)", sample_rate_hz, 1e-9)
    if order is not None:
        require_number("the order", order, 1, MAX_ORDER)
    if block is not None:
        require_number("the block's length", block, 16, 2**16)
    sent, given = paired(observed, received)
    heard, length = given.channels, sent.shape[1]
    quiet = None if noise is None else _noise(noise, len(heard))
    split, lags = round(train * length), None
    if taps is not None or lead is not None:
        taps, lead = _TAPS if taps is None else taps, lead or 0
        _require_room(taps, lead, len(sent), split)
        lags = range(-lead, taps - lead)
    _require_judged(length - split)
    _warn_of_silence(sent, split)

    if lags and order is None:
        canceller = Canceller.estimate(sent[:, :split], heard[:, :split], len(lags), -lags[0])
        left = linear = canceller.apply(sent, heard)
        tried = [Column(LINEAR, source, lag) for source in range(len(sent)) for lag in lags]
        weights = canceller.taps.reshape(len(heard), -1).T
        model, delay, before = Model(tuple(tried), weights, np.ones(len(sent))), None, heard
        trained = slice(*covered(tried, split))
        if not _holds_echo(heard[:, trained], linear[:, trained]):
            warnings.warn(
                f"there is no echo at the delays that these taps cover, {lags[0]} to {lags[-1]} "
                "samples; give neither taps nor lead, and the delay is searched for",
                stacklevel=2,
            )
        if block:
            left = track(model, model.sources(sent), heard, tried, block)
    else:
        found = search(sent, heard[:, :split], order or MAX_ORDER, lags)
        model, delay = found.model, None if lags else found.delay
        linear = heard - found.linear.echo(found.sources, 0, length)
        left = heard - model.echo(found.sources, 0, length)
        latest = brought_up_to_date(model, heard[:, :split], left[:, :split], length - split)
        if block:
            left = track(model, found.sources, heard, found.spare, block)
        else:
            left[:, split:] = heard[:, split:] - latest.echo(found.sources, split, length)
        canceller = Canceller(*latest.filter(len(sent)), latest)
        before = heard - model.weights[0][:, None]
        trained = slice(covered(found.linear.columns, length)[0], split)
        if not _holds_echo(before[:, trained], linear[:, trained]):
            warnings.warn(
                "the received samples hold no echo of the observed ones; a frequency offset "
                "between the two would hide it, so they must share an oscillator",
                stacklevel=2,
            )
            delay = None
        # If the transmitter started with the record, there is nothing to cancel until its echo.
        early = slice(max(delay or 0, 0))
        silent = np.linalg.norm(before[:, early], axis=1) < np.linalg.norm(left[:, early], axis=1)
        left[silent, early] = before[silent, early]

    stop = covered(model.columns, length)[1]
    _require_judged(stop - split)
    stages = [samples[:, split:stop] for samples in (before, linear, left)]
    before_db, linear_db, left_db = map(_power_db, stages)
    size = min(512, stop - split, length if quiet is None else quiet.shape[1])
    spectra = [_spectrum_db(samples, sample_rate_hz, size) for samples in stages]
    if quiet is None:
        # Noise fills the whole band evenly, and what is left of the echo mostly does not.
        noise_db = np.minimum(np.median(spectra[2], axis=1) + power_db(sample_rate_hz), left_db)
    else:
        noise_db = _power_db(quiet)
    return Cancellation(
        taps=canceller.taps,
        lead=canceller.lead,
        residual=given.like(left),
        depth_db=before_db - left_db,
        linear_depth_db=before_db - linear_db,
        noise_limit_db=before_db - noise_db,
        noise_measured=quiet is not None,
        delay=delay,
        order=model.order,
        n_weights=len(model.columns),
        block=block,
        canceller=canceller,
        freq_hz=np.fft.fftshift(np.fft.fftfreq(size, 1 / sample_rate_hz)),
        before_db=spectra[0],
        linear_db=spectra[1],
        after_db=spectra[2],
        noise_db=None if quiet is None else _spectrum_db(quiet, sample_rate_hz, size),
    )


def _require_room(taps: int, lead: int, n_observed: int, length: int) -> None:
    require_number("the number of taps", taps, 1, 4096)
    require_number("the lead", lead, 0, taps - 1)
    if length < (needed := SAMPLES_PER_UNKNOWN * taps * n_observed + taps):
        raise InputError(
            f"{taps * n_observed} taps need at least {needed} samples to train on, not {length}"
        )


def _require_judged(count: int) -> None:
    if count < _FEWEST_JUDGED:
        raise InputError("too few samples are left to judge on; train on a smaller share")


def _warn_of_silence(sent: ComplexArray, split: int) -> None:
    trained_db, judged_db = _power_db(sent[:, :split]).max(), _power_db(sent[:, split:]).max()
    if abs(trained_db - judged_db) > _SILENT_DB:
        part = "trained on" if trained_db < judged_db else "judged"
        warnings.warn(
            f"next to nothing was sent in the part that is {part}; move the split (--train) into "
            "the transmission",
            stacklevel=3,
        )


def _noise(noise: ArrayLike, n_receivers: int) -> ComplexArray:
    quiet = Samples.of(noise, "noise").channels
    if len(quiet) != n_receivers or quiet.shape[1] < _FEWEST_JUDGED:
        raise InputError(
            f"the noise needs {_FEWEST_JUDGED} samples or more for each of {n_receivers} "
            f"receivers, not the shape {quiet.shape}"
        )
    return quiet - quiet.mean(axis=1, keepdims=True)


def _holds_echo(before: ComplexArray, after: ComplexArray) -> bool:
    return bool((_power_db(before) - _power_db(after)).max() >= 0.2)


def _power_db(channels: ComplexArray) -> FloatArray:
    return power_db(np.array([np.mean(np.abs(each) ** 2) for each in channels]))


def _spectrum_db(channels: ComplexArray, rate_hz: float, size: int) -> FloatArray:
    spectra = [
        signal.welch(each, rate_hz, "blackmanharris", size, detrend=False, return_onesided=False)[1]
        for each in channels
    ]
    return power_db(np.fft.fftshift(spectra, axes=-1))
