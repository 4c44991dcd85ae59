"""Many tones in one looping waveform, each on a bin of its own, and their phasors in a capture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.drivers.phasor import Phasor
from rfsoc_star.drivers.rfsoc.settings import BoardSettings
from rfsoc_star.drivers.rfsoc.tuning import is_clear_of_images
from rfsoc_star.drivers.rfsoc.wideband.registers import DATA_RATE_HZ, DEPTH_BITS, LANES
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency

# The converters' filters are flat over 80% of the data rate.
MAX_SPAN_HZ = 280e6
_MOST_TONES = 256
_CREST_ROUNDS, _CREST_TARGET = 60, 1.1
# Leaves room for the peak to grow when a second DAC's tones are turned.
_PEAK = 0.9


def loop_length(depth: int = 2**DEPTH_BITS) -> int:
    """Enough of the memory to make the bins 40 kHz, which whole megahertz fall on."""
    return depth * LANES * 9 // 16


def group_tones(freq_hz: Sequence[float], board: BoardSettings, length: int) -> list[list[int]]:
    """The indices of ascending frequencies, in runs that one capture can hold."""
    groups: list[list[int]] = []
    crowded = np.append(np.diff(freq_hz) < 2 * DATA_RATE_HZ / length, True)
    first = 0
    while first < len(freq_hz):
        # Longest first: a run can fit although its start would not, being too near an image.
        reach = first + min(int(crowded[first:].argmax()), _MOST_TONES - 1)
        ends = (
            end for end in range(reach, first, -1) if _fits(freq_hz[first], freq_hz[end], board)
        )
        groups.append(list(range(first, next(ends, first) + 1)))
        first = groups[-1][-1] + 1
    return groups


def _fits(low_hz: float, high_hz: float, board: BoardSettings) -> bool:
    span_hz = high_hz - low_hz
    return span_hz <= MAX_SPAN_HZ and is_clear_of_images(low_hz + span_hz / 2, board, span_hz)


@dataclass(frozen=True, eq=False)
class Multitone:
    centre_hz: float
    bins: IntArray
    length: int

    @classmethod
    def plan(cls, freq_hz: Sequence[float], board: BoardSettings, length: int) -> Multitone:
        """Each tone goes to its nearest bin."""
        low_hz, high_hz, bin_hz = min(freq_hz), max(freq_hz), DATA_RATE_HZ / length
        if not _fits(low_hz, high_hz, board):
            raise InputError(
                f"{format_frequency(low_hz)} to {format_frequency(high_hz)} does not fit one "
                f"capture: it must span at most {format_frequency(MAX_SPAN_HZ)}, well clear of "
                "the multiples of 737.28 MHz, where an image would share it"
            )
        centre_hz = low_hz + bin_hz * round((high_hz - low_hz) / 2 / bin_hz)
        bins = np.rint((np.array(freq_hz) - centre_hz) / bin_hz).astype(int)
        if len(set(bins.tolist())) < len(bins):
            raise InputError(f"tones must be at least {format_frequency(bin_hz)} apart")
        return cls(centre_hz, bins, length)

    @cached_property
    def amplitudes(self) -> ComplexArray:
        """Equal, with random phases that clipping has nudged towards a low crest factor."""
        tones = np.exp(2j * np.pi * np.random.default_rng(0).random(len(self.bins)))
        for _ in range(_CREST_ROUNDS):
            wave = self._synthesise(tones)
            limit = _CREST_TARGET * np.sqrt(len(tones))
            spectrum = np.fft.fft(wave * limit / np.maximum(np.abs(wave), limit))
            tones = np.exp(1j * np.angle(spectrum[self.bins]))
        return _PEAK * tones / np.abs(self._synthesise(tones)).max()

    def waveform(self, turns: ComplexArray | complex = 1) -> ComplexArray:
        wave = self._synthesise(self.amplitudes * turns)
        return wave / np.maximum(np.abs(wave), 1)

    def phasor(self, samples: ComplexArray) -> Phasor:
        """What each tone would read at full amplitude. The noise is that of the empty bins."""
        spectrum = np.fft.fft(samples) / self.length
        empty = np.abs(np.fft.fftfreq(self.length)) < 0.4
        empty[self.bins] = False
        noise = np.median(np.abs(spectrum[empty])) / np.sqrt(np.log(2))
        sigma = float(noise / abs(self.amplitudes[0]))
        return Phasor(spectrum[self.bins] / self.amplitudes, sigma, float(np.abs(samples).max()))

    def _synthesise(self, tones: ComplexArray) -> ComplexArray:
        spectrum = np.zeros(self.length, complex)
        spectrum[self.bins] = tones
        return np.fft.ifft(spectrum) * self.length
