"""The powers and spectra of a stretch of samples, gathered block by block."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from rfsoc_star.algorithms.cancellation.recording import CHUNK, Span, blocks, complete
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.units import power_db

SAMPLED = 16 * CHUNK  # enough for any level that is not one of the result's figures
_PIECE = 128  # samples over which a wandering gain is taken as constant
_SPECTRUM_CHUNKS = 16


@dataclass(frozen=True, eq=False)
class Levels:
    """Of several stages, from what was received to what is left, less the missing samples.

    Attributes
    ----------
    count : how many samples there were.
    power_db : shape (stages, receivers).
    spectra_db : shape (stages, receivers, bins), per cycle per sample.
    wandering : for each receiver, the share of what is left that a gain for each piece removes.
    starts, left : the first sample of each short piece, and the power that is left in it.
    """

    count: int
    power_db: FloatArray
    spectra_db: FloatArray
    wandering: FloatArray
    starts: IntArray
    left: FloatArray

    @classmethod
    def of(
        cls,
        stages: Callable[[int, int], Sequence[ComplexArray]],
        span: Span,
        bins: int,
        most: float = np.inf,
    ) -> Levels | None:
        """Over about `most` samples. None if too few are there for `bins`."""
        spans = blocks(*span, CHUNK, most)
        count, energies, removable, starts, powers, weights = 0, [], [], [], [], []
        spectra = list[FloatArray]()
        for number, (start, stop) in enumerate(spans):
            time, *parts = complete(np.arange(start, stop)[None], *stages(start, stop))
            samples = np.array(parts)
            count += time.size
            energies.append(_energy(samples))
            whole = time.size // _PIECE * _PIECE
            shape = samples.shape[1], whole // _PIECE, _PIECE
            heard, left = (samples[stage, :, :whole].reshape(shape) for stage in (0, -1))
            along = np.abs(((echo := heard - left).conj() * left).sum(axis=2)) ** 2
            removable.append((along / (_energy(echo) + 1e-300)).sum(axis=1))
            starts.append(time[0, :whole:_PIECE].copy())
            powers.append(_energy(left).sum(axis=0) / _PIECE)
            is_due = len(spectra) * len(spans) <= number * _SPECTRUM_CHUNKS
            if is_due and time.size >= bins:
                spectra.append(_spectrum(samples, bins))
                weights.append(time.size)
        if not spectra:
            return None
        total = np.sum(energies, axis=0)
        return cls(
            count,
            power_db(total / count),
            power_db(np.average(spectra, axis=0, weights=weights)),
            np.sum(removable, axis=0) / (total[-1] + 1e-300),
            np.concatenate(starts),
            np.concatenate(powers),
        )

    @property
    def floor_db(self) -> FloatArray:
        """Noise fills the whole band evenly, and what is left of the echo mostly does not."""
        return np.minimum(np.median(self.spectra_db[-1], axis=1), self.power_db[-1])


def _energy(samples: ComplexArray) -> FloatArray:
    parts = np.ascontiguousarray(samples).view(float)
    return np.einsum("...n,...n->...", parts, parts)


def _spectrum(samples: ComplexArray, bins: int) -> FloatArray:
    """Welch's method. SciPy's own loops over the segments, and takes ten times as long."""
    window = signal.get_window("blackmanharris", bins)
    segments = np.lib.stride_tricks.sliding_window_view(samples, bins, axis=-1)
    spectra = fft.fft(segments[..., :: bins - bins // 2, :] * window)
    return fft.fftshift((np.abs(spectra) ** 2).mean(axis=-2), axes=-1) / (window @ window)
