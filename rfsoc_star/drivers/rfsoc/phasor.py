"""From a capture's int16 samples to the phasor at 0 Hz, with its uncertainty."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from rfsoc_star.array.types import FloatArray
from rfsoc_star.drivers.phasor import Phasor

BLOCKS = 128
FULL_SCALE = 32768
# A full-scale input can show as only 0.5 after the mixer, and an image that the decimator has
# removed still adds to the peak at the ADC. So clipping is assumed well below int16's limit.
CLIP_LEVEL = 0.25
_NUTTALL = (0.355768, -0.487396, 0.144232, -0.012604)
_NOISE_BINS = np.r_[5:33, -32:-4]


def estimate_phasor(real: np.ndarray, imag: np.ndarray) -> Phasor:
    """A windowed mean, since a plain one would let the DAC's image leak in.

    The noise is read from the neighbouring bins, by a median that a spur does not move.
    """
    parts = np.array([real, imag], dtype=float).reshape(2, BLOCKS, -1)
    blocks = np.einsum("pbs,bs->pb", parts, _window(len(real)))
    bins = np.fft.fft(blocks[0] + 1j * blocks[1]) / FULL_SCALE
    noise = np.sort(np.abs(bins[_NOISE_BINS]))[len(_NOISE_BINS) // 2] / np.sqrt(np.log(2))
    peak = np.sqrt(np.einsum("pbs,pbs->bs", parts, parts).max()) / FULL_SCALE
    return Phasor(complex(bins[0]), float(noise), float(peak))


@lru_cache(maxsize=4)
def _window(length: int) -> FloatArray:
    angle = 2 * np.pi * np.arange(length) / length
    window = np.cos(np.outer(angle, range(len(_NUTTALL)))) @ _NUTTALL
    return (window / window.sum()).reshape(BLOCKS, -1)
