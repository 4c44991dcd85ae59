"""Finding the delays, taps and distortion terms that a capture needs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rfsoc_star.algorithms.cancellation import regression
from rfsoc_star.algorithms.cancellation.model import (
    BLOCK,
    LINEAR,
    OFFSET,
    Column,
    Model,
    Sources,
    Term,
    blocks,
    covered,
)
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError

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
_SEARCH_SAMPLES, _FIT_SAMPLES = 2**15, 2**18
_HELD_OUT_EVERY = 4
_PEAK_OVER_MEDIAN = 25  # of the correlation; noise seldom reaches it at any lag


@dataclass(frozen=True, eq=False)
class Found:
    """The best model, the best linear one and the strongest echo's lag.

    `spare` columns are the likeliest to be needed if the channel changes.
    """

    model: Model
    linear: Model
    sources: Sources
    delay: int | None
    spare: list[Column]


def search(sent: ComplexArray, heard: ComplexArray, order: int, lags: range | None = None) -> Found:
    """Fit the first samples of `sent` to `heard`, which holds the training samples alone.

    Terms go up to `order`. Given `lags`, the linear taps are exactly those.
    """
    sources = Sources.of(sent, _peaks(sent[:, : heard.shape[1]]))
    if lags is None:
        tried, columns, shares = _linear_taps(sources, heard)
    else:
        tried = [Column(LINEAR, source, lag) for source in range(len(sent)) for lag in lags]
        columns, shares = _choose(sources, heard, [OFFSET], tried)
    strengths = dict(zip(columns[1:], shares[1:], strict=True))
    linear = _fit(sources, heard, columns if lags is None else [OFFSET, *tried])

    echo = Model(linear.columns[1:], linear.weights[1:], linear.peaks)
    sources = sources.with_echoes(echo, _peaks(echo.echo(sources, 0, heard.shape[1])))
    extra = _distortion(tried, strengths, len(sent), len(heard), order)
    extra = extra[: max(_MAX_COLUMNS - len(tried), 0)]
    chosen, _ = _choose(sources, heard, columns, sorted(set(tried) - set(columns)) + extra)
    model = _fit(sources, heard, list(dict.fromkeys([*linear.columns, *chosen])), echo)
    delay = max(strengths, key=strengths.__getitem__).lag if strengths else None
    return Found(model, linear, sources, delay, tried + extra[: len(extra) // 5])


def _peaks(signals: ComplexArray) -> FloatArray:
    return np.array([np.abs(each).max() or 1.0 for each in signals])


def _linear_taps(
    sources: Sources, heard: ComplexArray
) -> tuple[list[Column], list[Column], FloatArray]:
    """Open a window of taps at each echo, until what is left has none: (tried, chosen, shares)."""
    n_sources = len(sources.signals)
    budget = min(_MAX_TAPS, heard.shape[1] // 2)
    half = max(min(_WINDOW, budget * 3 // 4 // n_sources, heard.shape[1] // 8) // 2, 1)
    start, stop = _loudest(heard, max(2**14, 2**22 // (n_sources * len(heard))))
    left, tried = heard[:, start:stop], list[Column]()
    for _ in range(_MAX_ECHOES):
        echoes = _echoes(sources, left, start, tried)
        if not tried:  # a faint channel most likely shares the strongest one's delay
            everywhere = dict.fromkeys(range(n_sources), next(iter(echoes.values()), 0))
            echoes = everywhere | echoes
        new = [
            column
            for source, lag in echoes.items()
            for step in range(-half, half + 1)
            if (column := Column(LINEAR, source, lag + step)) not in tried
        ]
        if tried and not (new := new[: max(budget - len(tried), 0)]):
            break
        selection = _choose(sources, heard, [OFFSET], tried + new)
        if tried and set(new).isdisjoint(selection[0]):
            break
        tried, (chosen, shares) = tried + new, selection
        model = _fit(sources, heard, chosen, most=_SEARCH_SAMPLES)
        left = heard[:, start:stop] - model.echo(sources, start, stop)
        first, last = covered(tried, sources.length)
        left[:, : max(first - start, 0)] = left[:, max(last - start, 0) :] = 0
    return tried, chosen, shares


def _loudest(heard: ComplexArray, length: int) -> tuple[int, int]:
    """The stretch with the most power, since a capture may begin in silence."""
    length = min(length, heard.shape[1])
    energy = np.cumsum(np.append(0, sum(np.abs(each) ** 2 for each in heard)))
    start = int((energy[length:] - energy[:-length]).argmax())
    return start, start + length


def _echoes(
    sources: Sources, left: ComplexArray, start: int, tried: list[Column]
) -> dict[int, int]:
    """Each source's lag of greatest correlation, if that stands out; the strongest first."""
    length = left.shape[1]
    size, furthest = fft.next_fast_len(2 * length), 3 * length // 4
    lags = np.arange(-furthest, furthest + 1)
    spectra = fft.fft(left - left.mean(axis=1, keepdims=True), size)
    # A looped waveform fits at many lags, and one in the past needs no samples beyond the end.
    preference = np.where(lags < -_WINDOW, 0.5, 1)
    found = []
    for source in range(len(sources.signals)):
        x = sources.rows([Column(LINEAR, source, 0)], start, start + length)[:, 0]
        power = np.abs(fft.ifft(spectra * fft.fft(x - x.mean(), size).conj())[:, lags]) ** 2
        power /= length - np.abs(lags)  # so that noise is as high at every lag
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
    sources: Sources, heard: ComplexArray, kept: list[Column], others: list[Column]
) -> tuple[list[Column], FloatArray]:
    """`kept`, and those of the `others` that help on samples held out from the fit."""
    columns = kept + others
    start, stop = _training(sources, heard, columns)
    # Held-out blocks lie between the fitted ones, so that drift favours no model.
    spans = blocks(start, stop, min(BLOCK // 2, (stop - start) // 16), _SEARCH_SAMPLES)
    held_out = spans[_HELD_OUT_EVERY // 2 :: _HELD_OUT_EVERY]
    parts = [span for span in spans if span not in held_out], held_out
    fitted, judged = (regression.gram(_equations(sources, heard, columns, p)) for p in parts)
    n_fitted, n_judged = (sum(last - first for first, last in part) for part in parts)
    chosen, shares = regression.select(fitted, judged, (n_fitted, n_judged), len(heard), len(kept))
    return [columns[index] for index in chosen], shares


def _fit(
    sources: Sources,
    heard: ComplexArray,
    columns: list[Column],
    linear: Model | None = None,
    most: int = _FIT_SAMPLES,
) -> Model:
    spans = blocks(*_training(sources, heard, columns), most=most)
    equations = _equations(sources, heard, columns, spans)
    weights = regression.least_squares(equations, regularised=True)
    return Model(tuple(columns), weights, sources.peaks, linear)


def _training(sources: Sources, heard: ComplexArray, columns: list[Column]) -> tuple[int, int]:
    start, stop = covered(columns, sources.length)
    stop = min(stop, heard.shape[1])
    if stop - start < 16:
        raise InputError(f"{heard.shape[1]} are too few samples to train on")
    return start, stop


def _equations(
    sources: Sources, heard: ComplexArray, columns: list[Column], spans: Sequence[tuple[int, int]]
) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    for start, stop in spans:
        yield sources.rows(columns, start, stop), heard[:, start:stop].T
