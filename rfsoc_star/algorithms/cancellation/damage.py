"""Samples that nothing can be learnt from: NaN, zeros in place of lost ones, and clipped ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.algorithms.cancellation.recording import (
    CHUNK,
    Recording,
    Span,
    blocks,
    complete,
    joined,
)
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray
from rfsoc_star.errors import InputError

_FEWEST_ZEROS, _FEWEST_CLIPPED = 16, 4


@dataclass(frozen=True)
class Missing:
    """How many samples are NaN or infinite, where the first is, and the runs of zeros."""

    count: int
    first: int
    zeros: tuple[Span, ...]

    @classmethod
    def of(cls, record: Recording, name: str) -> Missing:
        count, first, edges, silent = 0, record.length, [], False
        for start, stop in blocks(0, record.length, CHUNK):
            samples = record.read(start, stop)
            if (bad := np.flatnonzero(~np.isfinite(samples).all(axis=0))).size:
                count, first = count + len(bad), min(first, start + int(bad[0]))
            is_zero = np.append(silent, ~samples.any(axis=0))
            edges.append(start + np.flatnonzero(is_zero[1:] != is_zero[:-1]))
            silent = is_zero[-1]
        if count == record.length:
            raise InputError(f"the {name} samples are all NaN or infinity")
        runs = np.concatenate([*edges, np.full(int(silent), record.length)]).reshape(-1, 2)
        runs = runs[runs[:, 1] - runs[:, 0] >= _FEWEST_ZEROS]
        return cls(count, first, tuple((start, stop) for start, stop in runs.tolist()))

    def marked(self, record: Recording) -> Recording:
        """With NaN for infinity, which arithmetic passes on quietly, and for the runs of zeros."""

        def finite(start: int, stop: int) -> ComplexArray:
            return np.where(np.isfinite(samples := record.read(start, stop)), samples, np.nan)

        read = finite if self.count else record.read
        if self.zeros:
            edges = [0, *(edge for run in self.zeros for edge in run), record.length]
            pieces = [(a, b, 0, read) for a, b in zip(edges[::2], edges[1::2], strict=True)]
            read = joined(record.n_channels, pieces, np.nan)
        return replace(record, read=read)


def find_missing(sent: Recording, heard: Recording) -> tuple[Missing, Missing]:
    """Zeros count only within the received samples, and only if the transmitter never pauses."""
    unsent, unheard = Missing.of(sent, "observed"), Missing.of(heard, "received")
    inner = (run for run in unheard.zeros if run[0] > 0 and run[1] < heard.length)
    return replace(unsent, zeros=()), replace(unheard, zeros=() if unsent.zeros else tuple(inner))


@dataclass(frozen=True, eq=False)
class Clipping:
    """The limits of I and Q, shape (receivers, 1), and the share of each one's samples at them."""

    low: FloatArray
    high: FloatArray
    shares: FloatArray

    @classmethod
    def of(cls, heard: Recording) -> Clipping | None:
        spans = blocks(0, heard.length, 4096, 2**20 // heard.n_channels)
        (samples,) = complete(np.hstack([heard.read(*span) for span in spans]))
        if not samples.size:
            return None
        limits = np.array([_limits(each) for each in samples])
        found = cls(limits[:, :1], limits[:, 1:], np.zeros(0))
        shares = found.reached(samples).mean(axis=1)
        return replace(found, shares=shares) if shares.any() else None

    def reached(self, samples: ComplexArray) -> BoolArray:
        i, q = samples.real, samples.imag
        return (np.maximum(i, q) >= self.high) | (np.minimum(i, q) <= self.low)

    def limited(self, samples: ComplexArray) -> ComplexArray:
        i, q = (np.clip(part, self.low, self.high) for part in (samples.real, samples.imag))
        return i + 1j * q


def _limits(samples: ComplexArray) -> tuple[float, float]:
    """The lowest and the highest value, each if samples pile up at it, and otherwise infinite."""
    limits = []
    for signed in (-samples, samples):
        level = np.maximum(signed.real, signed.imag)
        top = level.max()
        below = level[level < top]
        # A waveform with no noise also repeats its peak, but then in both I and Q.
        is_piled = len(np.unique(signed[level == top])) >= _FEWEST_CLIPPED
        near, further = ((below > top - abs(top) * part).sum() for part in (0.02, 0.2))
        is_piled &= len(level) - len(below) > max(near, further / 10) and further > 0
        limits.append(top if is_piled and len(np.unique(below[:4096])) > 16 else np.inf)
    return -limits[0], limits[1]
