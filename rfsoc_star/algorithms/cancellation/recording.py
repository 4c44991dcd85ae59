"""Samples that are read a stretch at a time, so that memory does not grow with their number."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency

Read = Callable[[int, int], ComplexArray]
"""Gives the samples from a start to a stop, shape (channels, samples)."""
Span = tuple[int, int]
CHUNK = 2**16  # samples that are held at once on a pass through a recording


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples that stay in their file until they are needed, as `read_samples` gives them.

    ``numpy.asarray(recording)`` loads them all, and ``recording.read(start, stop)`` a stretch.

    Attributes
    ----------
    read : callable
        Takes a start and a stop between 0 and `length`, and gives a complex array of shape
        (channels, samples).
    shape : tuple of int
        The shape of the whole array, with I and Q joined. The longer axis is time.
    sample_rate_hz : float or None
        The sample rate, if the file states it.
    integer_zero : float or None
        For a plain array of integers, the value that stands for zero. `cancel` takes such
        numbers as interleaved I and Q, unless the other recording has as many samples.
    """

    read: Read
    shape: tuple[int, ...]
    sample_rate_hz: float | None = None
    integer_zero: float | None = None

    @property
    def length(self) -> int:
        """The number of samples in each channel."""
        return max(self.shape)

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return math.prod(self.shape) // self.length

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        channels = np.empty((self.n_channels, self.length), dtype or complex)
        for start, stop in blocks(0, self.length, CHUNK):
            channels[:, start:stop] = self.read(start, stop)
        return channels.T if is_time_first(self.shape) else channels.reshape(self.shape)

    def __repr__(self) -> str:
        return f"Recording({self.n_channels} × {self.length} samples)"


def is_time_first(shape: tuple[int, ...]) -> bool:
    return len(shape) > 1 and shape[0] > shape[1]


def blocks(start: int, stop: int, size: int, most: float = np.inf) -> list[Span]:
    """Starts and stops of blocks, evenly thinned to about `most` samples in all."""
    step = max(size, int(size * (stop - start) / most))
    return [(first, min(first + size, stop)) for first in range(start, stop, step)]


def from_array(values: Any, name: str) -> Recording:
    """Of anything with a shape, a dtype and slices. Real numbers in a last axis of two are I, Q."""
    if values.dtype.kind not in "biufc" or not math.prod(values.shape):
        hint = "; open a file with read_samples" * (values.dtype.kind in "UO")
        raise InputError(f"the {name} samples must be an array of numbers, and not empty{hint}")
    zero = np.iinfo(values.dtype).max / 2 if values.dtype.kind == "u" else 0.0
    has_pairs = values.dtype.kind != "c" and len(values.shape) > 1 and values.shape[-1] == 2
    shape = values.shape[:-1] if has_pairs else values.shape
    if len(shape) not in (1, 2):
        raise InputError(
            f"the {name} samples must be (samples,) or (channels, samples), not {shape}"
        )
    if has_pairs:
        _warn_of_pairs(f"the {name} samples' two columns are read as I and Q")
    across = len(shape) == 2 and not is_time_first(shape)

    def read(start: int, stop: int) -> ComplexArray:
        part = values[:, start:stop] if across else values[start:stop]
        if has_pairs:
            part = np.ascontiguousarray(part, float).view(complex)[..., 0] - zero * (1 + 1j)
        return np.array(part if across else part.T, complex, order="C", ndmin=2)

    may_alternate = values.dtype.kind in "iu" and not has_pairs
    return Recording(read, shape, integer_zero=zero if may_alternate else None)


