"""From the DACs' registers to an ADC's samples, one spectral line at a time.

A DAC emits a line at its NCO frequency plus every multiple of its rate. The ADC samples their
real sum, so each line and its mirror alias by its own rate before the mixer shifts them. Images,
zone inversions and NCO signs all follow from that; none is put in by hand.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.network import DAC_FULL_SCALE, Network
from rfsoc_star.twin.rfsoc.rfdc import AdcBlock, Block
from rfsoc_star.units import from_db

_BANDWIDTH_HZ = 6e9
_HIGHEST_LINE_HZ = 8e9
PASSBAND = 0.4
_CALIBRATION_NEEDS = from_db(-40)
_CALIBRATION_WANDER = 0.03
_CLOCK_ERROR = Fraction(5, 10**6)  # against an outside generator
_LSB = 4  # 14 bits, left-aligned in int16


class Converters:
    """`dc_counts` is an offset in both I and Q, in int16 counts. `phase_noise_deg` is the rms
    turn of one capture against the next, too slow to show within either."""

    def __init__(
        self,
        network: Network,
        noise_dbfs_hz: float,
        clock: Clock,
        rng: np.random.Generator,
        *,
        dc_counts: float = 0.0,
        phase_noise_deg: float = 0.0,
    ) -> None:
        self._network, self._clock, self._rng = network, clock, rng
        self._noise_dbfs_hz = noise_dbfs_hz
        self.dc_counts, self.phase_noise_deg = dc_counts, phase_noise_deg
        self.outside: tuple[int, float, float] | None = None
        """A generator's port, frequency and amplitude."""

    def capture(
        self, adc: str, block: AdcBlock, dacs: Iterable[tuple[str, Block, complex]], count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """I and Q as int16. `dacs` are the names, blocks and weights of those that are on."""
        data_rate_hz = float(block.tile.rate_hz) / 2
        amplitudes: dict[tuple[float, float, float], complex] = {}
        for dac, source, weight in dacs:
            plan = source.nco_hz, source.tile.rate_hz, source.NyquistZone
            for line, response in landed_lines(*plan, block.nco_hz, block.tile.rate_hz):
                path = self._network.transfer(dac, adc, abs(line[0])) * block.input_gain
                path = path if line[0] > 0 else path.conjugate()
                amplitude = DAC_FULL_SCALE * weight * source.turn * response * path
                amplitudes[line] = amplitudes.get(line, 0) + amplitude
        amplitudes |= self._from_outside(adc, block)
        gain = self._gain(block, sum(map(abs, amplitudes.values())))
        parts = self._rng.standard_normal(2 * count, dtype=np.float32)
        parts *= self._noise(data_rate_hz)
        samples = parts.view(np.complex64)
        for (_, direct_hz, mirror_hz), amplitude in amplitudes.items():
            for offset_hz, part in ((direct_hz, amplitude), (mirror_hz, amplitude.conjugate())):
                if abs(offset_hz) < PASSBAND * data_rate_hz:
                    start = gain * part * np.exp(2j * np.pi * (offset_hz * self._clock.now_s % 1))
                    samples += np.complex64(start) * _tone(offset_hz / data_rate_hz, count)
        parts *= 32768 / _LSB
        parts += self.dc_counts / _LSB
        words = np.rint(parts, out=parts).clip(-8192, 8191, out=parts).astype(np.int16) * _LSB
        return words[0::2], words[1::2]

    def _from_outside(self, adc: str, block: AdcBlock) -> dict[tuple[float, float, float], complex]:
        if not self.outside:
            return {}
        port, rf_hz, amplitude = self.outside
        freq = Fraction(rf_hz - self._network.lo_hz) * (1 + _CLOCK_ERROR)
        path = self._network.from_port(port, adc, rf_hz) * block.input_gain
        return {landing(freq, block.nco_hz, block.tile.rate_hz): amplitude * path}

    def _gain(self, block: AdcBlock, peak: float) -> complex:
        gain = block.turn * _clipped_share(peak) / 2
        if not block.frozen and peak < _CALIBRATION_NEEDS:
            gain *= 1 + _CALIBRATION_WANDER * complex(*self._rng.normal(size=2))
        if self.phase_noise_deg:
            gain *= np.exp(1j * np.radians(self._rng.normal(0, self.phase_noise_deg)))
        return gain

    def _noise(self, bandwidth_hz: float) -> float:
        """The rms of I or Q."""
        return from_db(self._noise_dbfs_hz) * np.sqrt(bandwidth_hz / 2) / 2


def emitted_lines(nco: Fraction, rate: Fraction, zone: int) -> list[tuple[Fraction, complex]]:
    """A DAC's signed frequencies, each with its response."""
    lines = []
    for freq in (nco + order * rate for order in range(-2, 3)):
        if 0 < abs(freq) < _HIGHEST_LINE_HZ:
            cycles = float(freq / rate)
            hold = np.sinc(cycles)
            if zone == 2:
                hold = 1j * np.sinc(cycles / 2) * np.sin(np.pi * cycles / 2)
            lines.append((freq, complex(hold / (1 + (float(freq) / _BANDWIDTH_HZ) ** 4))))
    return lines


def landing(freq: Fraction, adc_nco: Fraction, adc_rate: Fraction) -> tuple[float, float, float]:
    """A signed frequency, its offset in baseband, and its mirror's."""
    direct, mirror = (f - round(f / adc_rate) * adc_rate for f in (adc_nco + freq, adc_nco - freq))
    return float(freq), float(direct), float(mirror)


@lru_cache(maxsize=16)
def landed_lines(
    dac_nco: Fraction, dac_rate: Fraction, dac_zone: int, adc_nco: Fraction, adc_rate: Fraction
) -> list[tuple[tuple[float, float, float], complex]]:
    lines = emitted_lines(dac_nco, dac_rate, dac_zone)
    return [(landing(freq, adc_nco, adc_rate), response) for freq, response in lines]


def _clipped_share(peak: float) -> float:
    """What a hard limiter leaves of a sine's fundamental."""
    if peak <= 1:
        return 1.0
    return 2 / np.pi * (np.arcsin(1 / peak) + np.sqrt(1 - peak**-2) / peak)


@lru_cache(maxsize=16)
def _tone(cycles_per_sample: float, count: int) -> ComplexArray:
    return np.exp(2j * np.pi * cycles_per_sample * np.arange(count)).astype(np.complex64)
