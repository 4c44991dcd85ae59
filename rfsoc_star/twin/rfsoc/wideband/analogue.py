"""From one loop of a DAC's stream to an ADC's samples, through the network at each frequency."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.drivers.rfsoc.wideband.registers import DATA_RATE_HZ
from rfsoc_star.twin.network import DAC_FULL_SCALE
from rfsoc_star.twin.rfsoc.converters import PASSBAND, Converters, landed_lines, landing
from rfsoc_star.twin.rfsoc.rfdc import AdcBlock, Block
from rfsoc_star.twin.rfsoc.wideband.distant import DistantRadio

_LATENCY_S = 0.2e-6
_MOST_NODES = 257
_FAINT = 1e-2  # against the strongest bin: rounding noise, not a tone


class Played:
    """A DAC's loop as a spectrum, and the offsets at which the network is worked out for it."""

    def __init__(self, name: str, block: Block, samples: np.ndarray) -> None:
        self.name, self.block = name, block
        samples = samples[:1] if (samples == samples[0]).all() else samples  # a tone
        self.spectrum = np.fft.fft(samples @ [1, 1j]) / 32768
        self.offsets_hz = np.fft.fftfreq(len(samples), 1 / DATA_RATE_HZ).astype(np.float64)
        strong = np.abs(self.spectrum) > _FAINT * np.abs(self.spectrum).max()
        self.nodes_hz: FloatArray = np.sort(self.offsets_hz[strong])
        if len(self.nodes_hz) > _MOST_NODES:
            self.nodes_hz = np.linspace(self.nodes_hz[0], self.nodes_hz[-1], _MOST_NODES)


class WidebandConverters(Converters):
    distant: DistantRadio | None = None

    def hear(
        self, adc: str, block: AdcBlock, dacs: Iterable[Played], count: int, loops: int
    ) -> np.ndarray:
        """(sample, IQ) in the steady state, with the noise of a mean of `loops` loops."""
        time_s = np.arange(count) / DATA_RATE_HZ
        wave: ComplexArray = np.zeros(count, complex)
        for played in dacs:
            source = played.block
            plan = source.nco_hz, source.tile.rate_hz, source.NyquistZone
            for (line_hz, *landings), response in landed_lines(
                *plan, block.nco_hz, block.tile.rate_hz
            ):
                if _passes(played.offsets_hz, landings):
                    path = self._path(played, adc, block, line_hz) * response
                    spectrum: ComplexArray = played.spectrum * path
                    wave += self._landed(spectrum, played.offsets_hz, landings, time_s, loops)
        if radio := self.distant:
            _, *landings = landing(radio.carrier, block.nco_hz, block.tile.rate_hz)
            spectrum = radio.spectrum_at(adc) * block.input_gain
            wave += self._landed(spectrum, radio.offsets_hz, landings, time_s, loops)
        for (_, landing_hz, _), amplitude in self._from_outside(adc, block).items():
            wave += amplitude * self._turning(landing_hz, time_s)
        wave *= self._gain(block, float(np.abs(wave).max()))
        noise = self._rng.standard_normal((count, 2), dtype=np.float32)
        parts = wave.view(float).reshape(-1, 2) + noise * self._noise(DATA_RATE_HZ / loops)
        return np.rint(32768 * parts + self.dc_counts).clip(-32768, 32767).astype(np.int64)

    def _landed(
        self,
        spectrum: ComplexArray,
        offsets_hz: FloatArray,
        landings: Sequence[float],
        time_s: FloatArray,
        loops: int,
    ) -> ComplexArray:
        """A looping signal and its mirror in baseband. One that is not in step with the capture
        turns from loop to loop, and so fades in their mean."""
        wave, starts_s = (
            np.zeros(len(time_s), complex),
            np.arange(loops) * len(time_s) / DATA_RATE_HZ,
        )
        for sign, landing_hz in zip((1, -1), landings, strict=True):
            passed = np.abs(landing_hz + sign * offsets_hz) < PASSBAND * DATA_RATE_HZ
            if passed.any():
                loop = np.resize(np.fft.ifft(spectrum * passed), len(time_s))
                kept = np.exp(2j * np.pi * landing_hz * starts_s).mean()
                wave += (
                    kept * (loop if sign > 0 else loop.conj()) * self._turning(landing_hz, time_s)
                )
        return wave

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


def _passes(offsets_hz: FloatArray, landings: Sequence[float]) -> bool:
    return min(map(abs, landings)) < PASSBAND * DATA_RATE_HZ + np.abs(offsets_hz).max()
