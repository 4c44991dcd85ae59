"""The RFSoC 4x2 on the wideband overlay: one tone or many, heard on all four ADCs at once.

It has driven the simulated RTL and the twin. No bitstream has been built, so it has met no board.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.phasor import Phasor
from rfsoc_star.drivers.rfsoc.converters import (
    LMK_MHZ,
    LMX_MHZ,
    MAX_DSA_DB,
    Converters,
    weight_word,
)
from rfsoc_star.drivers.rfsoc.phasor import CLIP_LEVEL, FULL_SCALE, estimate_phasor
from rfsoc_star.drivers.rfsoc.pmod import PMOD_MASK, LineWriters
from rfsoc_star.drivers.rfsoc.settings import BoardSettings
from rfsoc_star.drivers.rfsoc.tuning import is_clear_of_images, plan_tuning
from rfsoc_star.drivers.rfsoc.vendor import Vendor, vendor_call
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.drivers.rfsoc.wideband.core import ADCS, Core
from rfsoc_star.drivers.rfsoc.wideband.multitone import Multitone, loop_length
from rfsoc_star.drivers.rfsoc.wideband.sync import synchronise
from rfsoc_star.errors import HardwareError

# (tile, block) of each connector.
_DACS = {"DAC_A": (2, 0), "DAC_B": (0, 0)}
_ADCS = {"ADC_A": (2, 1), "ADC_B": (2, 0), "ADC_C": (0, 1), "ADC_D": (0, 0)}
_WEIGHTS = {"DAC_A": reg.WEIGHT_A, "DAC_B": reg.WEIGHT_B}
_WAVEFORMS = {"DAC_A": reg.WAVEFORM_A, "DAC_B": reg.WAVEFORM_B}
GUARD_S = 2e-6  # well over the converters' latency
_WATCHDOG_S = 1.0
_LEVEL_EXCESS = 1.12  # of the logic's estimate of a magnitude
_OUTSIDE_SAMPLES = 2048  # short enough that a generator's offset stays in the window


class WidebandBoard(Converters):
    """The stock board's verbs, with `tune_tones`, `turn_tones` and `record` besides."""

    def __init__(self, vendor: Vendor, settings: BoardSettings, in_use: Sequence[str]) -> None:
        assert vendor.wideband
        with vendor_call("loading the wideband overlay (which needs root)"):
            # The logic runs from the board's PL clock, so that must come first.
            vendor.wideband.set_ref_clks(lmk_freq=LMK_MHZ, lmx_freq=LMX_MHZ)
            overlay = vendor.wideband.Overlay(settings.bitstream)
            addresses = [core.get("phys_addr") for core in overlay.ip_dict.values()]
            if "rfdc" not in overlay.ip_dict or reg.BASE_ADDRESS not in addresses:
                raise HardwareError(f"{settings.bitstream} is not the wideband overlay")
            mmio = vendor.wideband.MMIO(reg.BASE_ADDRESS, reg.SPAN)
            rfdc = overlay.rfdc
        dacs, adcs = (
            {name: (tiles[tile], tiles[tile].blocks[block]) for name, (tile, block) in side.items()}
            for side, tiles in ((_DACS, rfdc.dac_tiles), (_ADCS, rfdc.adc_tiles))
        )
        super().__init__(vendor, settings, dacs, adcs)
        self.core, self.rf_is_on = Core(vendor, mmio), False
        self.length = loop_length(self.core.read(reg.DEPTH))
        self.accumulates = False
        """Whether the accumulators serve: for one tone, with no image in the band."""
        self._unread: dict[str, deque[Phasor]] = {adc: deque() for adc in in_use}
        self._tones: Multitone | None = None
        self._turns: dict[str, ComplexArray] = {}
        self._loaded: dict[str, np.ndarray] = {}
        with vendor_call("synchronising the tiles"):
            self._await_lock()
            for adc in _ADCS:
                self.set_attenuation(adc, MAX_DSA_DB)
            synchronise(*vendor.wideband.c_library(rfdc))
        for register, value in {
            reg.PERIOD: self.length // reg.LANES,
            reg.INTEGRATION: settings.samples // reg.LANES,
            reg.CLIP_LEVEL: round(_LEVEL_EXCESS * CLIP_LEVEL * FULL_SCALE),
            reg.GUARD: round(GUARD_S * reg.CLOCK_HZ),
            reg.TIMEOUT: round(_WATCHDOG_S * reg.CLOCK_HZ),
        }.items():
            self.core.write(register, value)
        self._stop_feeding = vendor.wideband.repeat(_WATCHDOG_S / 4, partial(mmio.read, 0))

    def line_writers(self, used: int) -> LineWriters:
        return {PMOD_MASK: partial(self.core.write, reg.LINES)}

    def tune(self, freq_hz: float) -> None:
        self._play(freq_hz, np.ones(self.length, complex), None)
        self.accumulates = is_clear_of_images(freq_hz, self._settings)

    def tune_tones(self, freq_hz: Sequence[float]) -> None:
        """Send them all at once. Each phasor's value is then an array."""
        tones = Multitone.plan(freq_hz, self._settings, self.length)
        self._play(tones.centre_hz, tones.waveform(), tones)

    def turn_tones(self, dac: str, turns: ComplexArray) -> None:
        assert self._tones
        if not np.allclose(turns, self._turns.get(dac, 1)):
            self._load(dac, self._tones.waveform(turns))
            self._turns[dac] = turns

    def set_weights(self, weights: Mapping[str, complex]) -> None:
        words = {dac: weight_word(weights.get(dac, 0j)) for dac in _DACS}
        for dac, word in words.items():
            self.core.write(_WEIGHTS[dac], word)
        self.core.command("commit")

    @contextmanager
    def transmitting(self, weights: Mapping[str, complex]) -> Iterator[None]:
        self.set_weights(weights)
        try:
            self.rf_is_on = True
            self.core.write(reg.TRANSMIT, 1)
            self._vendor.sleep(GUARD_S)
            yield
            self.core.require_not_tripped()
        finally:
            self.rf_off()

    def rf_off(self) -> None:
        self.core.write(reg.TRANSMIT, 0)
        self._vendor.sleep(GUARD_S)
        self.rf_is_on = False
        for unread in self._unread.values():
            unread.clear()

    def set_attenuation(self, adc: str, dsa_db: int) -> None:
        super().set_attenuation(adc, dsa_db)
        self._unread.get(adc, deque()).clear()

    def freeze_calibration(self, adcs: Iterable[str], frozen: bool) -> None:
        super().freeze_calibration(adcs, frozen)
        for unread in self._unread.values():
            unread.clear()

    def capture(self, adc: str) -> Phasor:
        """One trigger serves every ADC: the others' phasors wait to be asked for."""
        if not self.rf_is_on:
            return estimate_phasor(*(part[:_OUTSIDE_SAMPLES] for part in self.samples(adc)))
        if not self._unread[adc]:
            for name, phasor in self._trigger().items():
                if name in self._unread:
                    self._unread[name].append(phasor)
        return self._unread[adc].popleft()

    def record(self, adcs: Sequence[str], average: bool = True) -> dict[str, ComplexArray]:
        """One loop of simultaneous samples, or the mean of 64."""
        shift = reg.MAX_AVERAGE_SHIFT * average
        self.core.write(reg.AVERAGE_SHIFT, shift)
        self._run("capture", (self.length << shift) / reg.DATA_RATE_HZ)
        return {adc: self.core.samples(adc, self.length) for adc in adcs}

    def samples(self, adc: str) -> tuple[np.ndarray, np.ndarray]:
        samples = FULL_SCALE * self.record([adc], average=False)[adc]
        return samples.real, samples.imag

    def close(self) -> None:
        try:
            self.core.command("abort")
            self.rf_off()
        finally:
            self._stop_feeding()

    def _trigger(self) -> dict[str, Phasor]:
        if self.accumulates:
            self._run("accumulate")
            return self.core.phasors(1, self._settings.samples)[0]
        records = self.record(list(self._unread), average=self._tones is not None)
        clipped, phasors = self.core.read(reg.CLIPPED), {}
        for adc, samples in records.items():
            if self._tones:
                phasor = self._tones.phasor(samples)
            else:  # a window keeps the image out
                phasor = estimate_phasor(FULL_SCALE * samples.real, FULL_SCALE * samples.imag)
            # Averaging can hide a peak that the flag has seen.
            flagged = _LEVEL_EXCESS * CLIP_LEVEL * (clipped >> ADCS.index(adc) & 1)
            phasors[adc] = replace(phasor, peak=max(phasor.peak, flagged))
        return phasors

    def _run(self, command: str, seconds: float = 0.0) -> None:
        try:
            self.core.run(command, seconds)
        except HardwareError:
            self.check_clocks()
            raise

    def _play(self, centre_hz: float, waveform: ComplexArray, tones: Multitone | None) -> None:
        self.rf_off()
        self._tones, self._turns, self.accumulates = tones, {}, False
        self._set_mixers(plan_tuning(centre_hz, self._settings))
        for dac in _DACS:
            self._load(dac, waveform)

    def _load(self, dac: str, waveform: ComplexArray) -> None:
        words = np.rint((FULL_SCALE - 1) * waveform.view(float)).astype("<i2").view("<u4")
        if not np.array_equal(words, self._loaded.pop(dac, ())):
            self.core.load(_WAVEFORMS[dac], words)
        self._loaded[dac] = words
