"""From one loop of a DAC's stream to an ADC's samples, through the network at each frequency."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.drivers.rfsoc.wideband.registers import DATA_RATE_HZ
from rfsoc_star.twin.network import DAC_FULL_SCALE
from rfsoc_star.twin.rfsoc.converters import PASSBAND, Converters, landed_lines
from rfsoc_star.twin.rfsoc.rfdc import AdcBlock, Block

_LATENCY_S = 0.2e-6
_MOST_NODES = 257
_FAINT = 1e-2  # against the strongest bin: rounding noise, not a tone


class Played:
    """A DAC's loop as a spectrum, and the offsets at which the network is worked out for it."""

    def __init__(self, name: str, block: Block, samples: np.ndarray) -> None:
        self.name, self.block = name, block
        samples = samples[:1] if (samples == samples[0]).all() else samples  # a tone
        self.spectrum = np.fft.fft(samples @ [1, 1j]) / 32768
        self.offsets_hz = np.fft.fftfreq(len(samples), 1 / DATA_RATE_HZ)
        strong = np.abs(self.spectrum) > _FAINT * np.abs(self.spectrum).max()
        self.nodes_hz: FloatArray = np.sort(self.offsets_hz[strong])
        if len(self.nodes_hz) > _MOST_NODES:
            self.nodes_hz = np.linspace(self.nodes_hz[0], self.nodes_hz[-1], _MOST_NODES)


class WidebandConverters(Converters):
    def hear(
        self, adc: str, block: AdcBlock, dacs: Iterable[Played], count: int, loops: int
    ) -> np.ndarray:
        """(sample, IQ) in the steady state, with the noise of a mean of `loops` loops."""
        time_s = np.arange(count) / DATA_RATE_HZ
        wave = np.zeros(count, complex)
        for played in dacs:
            source = played.block
            plan = source.nco_hz, source.tile.rate_hz, source.NyquistZone
            for (line_hz, *landings), response in landed_lines(
                *plan, block.nco_hz, block.tile.rate_hz
            ):
                for sign, landing_hz in zip((1, -1), landings, strict=True):
                    passed = np.abs(landing_hz + sign * played.offsets_hz) < PASSBAND * DATA_RATE_HZ
                    if passed.any():
                        path = self._path(played, adc, block, line_hz) * response * passed
                        loop = np.fft.ifft(played.spectrum * path)
                        loop = np.tile(loop if sign > 0 else loop.conj(), count // len(loop) + 1)[
                            :count
                        ]
                        wave += loop * self._turning(landing_hz, time_s)
        for (_, landing_hz, _), amplitude in self._from_outside(adc, block).items():
            wave += amplitude * self._turning(landing_hz, time_s)
        wave *= self._gain(block, float(np.abs(wave).max()))
        noise = self._rng.standard_normal((count, 2), dtype=np.float32)
        parts = wave.view(float).reshape(-1, 2) + noise * self._noise(DATA_RATE_HZ / loops)
        return np.rint(32768 * parts + self.dc_counts).clip(-32768, 32767).astype(np.int64)

    def _path(self, played: Played, adc: str, block: AdcBlock, line_hz: float) -> ComplexArray:
        through = [
            self._network.transfer(played.name, adc, abs(line_hz + node_hz))
            for node_hz in played.nodes_hz.tolist()
        ]
        path = np.interp(played.offsets_hz, played.nodes_hz, through) * block.input_gain
        delay_s = _LATENCY_S + played.block.tile.skew_s + block.tile.skew_s
        delay = np.exp(-2j * np.pi * played.offsets_hz * delay_s)
        return DAC_FULL_SCALE * played.block.turn * delay * (path if line_hz > 0 else path.conj())

    def _turning(self, offset_hz: float, time_s: FloatArray) -> ComplexArray:
        within = offset_hz * time_s if abs(offset_hz) > 1e-3 else 0
        return np.exp(2j * np.pi * (offset_hz * self._clock.now_s % 1 + within))
