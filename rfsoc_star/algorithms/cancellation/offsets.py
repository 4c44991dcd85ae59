"""The last digits of the carrier and clock offsets, from what a fitted model leaves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.cancellation.alignment import Alignment
from rfsoc_star.algorithms.cancellation.model import Model, Sources, Training
from rfsoc_star.algorithms.cancellation.recording import blocks, complete
from rfsoc_star.array.types import ComplexArray, FloatArray

_REACH = 24
_STEPS = np.arange(-_REACH, _REACH + 1)
_DERIVATIVE = (-1.0) ** _STEPS / np.where(_STEPS, _STEPS, np.inf) * np.kaiser(len(_STEPS), 5)
_CHUNKS, _MOST_SAMPLES = 16, 2**16
# The share of what is left that an offset must remove to be believed, and then to be improved.
_NEW, _KNOWN = 0.01, 0.001
_OVER_CHANCE = 30
_CARRIER, _CLOCK = 2, 3  # their columns
_STEADY = 0.9  # the share of the chunks' wandering that a new offset must account for


def slope(
    model: Model, sources: Sources, start: int, stop: int
) -> tuple[ComplexArray, ComplexArray]:
    """The echo with no DC, and its change if the sent samples came one sample sooner."""
    echo = model.echo(sources, start - _REACH, stop + _REACH) - model.offset
    derivative = _DERIVATIVE * np.exp(2j * np.pi * sources.carrier_offset * _STEPS)
    return echo[:, _REACH:-_REACH], np.array([np.convolve(e, derivative, "valid") for e in echo])


def refined(alignment: Alignment, model: Model, training: Training) -> Alignment | None:
    """One Gauss–Newton step on the offsets that are there. None if that would gain nothing."""
    first, last = training.span(model.columns)
    size = max(min(last - first, _MOST_SAMPLES) // _CHUNKS, 1)
    chunks = []  # each has the columns: phase, delay, their growth in time, and the error
    for start, stop in blocks(first, last, size, _MOST_SAMPLES):
        echo, change = slope(model, training.sources, start, stop)
        time = (np.arange(start, stop) - (first + last) / 2) / (last - first)
        error = training.heard(start, stop) - model.offset - echo
        columns = complete(1j * echo, change, 1j * echo * time, change * time, error)
        chunks.append(np.array([np.append(each.real, each.imag) for each in columns]))
    grams = [chunk @ chunk.T for chunk in chunks]
    gram, count = np.sum(grams, axis=0), sum(chunk.shape[1] for chunk in chunks) / 2
    still = _left(gram, [])[0]
    if still <= 1e-14 * gram[0, 0]:  # only rounding is left
        return None

    # Each offset as the radians or the samples that it comes to over the training.
    scales = {_CARRIER: 2 * np.pi * (last - first), _CLOCK: last - first}
    had = {_CARRIER: alignment.carrier_offset, _CLOCK: alignment.clock_offset}
    chosen, left = list[int](), still
    # For a tone the two offsets look alike, and the carrier's is the likelier.
    for index in sorted(had, key=lambda i: _left(gram, [i])[0] * (1.1 if i == _CLOCK else 1)):
        fewer = _left(gram, [*chosen, index])[0]
        if left - fewer > left * (_KNOWN if had[index] else _NEW + _OVER_CHANCE / count):
            chosen, left = [*chosen, index], fewer
    # A reflector that moves leaves more towards both ends, whatever each chunk's phase and delay.
    rest = np.array([_left(each, [])[0] for each in grams])
    wandering = still * (1 - 2 * len(grams) / count) - rest.sum()
    bowl = np.linspace(-1, 1, len(rest)) ** 2
    if still - left < max(_STEADY * wandering, np.polyfit(bowl, rest, 1)[0] * bowl.sum()):
        chosen = [index for index in chosen if had[index]]
    if not chosen:
        return None
    # An offset that is already known moves with the others, or they would take up its error.
    chosen = sorted({*chosen, *(index for index in had if had[index])})
    left, steps = _left(gram, chosen)
    for index, step in zip(chosen, steps, strict=True):
        total = had[index] * scales[index] + step
        is_there = total**2 * gram[index, index] > left * _OVER_CHANCE / count
        had[index] = float(total / scales[index]) if is_there else 0.0
    return replace(alignment, carrier_offset=had[_CARRIER], clock_offset=had[_CLOCK])


def _left(gram: FloatArray, offsets: Sequence[int]) -> tuple[float, FloatArray]:
    """The energy that a phase, a delay and these offsets leave of the error, and the offsets."""
    columns = [0, 1, *offsets]
    weights = np.linalg.lstsq(gram[np.ix_(columns, columns)], gram[columns, -1], rcond=1e-9)[0]
    return float(gram[-1, -1] - gram[columns, -1] @ weights), weights[2:].astype(float)
