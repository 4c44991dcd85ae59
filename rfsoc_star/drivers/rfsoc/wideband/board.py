"""The RFSoC 4x2 on the wideband overlay: one tone or many, heard on all four ADCs at once.

It has driven the simulated RTL and the twin. No bitstream has been built, so it has met no board.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.phasor import Phasor
from rfsoc_star.drivers.rfsoc.converters import Converters, or_its_error, set_clocks, weight_word
from rfsoc_star.drivers.rfsoc.phasor import CLIP_LEVEL, FULL_SCALE, estimate_phasor
from rfsoc_star.drivers.rfsoc.pmod import PMOD_MASK, LineWriters
from rfsoc_star.drivers.rfsoc.settings import DAC_CHANNELS, BoardSettings
from rfsoc_star.drivers.rfsoc.tiles import Tiles
from rfsoc_star.drivers.rfsoc.tuning import is_clear_of_images, plan_tuning
from rfsoc_star.drivers.rfsoc.vendor import Vendor, vendor_call
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.drivers.rfsoc.wideband.core import ADCS, Core
from rfsoc_star.drivers.rfsoc.wideband.multitone import Multitone, loop_length
from rfsoc_star.drivers.rfsoc.wideband.sync import synchronise
from rfsoc_star.drivers.rfsoc.wideband.wizard import ClockWizard
from rfsoc_star.errors import HardwareError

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
        # The logic runs from the board's PL clock, so that must come first.
        set_clocks(vendor, vendor.wideband.set_ref_clks)
        with vendor_call("loading the wideband overlay"):
            overlay = vendor.wideband.Overlay(settings.bitstream)
            addresses = [core.get("phys_addr") for core in overlay.ip_dict.values()]
            if "rfdc" not in overlay.ip_dict or reg.BASE_ADDRESS not in addresses:
                raise HardwareError(f"{settings.bitstream} is not the wideband overlay")
            self._mmio = vendor.wideband.MMIO(reg.BASE_ADDRESS, reg.SPAN)
            # Early bitstreams have no control of the wizard, and the access would be a bus error.
            self._wizard = ClockWizard(vendor) if reg.CLOCK_CONTROL_ADDRESS in addresses else None
        super().__init__(vendor, settings, Tiles(vendor, overlay.rfdc, with_pll=(2,)))
        with self._starting():
            self.core = self._start()
            try:
                synchronise(vendor.wideband, overlay.rfdc)
            except HardwareError:  # once more, from the data clock on
                self.core = self._start()
                synchronise(vendor.wideband, overlay.rfdc)
        self.rf_is_on = False
        self.length = loop_length(self.core.read(reg.DEPTH))
        self.accumulates = False
        """Whether the accumulators serve: for one tone, with no image in the band."""
        self._unread: dict[str, deque[Phasor]] = {adc: deque() for adc in in_use}
        self._tones: Multitone | None = None
        self._turns: dict[str, ComplexArray | complex] = {}
        self._loaded: dict[str, np.ndarray] = {}
        for register, value in {
            reg.PERIOD: self.length // reg.LANES,
            reg.INTEGRATION: settings.samples // reg.LANES,
            reg.CLIP_LEVEL: round(_LEVEL_EXCESS * CLIP_LEVEL * FULL_SCALE),
            reg.GUARD: round(GUARD_S * reg.CLOCK_HZ),
            reg.TIMEOUT: round(_WATCHDOG_S * reg.CLOCK_HZ),
        }.items():
            self.core.write(register, value)
        self._stop_feeding = vendor.wideband.repeat(_WATCHDOG_S / 4, partial(self._mmio.read, 0))

    def check_clocks(self) -> None:
        super().check_clocks()
        if self.core.read(reg.PERIOD) != self.length // reg.LANES:
            raise HardwareError(
                "the data clock dropped out, which reset the overlay's logic; check the clock "
                "LEDs, then open the bench again"
            )

    def state(self) -> dict[str, Any]:
        logic = {
            register.name: or_its_error(partial(self._mmio.read, register.address))
            for register in reg.MAP
            if register.access in ("fixed", "r", "rw")
        }
        locked = or_its_error(self._wizard.is_locked) if self._wizard else None
        return super().state() | {"data clock locked": locked, "logic": logic}

    def line_writers(self, used: int) -> LineWriters:
        return {PMOD_MASK: partial(self.core.write, reg.LINES)}

    def tune(self, freq_hz: float) -> None:
        self._play(freq_hz, np.ones(self.length, complex), None)
        self.accumulates = is_clear_of_images(freq_hz, self.settings)

    def tune_tones(self, freq_hz: Sequence[float]) -> None:
        """Send them all at once. Each phasor's value is then an array."""
        tones = Multitone.plan(freq_hz, self.settings, self.length)
        self._play(tones.centre_hz, tones.waveform(), tones)

    def turn_tones(self, dac: str, turns: ComplexArray | complex) -> None:
        if self._tones and not np.allclose(turns, self._turns.get(dac, 1)):
            self._load(dac, self._tones.waveform(turns))
            self._turns[dac] = turns

    @contextmanager
    def playing(self, waveform: ComplexArray) -> Iterator[None]:
        """Put `waveform` in both DACs' memories for a while, in place of the tones."""
        assert self._tones
        try:
            for dac in DAC_CHANNELS:
                self._load(dac, waveform)
            yield
        finally:
            for dac in DAC_CHANNELS:
                self._load(dac, self._tones.waveform(self._turns.get(dac, 1)))

    def set_weights(self, weights: Mapping[str, complex]) -> None:
        words = {dac: weight_word(weights.get(dac, 0j)) for dac in DAC_CHANNELS}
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
        if self._mmio.read(reg.TRANSMIT.address):  # with no data clock, the write was dropped
            self.tiles.shut_down(DAC_CHANNELS)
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

    def _start(self) -> Core:
        """Make the logic and the tiles ready for the sync, in the order of AMD's own design."""
        if self._wizard:
            self._wizard.reset()
        self.tiles.await_running()
        core = Core(self._vendor, self._mmio)
        self._restore_attenuators()
        with vendor_call("resetting the DACs' tiles"):
            for dac in DAC_CHANNELS:
                self.tiles.tile(dac).Reset()
        self.tiles.await_running()
        return core

    def _trigger(self) -> dict[str, Phasor]:
        if self.accumulates:
            self._run("accumulate")
            return self.core.phasors(1, self.settings.samples)[0]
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
        self._set_mixers(plan_tuning(centre_hz, self.settings))
        for dac in DAC_CHANNELS:
            self._load(dac, waveform)

    def _load(self, dac: str, waveform: ComplexArray) -> None:
        words = np.rint((FULL_SCALE - 1) * waveform.view(float)).astype("<i2").view("<u4")
        if not np.array_equal(words, self._loaded.pop(dac, ())):
            self.core.load(_WAVEFORMS[dac], words)
        self._loaded[dac] = words