def as_recording(given: ArrayLike | Recording, name: str, length: int | None = None) -> Recording:
    """Integers are interleaved I and Q, unless there are `length` of them as they stand."""
    record = given if isinstance(given, Recording) else from_array(np.asarray(given), name)
    if (zero := record.integer_zero) is None or record.length == length:
        return record
    if record.length % 2:
        raise InputError(
            f"the {name} samples are an odd number of integers, so not interleaved I and "
            "Q; if they are real samples, save them as complex numbers"
        )
    _warn_of_pairs(f"the {name} samples are integers, so they are read as interleaved I and Q")

    def read(start: int, stop: int) -> ComplexArray:
        return (record.read(2 * start, 2 * stop).real - zero).view(complex)

    return replace(_resized(record, read, record.length // 2), integer_zero=None)


def paired(
    observed: ArrayLike | Recording, received: ArrayLike | Recording
) -> tuple[Recording, Recording]:
    sent, heard = (
        each if isinstance(each, Recording) else from_array(np.asarray(each), name)
        for each, name in ((observed, "observed"), (received, "received"))
    )
    certain = next((each.length for each in (sent, heard) if each.integer_zero is None), None)
    return as_recording(sent, "observed", certain), as_recording(heard, "received", certain)


def _warn_of_pairs(note: str) -> None:
    warnings.warn(f"{note}; if they are real samples, save them as complex numbers", stacklevel=5)


def _resized(record: Recording, read: Read, length: int) -> Recording:
    shape = list(record.shape)
    shape[0 if is_time_first(record.shape) else -1] = length
    return replace(record, read=read, shape=tuple(shape))


def picked(record: Recording, channels: list[int]) -> Recording:
    shape = (len(channels), record.length)[:: -1 if is_time_first(record.shape) else 1]
    return replace(
        record,
        read=lambda start, stop: record.read(start, stop)[channels],
        shape=shape if len(channels) > 1 else (record.length,),
    )


def stacked(records: Sequence[Recording]) -> Recording:
    """As the channels of one recording, which ends with the shortest."""
    if len(records) == 1:
        return records[0]
    shape = sum(each.n_channels for each in records), min(each.length for each in records)
    return Recording(
        lambda start, stop: np.vstack([each.read(start, stop) for each in records]),
        shape,
        common_rate(records),
    )


def common_rate(records: Sequence[Recording]) -> float | None:
    stated = sorted({each.sample_rate_hz for each in records if each.sample_rate_hz})
    # A WAV file holds whole hertz, and a slight difference is found as a clock offset.
    if stated and stated[-1] > stated[0] * (1 + 1e-4):
        rates = " and ".join(map(format_frequency, stated))
        raise InputError(f"the files were sampled at {rates}; resample them to one rate")
    return next(iter(stated), None)


def padded(record: Recording, fill: complex = 0) -> Read:
    """Reads any stretch, with `fill` beyond the ends."""
    return joined(record.n_channels, [(0, record.length, 0, record.read)], fill)


def joined(n_channels: int, pieces: Sequence[tuple[Any, Any, int, Read]], fill: complex) -> Read:
    """Each piece is a start, a stop, what to add to an index there, and what to read it from.

    They are in order and do not overlap. Samples that none holds are `fill`.
    """
    stops = np.array([piece[1] for piece in pieces])

    def read(start: int, stop: int) -> ComplexArray:
        samples = np.full((n_channels, stop - start), fill, complex)
        for index in range(np.searchsorted(stops, start, "right"), len(pieces)):
            low, high, shift, source = pieces[index]
            if (first := max(start, low)) >= stop:
                break
            if (last := min(stop, high)) > first:
                samples[:, first - start : last - start] = source(first + shift, last + shift)
        return samples

    return read


def with_gaps(read: Read, n_channels: int, gaps: Sequence[Span], margin: int = 0) -> Read:
    """Put `count` NaN before each sample `at`, for gaps of (at, count), and `margin` about them."""
    pieces, start, added = [], -math.inf, 0
    for at, count in gaps:
        pieces.append((start, at + added - margin, -added, read))
        added += count
        start = at + added + margin
    return joined(n_channels, [*pieces, (start, math.inf, -added, read)], np.nan) if gaps else read


def without_gaps(read: Read, n_channels: int, gaps: Sequence[Span]) -> Read:
    """The inverse of `with_gaps`."""
    starts, added = [0, *(at for at, _ in gaps)], np.cumsum([0, *(count for _, count in gaps)])
    bounds = zip(starts, [*starts[1:], math.inf], added.tolist(), strict=True)
    return joined(n_channels, [(*each, read) for each in bounds], np.nan) if gaps else read


def known(samples: ComplexArray) -> ComplexArray:
    """With zero for what is missing."""
    return np.where(np.isfinite(samples), samples, 0)


def complete(*stages: np.ndarray) -> list[np.ndarray]:
    """Each of shape (channels, samples), less the instants at which any lacks a sample."""
    whole = np.isfinite(sum(each.sum(axis=0) for each in stages))
    return list(stages) if whole.all() else [each[:, whole] for each in stages]
