"""Finding the delays, taps and distortion terms that a capture needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from rfsoc_star.algorithms.cancellation import selection
from rfsoc_star.algorithms.cancellation.model import (
    BLOCK,
    LEAKAGE,
    LINEAR,
    OFFSET,
    Column,
    Model,
    Sources,
    Term,
    Training,
)
from rfsoc_star.algorithms.cancellation.recording import CHUNK, Read, Span, blocks, known
from rfsoc_star.array.types import ComplexArray, FloatArray

MAX_ORDER = 11
# Each term that is tried, and at how many lags around one echo. Stronger terms need more.
_TRANSMITTER = {
    # The amplifier, and the same between the samples.
    **{Term(envelope=e): n for e, n in {2: 41, 4: 25, 6: 17, 8: 11, 10: 5}.items()},
    **{Term(envelope=e): n for e, n in {1: 17, 3: 11, 5: 7, 7: 3}.items()},
    **{Term(envelope=e, midway=True): n for e, n in {1: 5, 2: 13, 4: 9, 6: 5}.items()},
    # Its memory: the gain follows the envelope of the samples nearby.
    **{Term(envelope=e, skew=s): 7 for e in (1, 2, 4) for s in (-2, -1, 1, 2)},
    **{Term(envelope=2, skew=s): 3 for s in (-6, -4, -3, 3, 4, 6)},
    **{Term(2, 1, skew=s): 7 for s in (-2, -1, 1, 2)},
    # The mixer's image, and what the amplifier makes of it and of the carrier's leakage.
    Term(0, 1): 33,
    **{Term(p, c, e): 11 for p, c, e in ((0, 1, 2), (3, 0, 0), (2, 0, 0), (0, 0, 2))},
    **{
        Term(p, c, e): 5
        for p, c, e in ((0, 1, 4), (3, 0, 2), (0, 3, 0), (0, 2, 0), (2, 0, 2), (0, 0, 4))
    },
}
_RECEIVER = {
    **{Term(envelope=e): n for e, n in {1: 3, 2: 7, 3: 1, 4: 5, 6: 3}.items()},
    **{Term(p, c, e): 3 for p, c, e in ((0, 1, 0), (0, 0, 2), (2, 0, 0), (0, 2, 0), (0, 3, 0))},
}
_WINDOW = 49  # linear taps tried around each echo
_MAX_ECHOES = 6
# These four bound the memory and the time, whatever the channels and the record's length.
_MAX_TAPS, _MAX_COLUMNS = 1024, 1792
_SEARCH_SAMPLES, _CORRELATED_SAMPLES = 2**15, 2**17
_HELD_OUT_EVERY = 4
_PEAK_OVER_MEDIAN = 25  # of the correlation; noise seldom reaches it at any lag


@dataclass(frozen=True, eq=False)
class Found:
    """The best model, the best linear one and the strongest echo's lag.

    `spare` columns are the likeliest to be needed if the channel changes.
    """

    model: Model
    linear: Model
    delay: int | None
    spare: list[Column]


def search(training: Training, near: int, order: int, lags: range | None = None) -> Found:
    """Echoes are looked for about the delay `near`, and terms go up to `order`.

    Given `lags`, the linear taps are exactly those.
    """
    sources, n_sent = training.sources, training.sources.n_sent
    peaks = _peaks(sources.read, training.start - near, training.stop - near)
    training = replace(training, sources=(sources := replace(sources, peaks=peaks)))
    if lags is None:
        tried, columns, shares = _linear_taps(training, near)
    else:
        tried = [Column(LINEAR, source, lag) for source in range(n_sent) for lag in lags]
        columns, shares = _choose(training, [OFFSET], tried)
    strengths = dict(zip(columns[1:], shares[1:], strict=True))
    linear = training.fit(columns if lags is None else [OFFSET, *tried])

    echo = Model(linear.columns[1:], linear.weights[1:], peaks)
    heard_peaks = _peaks(partial(echo.echo, sources), training.start, training.stop, 2**20)
    sources = replace(sources, peaks=np.concatenate([peaks, heard_peaks]), linear=echo)
    training = replace(training, sources=sources)
    extra = [LEAKAGE] * bool(sources.carrier_offset)
    extra += _distortion(tried, strengths, n_sent, len(heard_peaks), order)
    extra = extra[: max(_MAX_COLUMNS - len(tried), 0)]
    chosen, _ = _choose(training, columns, sorted(set(tried) - set(columns)) + extra)
    model = training.fit(list(dict.fromkeys([*linear.columns, *chosen])))
    delay = max(strengths, key=strengths.__getitem__).lag if strengths else None
    return Found(model, linear, delay, tried + extra[: len(extra) // 5])


def _peaks(read: Read, start: int, stop: int, most: int = 2**23) -> FloatArray:
    spans = blocks(start, stop, CHUNK, most)
    peaks = np.max([np.abs(known(read(*span))).max(axis=1) for span in spans], axis=0)
    return np.where(peaks, peaks, 1.0)


def _linear_taps(training: Training, near: int) -> tuple[list[Column], list[Column], FloatArray]:
    """Open a window of taps at each echo, until what is left has none: (tried, chosen, shares)."""
    sources, length = training.sources, training.stop - training.start
    n_sources, budget = sources.n_sent, min(_MAX_TAPS, length // 2)
    half = max(min(_WINDOW, budget * 3 // 4 // n_sources, length // 8) // 2, 1)
    start, stop = _loudest(training)
    left = heard = training.heard(start, stop)
    tried = list[Column]()
    for _ in range(_MAX_ECHOES):
        echoes = _echoes(sources, known(left), start, near, tried)
        if not tried:  # a faint channel most likely shares the strongest one's delay
            everywhere = dict.fromkeys(range(n_sources), next(iter(echoes.values()), near))
            echoes = everywhere | echoes
        new = [
            column
            for source, lag in echoes.items()
            for step in range(-half, half + 1)
            if (column := Column(LINEAR, source, lag + step)) not in tried
        ]
        if tried and not (new := new[: max(budget - len(tried), 0)]):
            break
        choice = _choose(training, [OFFSET], tried + new)
        if tried and set(new).isdisjoint(choice[0]):
            break
        tried, (chosen, shares) = tried + new, choice
        left = heard - training.fit(chosen, _SEARCH_SAMPLES).echo(sources, start, stop)
        first, last = sources.covered(tried, start, stop)
        left[:, : first - start] = left[:, max(last - start, 0) :] = 0
    return tried, chosen, shares


def _loudest(training: Training) -> Span:
    """The stretch with the most power, since a capture may begin in silence."""
    spans = blocks(training.start, training.stop, _CORRELATED_SAMPLES, 2**23)
    return max(spans, key=lambda span: float(np.linalg.norm(known(training.heard(*span)))))


def _echoes(
    sources: Sources, left: ComplexArray, start: int, near: int, tried: list[Column]
) -> dict[int, int]:
    """Each source's lag of greatest correlation, if that stands out; the strongest first."""
    length = left.shape[1]
    size, furthest = fft.next_fast_len(2 * length), 3 * length // 4
    steps = np.arange(-furthest, furthest + 1)
    lags = near + steps
    spectra = fft.fft(left - left.mean(axis=1, keepdims=True), size)
    # A looped waveform fits at many lags, and one in the past needs no samples beyond the end.
    preference = np.where(steps < -_WINDOW, 0.5, 1)
    found = []
    for source in range(sources.n_sent):
        x = known(sources.rows([Column(LINEAR, source, near)], start, start + length)[:, 0])
        power = np.abs(fft.ifft(spectra * fft.fft(x - x.mean(), size).conj())[:, steps]) ** 2
        power /= length - np.abs(steps)  # so that noise is as high at every lag
        score = (power / (np.median(power, axis=1, keepdims=True) + 1e-300)).max(axis=0)
        score[np.isin(lags, [column.lag for column in tried if column.source == source])] = 0
        if score[best := (score * preference).argmax()] > _PEAK_OVER_MEDIAN:
            found.append((-score[best], source, int(lags[best])))
    return {source: lag for _, source, lag in sorted(found)}


