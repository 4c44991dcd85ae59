"""The RFSoC 4x2 on AMD's stock base overlay: one tone from each DAC, one phasor from each ADC.

Written against the sources of PYNQ and RFSoC-PYNQ, and not yet run on a board.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rfsoc_star.drivers.phasor import Phasor
from rfsoc_star.drivers.rfsoc.converters import LMX_MHZ, Converters, set_clocks, weight_word
from rfsoc_star.drivers.rfsoc.phasor import estimate_phasor
from rfsoc_star.drivers.rfsoc.pmod import LineWriters
from rfsoc_star.drivers.rfsoc.settings import ADC_CHANNELS, DAC_CHANNELS, BoardSettings
from rfsoc_star.drivers.rfsoc.tiles import Tiles
from rfsoc_star.drivers.rfsoc.tuning import plan_tuning
from rfsoc_star.drivers.rfsoc.vendor import Vendor, vendor_call, wait
from rfsoc_star.errors import HardwareError

_INTERNAL_PLL = 1
_WEIGHT_REGISTER = 0x04
_PMOD_DATA, _PMOD_DIRECTION = 0x4000_0000, 0x4000_0004
_SAMPLES_PER_WORD = 8
_DMA_TIMEOUT_S = 1.0
_TILE_RESTART_S = 0.6


class StockBoard(Converters):
    """Each DAC's registers and each ADC's trigger run on their tile's clock, and touching one
    without it hangs the processor. So the tiles' status is read before every such access.

    `settings` hold the ADC rate that the PLLs made, which may not be the one asked for.
    """

    def __init__(self, vendor: Vendor, settings: BoardSettings) -> None:
        self._dma_hung = False
        with vendor_call("loading the base overlay"):
            self._overlay = vendor.BaseOverlay("base.bit")
        set_clocks(vendor, self._overlay.init_rf_clks)
        with vendor_call("starting the converters"):
            # The first use of `radio` restarts the tiles, so it must follow the clocks.
            radio = self._overlay.radio
        self._dacs = {name: radio.transmitter.channel[i] for name, i in DAC_CHANNELS.items()}
        self._adcs = {name: radio.receiver.channel[i] for name, i in ADC_CHANNELS.items()}
        super().__init__(vendor, settings, Tiles(vendor, radio.rfdc, with_pll=(0, 2)))
        with self._starting():
            self.tiles.start()
            self.rf_off()
            self._restore_attenuators()
            self.adc_rate_hz = settings.design.dac_rate_hz  # as the overlay starts
            self.settings = replace(settings, adc_rate_hz=self._set_adc_rate(settings.adc_rate_hz))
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
        tuning = plan_tuning(freq_hz, self.settings)
        if (made_hz := self._set_adc_rate(tuning.adc_rate_hz)) != tuning.adc_rate_hz:
            raise HardwareError(
                f"the ADCs run at {made_hz / 1e6:g} MS/s, not the {tuning.adc_rate_hz / 1e6:g} "
                "MS/s that keeps the DAC's image off this tone; try another adc_rate"
            )
        self._set_mixers(tuning)

    @contextmanager
    def transmitting(self, weights: Mapping[str, complex]) -> Iterator[None]:
        words = {dac: weight_word(weight) for dac, weight in weights.items()}
        self.check_clocks()
        try:
            for dac, word in words.items():
                # `control.gain` is real, and wrong on PYNQ 3.0.1; the register takes I and Q.
                self._dacs[dac].control.write(_WEIGHT_REGISTER, word)
                self._dacs[dac].control.enable = True
            yield
        finally:
            stopped = self._mute()
        if stopped:  # what was read meanwhile cannot be trusted
            self.check_clocks()

    def rf_off(self) -> None:
        self._mute()

    def capture(self, adc: str) -> Phasor:
        return estimate_phasor(*self.samples(adc))

    def samples(self, adc: str) -> tuple[np.ndarray, np.ndarray]:
        """I and Q, valid until the next capture. The stock wait for a stalled DMA never ends."""
        if self._dma_hung:
            raise HardwareError(
                "a DMA transfer has stalled or failed; open the bench again to reset it"
            )
        channel = self._adcs[adc]
        trigger = channel.packet_generator
        dmas = (channel.axi_dma_real.recvchannel, channel.axi_dma_imag.recvchannel)
        self.check_clocks()
        with vendor_call(f"capturing from {adc}"):
            trigger.transfer = 0
            trigger.packetsize = self.settings.samples // _SAMPLES_PER_WORD
            self._dma_hung = True
            for dma, buffer in zip(dmas, self._buffers, strict=True):
                dma.transfer(buffer)
            trigger.transfer = 1
            wait(self._vendor, lambda: all(dma.idle or dma.error for dma in dmas), _DMA_TIMEOUT_S)
            for dma, buffer in zip(dmas, self._buffers, strict=True):
                self._finish(adc, dma, buffer.nbytes)
            self._dma_hung = False
        return np.asarray(self._buffers[0]), np.asarray(self._buffers[1])

    def close(self) -> None:
        self.rf_off()
        # A stalled DMA may yet write to its buffer, so that one is not handed back.
        while self._buffers and not self._dma_hung:
            self._buffers.pop().freebuffer()

    def _mute(self) -> list[str]:
        """Return the converters that have stopped. A DAC among them is shut down instead."""
        try:
            stopped = self.tiles.stopped()
        except BaseException:
            self.tiles.shut_down(self._dacs)
            raise
        with ExitStack() as stack:  # one DAC's failure must not leave the other on
            for name, dac in self._dacs.items():
                if name in stopped:
                    stack.callback(self.tiles.shut_down, [name])
                else:
                    stack.callback(setattr, dac.control, "enable", False)
        return stopped

    def _finish(self, adc: str, dma: Any, size: int) -> None:
        """A short packet would leave the end of the last capture in the buffer."""
        if dma.error:
            problem = "reports an error"
        elif not dma.idle:
            self.check_clocks()
            problem = f"delivered nothing in {_DMA_TIMEOUT_S:g} s"
        else:
            dma.wait()  # returns at once, invalidates the buffer's cache and counts the bytes
            if dma.transferred == size:
                return
            problem = f"delivered {dma.transferred} bytes of {size}"
        raise HardwareError(f"the DMA of {adc} {problem}; open the bench again to reset it")

    def _set_adc_rate(self, rate_hz: float) -> float:
        """Return the rate made: a PLL takes the nearest that its dividers allow, silently."""
        if rate_hz == self.adc_rate_hz:
            return rate_hz
        self.check_clocks()
        self.adc_rate_hz = None
        self.freeze_calibration(self._adcs, False)  # a tile calibrates itself as it starts
        with vendor_call("setting the ADC sample rate"):
            tiles = [self.tiles.tile(adc) for adc in ("ADC_A", "ADC_C")]
            for tile in tiles:
                tile.DynamicPLLConfig(_INTERNAL_PLL, LMX_MHZ, rate_hz / 1e6)
                self._vendor.sleep(_TILE_RESTART_S)
            self.tiles.await_running()
            for tile in tiles:
                tile.SetupFIFO(True)
        self._restore_attenuators()
        made_hz, *others_hz = {self.status(adc)[0] for adc in self._adcs}
        if others_hz:
            raise HardwareError(
                f"the ADCs' tiles run at {made_hz / 1e6:g} and {others_hz[0] / 1e6:g} MS/s; try "
                "another adc_rate"
            )
        self.adc_rate_hz = rate_hz if math.isclose(made_hz, rate_hz, rel_tol=1e-14) else made_hz
        return self.adc_rate_hz
