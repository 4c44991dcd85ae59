"""The RFSoC 4x2 on AMD's stock base overlay: one tone from each DAC, one phasor from each ADC.

Written against the sources of PYNQ and RFSoC-PYNQ, and not yet run on a board.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from rfsoc_star.drivers.phasor import Phasor
from rfsoc_star.drivers.rfsoc.converters import (
    LMK_MHZ,
    LMX_MHZ,
    MAX_DSA_DB,
    Converters,
    wait,
    weight_word,
)
from rfsoc_star.drivers.rfsoc.phasor import estimate_phasor
from rfsoc_star.drivers.rfsoc.pmod import LineWriters
from rfsoc_star.drivers.rfsoc.settings import ADC_CHANNELS, DAC_CHANNELS, BoardSettings
from rfsoc_star.drivers.rfsoc.tuning import plan_tuning
from rfsoc_star.drivers.rfsoc.vendor import Vendor, vendor_call
from rfsoc_star.errors import HardwareError

_INTERNAL_PLL = 1
_WEIGHT_REGISTER = 0x04
_PMOD_DATA, _PMOD_DIRECTION = 0x4000_0000, 0x4000_0004
_SAMPLES_PER_WORD = 8
_DMA_TIMEOUT_S = 1.0
_TILE_RESTART_S = 0.6


class StockBoard(Converters):
    def __init__(self, vendor: Vendor, settings: BoardSettings) -> None:
        self._dma_hung = False
        with vendor_call("loading the base overlay (which needs root)"):
            self._overlay = vendor.BaseOverlay("base.bit")
            self._overlay.init_rf_clks(lmk_freq=LMK_MHZ, lmx_freq=LMX_MHZ)
            # The first use of `radio` restarts the tiles, so it must follow the clocks.
            radio = self._overlay.radio
        self._dacs = {name: radio.transmitter.channel[i] for name, i in DAC_CHANNELS.items()}
        self._adcs = {name: radio.receiver.channel[i] for name, i in ADC_CHANNELS.items()}
        dacs = {name: (dac.dac_tile, dac.dac_block) for name, dac in self._dacs.items()}
        adcs = {name: (adc.adc_tile, adc.adc_block) for name, adc in self._adcs.items()}
        super().__init__(vendor, settings, dacs, adcs)
        self.rf_off()
        self._adc_rate_hz: float | None = settings.design.dac_rate_hz  # as the overlay starts
        self._set_adc_rate(settings.adc_rate_hz)
        for adc in self._adcs:
            self.set_attenuation(adc, MAX_DSA_DB)
        with vendor_call("allocating capture buffers"):
            shape = (settings.samples,)
            self._buffers = [vendor.allocate(shape=shape, dtype=np.int16) for _ in "IQ"]

    def line_writers(self, used: int) -> LineWriters:
        """A header with none of the `used` lines is left alone."""

        def write(port: Any, shift: int, word: int) -> None:
            port.write_cmd(_PMOD_DATA, word >> shift & 0xFF)

        pmod, writers = self._vendor.pmod, {}
        with vendor_call("starting the PMOD controllers"):
            for shift, header in ((0, self._overlay.PMODA), (8, self._overlay.PMODB)):
                if used >> shift & 0xFF:
                    port = pmod.Pmod_DevMode(header, pmod.PMOD_SWCFG_DIOALL)
                    port.start()
                    port.write_cmd(_PMOD_DATA, 0)
                    port.write_cmd(_PMOD_DIRECTION, 0)
                    writers[0xFF << shift] = partial(write, port, shift)
        return writers

    def tune(self, freq_hz: float) -> None:
        self.rf_off()
        tuning = plan_tuning(freq_hz, self._settings)
        self._set_adc_rate(tuning.adc_rate_hz)
        self._set_mixers(tuning)

    @contextmanager
    def transmitting(self, weights: Mapping[str, complex]) -> Iterator[None]:
        words = {dac: weight_word(weight) for dac, weight in weights.items()}
        try:
            for dac, word in words.items():
                # `control.gain` is real, and wrong on PYNQ 3.0.1; the register takes I and Q.
                self._dacs[dac].control.write(_WEIGHT_REGISTER, word)
                self._dacs[dac].control.enable = True
            yield
        finally:
            self.rf_off()

    def rf_off(self) -> None:
        with ExitStack() as stack:  # one DAC's failure must not leave the other on
            for dac in self._dacs.values():
                stack.callback(setattr, dac.control, "enable", False)

    def capture(self, adc: str) -> Phasor:
        return estimate_phasor(*self.samples(adc))

    def samples(self, adc: str) -> tuple[np.ndarray, np.ndarray]:
        """I and Q, valid until the next capture. The stock wait for a stalled DMA never ends."""
        if self._dma_hung:
            raise HardwareError("a DMA transfer has stalled; open the bench again to reset it")
        channel = self._adcs[adc]
        trigger = channel.packet_generator
        dmas = (channel.axi_dma_real.recvchannel, channel.axi_dma_imag.recvchannel)
        with vendor_call(f"capturing from {adc}"):
            trigger.transfer = 0
            trigger.packetsize = self._settings.samples // _SAMPLES_PER_WORD
            self._dma_hung = True
            for dma, buffer in zip(dmas, self._buffers, strict=True):
                dma.transfer(buffer)
            trigger.transfer = 1
            if not wait(self._vendor, lambda: all(dma.idle for dma in dmas), _DMA_TIMEOUT_S):
                self.check_clocks()
                raise HardwareError(
                    f"the DMA of {adc} delivered nothing in {_DMA_TIMEOUT_S:g} s; its tile's "
                    "clock has probably stopped. Open the bench again"
                )
            for dma in dmas:
                dma.wait()  # returns at once, and invalidates the buffer's cache
            self._dma_hung = False
        return np.asarray(self._buffers[0]), np.asarray(self._buffers[1])

    def close(self) -> None:
        self.rf_off()
        # A stalled DMA may yet write to its buffer, so that one is not handed back.
        while self._buffers and not self._dma_hung:
            self._buffers.pop().freebuffer()

    def _set_adc_rate(self, rate_hz: float) -> None:
        """At the DAC's own rate, the ADC would fold the DAC's image onto the tone."""
        if rate_hz == self._adc_rate_hz:
            return
        self._adc_rate_hz = None
        with vendor_call("setting the ADC sample rate"):
            for tile in (self._adcs[name].adc_tile for name in ("ADC_A", "ADC_C")):
                tile.DynamicPLLConfig(_INTERNAL_PLL, LMX_MHZ, rate_hz / 1e6)
                self._vendor.sleep(_TILE_RESTART_S)
                tile.SetupFIFO(True)
            self._await_lock()
        self._adc_rate_hz = rate_hz