def _distortion(
    tried: list[Column], strengths: dict[Column, float], n_sent: int, n_heard: int, order: int
) -> list[Column]:
    """The nonlinear columns to try, the likeliest first. They lie where the echo is strong."""
    ranked = []
    for source in sorted({column.source for column in strengths}):
        lags = np.array([column.lag for column in tried if column.source == source])
        nearness = [
            np.log2(share + 1e-300) - np.abs(lags - column.lag)
            for column, share in strengths.items()
            if column.source == source
        ]
        likeliest = lags[np.argsort(-np.max(nearness, axis=0), kind="stable")].tolist()
        for term, count in _TRANSMITTER.items():
            count = round(count * np.clip(len(lags) / _WINDOW, 1, 3))
            ranked += [
                ((rank + 1) / count, Column(term, source, lag))
                for rank, lag in enumerate(likeliest[:count])
            ]
    for source in range(n_sent, n_sent + n_heard):
        for term, count in _RECEIVER.items():
            ranked += [
                (abs(lag) / count, Column(term, source, lag))
                for lag in range(-(count // 2), count // 2 + 1)
            ]
    return [column for _, column in sorted(ranked) if column.term.order <= order]


def _choose(
    training: Training, kept: list[Column], others: list[Column]
) -> tuple[list[Column], FloatArray]:
    """`kept`, and those of the `others` that help on samples held out from the fit."""
    columns = kept + others
    start, stop = training.span(columns)
    # Held-out blocks lie between the fitted ones, so that drift favours no model.
    spans = blocks(start, stop, min(BLOCK // 2, (stop - start) // 16), _SEARCH_SAMPLES)
    held_out = spans[_HELD_OUT_EVERY // 2 :: _HELD_OUT_EVERY]
    parts = [span for span in spans if span not in held_out], held_out
    fitted, judged = (selection.gram(training.equations(columns, part)) for part in parts)
    # The first column is the offset's, all ones, so it counts the samples that were not missing.
    counts = round(fitted[0, 0].real), round(judged[0, 0].real)
    chosen, shares = selection.select(fitted, judged, counts, len(fitted) - len(columns), len(kept))
    return [columns[index] for index in chosen], shares
