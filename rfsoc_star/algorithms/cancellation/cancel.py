"""Digital self-interference cancellation: line two recordings up, fit, subtract and judge."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.algorithms.cancellation import notes
from rfsoc_star.algorithms.cancellation.alignment import Alignment
from rfsoc_star.algorithms.cancellation.canceller import TAPS, Canceller, lags_of, less
from rfsoc_star.algorithms.cancellation.capture import FEWEST_JUDGED, Capture, line_up
from rfsoc_star.algorithms.cancellation.figures import SAMPLED, Levels
from rfsoc_star.algorithms.cancellation.fitting import best_fit, require_judged
from rfsoc_star.algorithms.cancellation.recording import (
    Read,
    Recording,
    as_recording,
    blocks,
    common_rate,
    complete,
    known,
    paired,
    without_gaps,
)
from rfsoc_star.algorithms.cancellation.result import Cancellation
from rfsoc_star.algorithms.cancellation.search import MAX_ORDER
from rfsoc_star.errors import InputError
from rfsoc_star.units import power_db, require_number

_BINS = 512
_SILENT_DB, _LEAST_ECHO_DB = 25, 0.2
_OVERFITTED_DB = 3  # the most by which a fit takes its own samples under their noise


def cancel(
    observed: ArrayLike | Recording,
    received: ArrayLike | Recording,
    *,
    taps: int | None = None,
    lead: int | None = None,
    order: int | None = None,
    train: float = 0.5,
    block: int | None = None,
    noise: ArrayLike | Recording | None = None,
    sample_rate_hz: float | None = None,
) -> Cancellation:
    """Subtract a transmitter's echo from received samples: digital self-interference cancellation.

    It fits on the first samples, cancels them all, and judges on those that the fit never saw. By
    default it finds the delay, the taps, the DC offset, the I/Q imbalance and the amplifier's
    distortion from the training samples. It allows for dropped, missing and clipped samples, a
    carrier or clock offset and an inverted spectrum, and warns of each.

    Parameters
    ----------
    observed, received : array_like or Recording
        The baseband samples that were sent and received, at one rate, of shape (samples,),
        (channels, samples) or (samples, channels). They may differ in length, and `observed` may be
        one period of a loop. Integers are read as interleaved I and Q, and two real columns as I
        and Q.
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
    noise : array_like or Recording, optional
        Samples of each receiver with the transmitter off, to show the limit that noise sets.
    sample_rate_hz : float, optional
        The sample rate, which only scales the spectra and the carrier offset. By default it is the
        one that the recordings state.

    Returns
    -------
    Cancellation
        The cancelled samples, the depth of cancellation and the spectra.

    Raises
    ------
    InputError
        If the records are too short to fit and to judge on, or state different rates.
    """
    require_number("the share to train on", train, 0.01, 0.99)
    if order is not None:
        require_number("the order", order, 1, MAX_ORDER)
    if block is not None:
        require_number("the block's length", block, 16, 2**16)
    sent, heard = paired(observed, received)
    quiet = None if noise is None else _noise(noise, heard.n_channels)
    stated_hz = common_rate([sent, heard, *filter(None, [quiet])])
    if (rate_hz := stated_hz if sample_rate_hz is None else sample_rate_hz) is not None:
        require_number("the sample rate (Hz)", rate_hz, 1e-9)
    capture, lags = line_up(sent, heard, train), None
    if taps is not None or lead is not None:
        taps = TAPS if taps is None else taps
        lags = lags_of(taps, lead or 0, sent.n_channels, capture.split - capture.start)
    require_judged(capture.stop - capture.split)
    sent_db = _sent_db(capture)
    fit, unsteady = best_fit(capture, lags, order, block)

    start, stop = fit.judged
    bins = min(_BINS, stop - start, quiet.length if quiet else _BINS)
    while not (judged := Levels.of(fit.stages, fit.judged, bins)):
        require_judged(bins := bins // 2)  # most of them are missing
    trained = Levels.of(fit.stages, fit.trained, FEWEST_JUDGED, SAMPLED) or judged
    before_db, linear_db, left_db = judged.power_db
    silence = _silence(quiet, bins) if quiet else None
    # A signal or a fault that arrives after the training is not noise.
    noise_db = np.minimum(judged.floor_db, trained.power_db[-1] + _OVERFITTED_DB)

    timing, delay = replace(capture.timing, alignment=fit.alignment), fit.delay
    corrections = [*capture.notes(), *notes.on_timing(timing, sent.length, rate_hz)]
    limits = list(notes.on_limits(timing, trained, judged, bool(block), capture.as_received))
    if (trained.power_db[0] - trained.power_db[1:]).max() < _LEAST_ECHO_DB:
        cause = notes.on_unsteady(unsteady) if unsteady else notes.no_echo(None if order else lags)
        limits, delay = [cause], None
        warnings.warn(limits[0], stacklevel=2)
    elif timing.is_sharp and (delay or 0) < 0 and before_db.max() > sent_db + 3:
        limits.append(notes.MAY_BE_SWAPPED)
    for note in corrections:
        warnings.warn(note, notes.Correction, stacklevel=2)

    gaps, plain = timing.received_gaps, bool(lags and order is None)
    residual = less(heard, without_gaps(fit.echo, heard.n_channels, gaps))
    canceller = Canceller(
        *fit.latest.filter(sent.n_channels),
        None if plain else fit.latest,
        None if replace(fit.alignment, pivot=0) == Alignment() else fit.alignment,
    )
    spectra_db = judged.spectra_db - power_db(rate_hz or 1)
    return Cancellation(
        taps=canceller.taps,
        lead=canceller.lead,
        residual=residual if isinstance(received, Recording) else np.asarray(residual),
        depth_db=before_db - left_db,
        linear_depth_db=before_db - linear_db,
        noise_limit_db=before_db - (silence.power_db[0] if silence else noise_db),
        noise_measured=silence is not None,
        delay=delay,
        order=fit.latest.order,
        n_weights=len(fit.latest.columns),
        block=block,
        canceller=canceller,
        freq_hz=np.fft.fftshift(np.fft.fftfreq(bins, 1 / (rate_hz or 1))),
        before_db=spectra_db[0],
        linear_db=spectra_db[1],
        after_db=spectra_db[2],
        noise_db=silence.spectra_db[0] - power_db(rate_hz or 1) if silence else None,
        sample_rate_hz=rate_hz,
        inverted=fit.alignment.inverted,
        looped=fit.alignment.looped,
        carrier_offset_hz=fit.alignment.carrier_offset * (rate_hz or 1),
        clock_offset_ppm=fit.alignment.clock_offset * 1e6,
        dropped=np.array(gaps) if gaps else None,
        notes=(*corrections, *limits),
    )


def _sent_db(capture: Capture) -> float:
    """The strongest transmitter's power in the judged part. It warns if either part is silent."""
    read, delay = capture.training(capture.timing.alignment).sources.read, capture.timing.delay
    trained_db, judged_db = (
        _mean_db(read, start - delay, stop - delay)
        for start, stop in ((capture.start, capture.split), (capture.split, capture.stop))
    )
    if abs(trained_db - judged_db) > _SILENT_DB:
        part = "trained on" if trained_db < judged_db else "judged"
        warnings.warn(
            f"next to nothing was sent in the part that is {part}; move the split (--train) into "
            "the transmission",
            stacklevel=3,
        )
    return judged_db


def _mean_db(read: Read, start: int, stop: int) -> float:
    spans = blocks(start, stop, 4096, SAMPLED)
    powers = [np.mean(np.abs(known(read(*span))) ** 2, axis=1) for span in spans]
    return float(power_db(np.mean(powers, axis=0).max()))


def _noise(noise: ArrayLike | Recording, n_receivers: int) -> Recording:
    """Its first samples, less the missing ones and their mean."""
    quiet = as_recording(noise, "noise")
    (samples,) = complete(quiet.read(0, min(quiet.length, SAMPLED)))
    if len(samples) != n_receivers or samples.shape[1] < FEWEST_JUDGED:
        raise InputError(
            f"the noise needs {FEWEST_JUDGED} samples or more for each of {n_receivers} "
            f"receivers, not the shape {samples.shape}"
        )
    samples = samples - samples.mean(axis=1, keepdims=True)
    return replace(quiet, read=lambda start, stop: samples[:, start:stop], shape=samples.shape)


def _silence(quiet: Recording, bins: int) -> Levels | None:
    return Levels.of(lambda start, stop: [quiet.read(start, stop)], (0, quiet.length), bins)
