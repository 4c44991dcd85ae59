"""The RFSoC 4x2 on AMD's stock base overlay: one tone from each DAC, one phasor from each ADC.

Written against the sources of PYNQ and RFSoC-PYNQ, and not yet run on a board.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from rfsoc_star.drivers.phasor import Phasor, estimate_phasor
from rfsoc_star.drivers.tuning import DAC_RATE_HZ, plan_tuning
from rfsoc_star.drivers.vendor import Vendor
from rfsoc_star.drivers.wiring import ADC_CHANNELS, DAC_CHANNELS, BoardSettings
from rfsoc_star.errors import HardwareError, StarError

MAX_DSA_DB = 27
_LMK_MHZ, _LMX_MHZ = 245.76, 491.52
_INTERNAL_PLL = 1
_PLL_LOCKED = 2  # unlocked is 1, which is true as well
_WEIGHT_REGISTER = 0x04
_SAMPLES_PER_WORD = 8
_DMA_TIMEOUT_S = 1.0
_LOCK_TIMEOUT_S = 2.0
_TILE_RESTART_S = 0.6
_POLL_S = 1e-4


@contextmanager
def vendor_call(doing: str) -> Iterator[None]:
    """Say what the driver was doing when AMD's software raised."""
    try:
        yield
    except StarError:
        raise
    except (RuntimeError, OSError) as error:
        raise HardwareError(f"the board failed while {doing}: {error}") from error


class Board:
    """Connectors go by their printed names, ``"DAC_A"`` to ``"ADC_D"``.

    RF is on only inside `transmitting`. Each converter takes a new, unknown phase at every
    `tune`, so a phasor means something only against a reference taken since.
    """

    def __init__(self, vendor: Vendor, settings: BoardSettings) -> None:
        self._vendor, self._settings = vendor, settings
        self.rf_is_on = False
        self._dma_hung = False
        with vendor_call("loading the base overlay (which needs root)"):
            self.overlay = vendor.BaseOverlay("base.bit")
            self.overlay.init_rf_clks(lmk_freq=_LMK_MHZ, lmx_freq=_LMX_MHZ)
            # The first use of `radio` restarts the tiles, so it must follow the clocks.
            radio = self.overlay.radio
        self._dacs = {name: radio.transmitter.channel[i] for name, i in DAC_CHANNELS.items()}
        self._adcs = {name: radio.receiver.channel[i] for name, i in ADC_CHANNELS.items()}
        self.rf_off()
        with vendor_call("setting the ADC sample rate"):
            self._set_adc_rate()
            for adc in self._adcs:
                self.set_attenuation(adc, MAX_DSA_DB)
        with vendor_call("allocating capture buffers"):
            shape = (settings.samples,)
            self._buffers = [vendor.allocate(shape=shape, dtype=np.int16) for _ in "IQ"]

    def tune(self, freq_hz: float) -> None:
        """Put both DACs on `freq_hz`, and bring it to exactly 0 Hz in every ADC."""
        settings, xrfdc = self._settings, self._vendor.xrfdc
        tuning = plan_tuning(freq_hz - settings.lo_hz, settings.adc_rate_hz, settings.samples)
        self.rf_off()
        with vendor_call("tuning"):
            self.check_clocks()
            for dac in self._dacs.values():
                self._set_mixer(
                    dac.dac_block,
                    tuning.dac_zone,
                    tuning.dac_nco_hz,
                    xrfdc.MIXER_MODE_C2R,
                    xrfdc.EVNT_SRC_IMMEDIATE,
                )
            for adc in self._adcs.values():
                self._set_mixer(
                    adc.adc_block,
                    tuning.adc_zone,
                    tuning.adc_nco_hz,
                    xrfdc.MIXER_MODE_R2C,
                    xrfdc.EVNT_SRC_TILE,  # the only source these ADCs take from software
                )

    def check_clocks(self) -> None:
        tiles = {name: dac.dac_tile for name, dac in self._dacs.items()}
        tiles |= {name: adc.adc_tile for name, adc in self._adcs.items()}
        with vendor_call("reading the PLLs"):
            unlocked = [name for name, tile in tiles.items() if tile.PLLLockStatus != _PLL_LOCKED]
        if unlocked:
            raise HardwareError(
                f"the PLL of {', '.join(unlocked)} is not locked; check the board's clock LEDs "
                "and any external reference, then open the bench again"
            )

    @contextmanager
    def transmitting(self, weights: Mapping[str, complex]) -> Iterator[None]:
        """Send the tone from the DACs named, each at a complex share of full scale."""
        words = {dac: weight_word(weight) for dac, weight in weights.items()}
        try:
            self.rf_is_on = True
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
        self.rf_is_on = False

    def set_attenuation(self, adc: str, dsa_db: int) -> None:
        with vendor_call(f"setting the attenuator of {adc}"):
            block = self._adcs[adc].adc_block
            block.DSA = {**block.DSA, "Attenuation": float(dsa_db)}

    def freeze_calibration(self, adcs: Iterable[str], frozen: bool) -> None:
        """The background calibration wanders on weak input, so freeze it before any null."""
        with vendor_call("setting the ADC calibration"):
            for adc in adcs:
                self._adcs[adc].adc_block.CalFreeze = {
                    "CalFrozen": 0,
                    "DisableFreezePin": 1,
                    "FreezeCalibration": int(frozen),
                }

    def capture(self, adc: str) -> Phasor:
        return estimate_phasor(*self.samples(adc))

    def status(self, adc: str) -> tuple[float, bool]:
        """The ADC's sample rate in hertz, and whether its calibration is frozen."""
        with vendor_call(f"reading the status of {adc}"):
            block = self._adcs[adc].adc_block
            return 1e9 * block.BlockStatus["SamplingFreq"], bool(block.CalFreeze["CalFrozen"])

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
            if not self._wait(lambda: all(dma.idle for dma in dmas), _DMA_TIMEOUT_S):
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

    def _set_adc_rate(self) -> None:
        """At the DAC's own rate, the ADC would fold the DAC's image onto the tone."""
        if self._settings.adc_rate_hz == DAC_RATE_HZ:
            return
        tiles = [self._adcs[name].adc_tile for name in ("ADC_A", "ADC_C")]
        for tile in tiles:
            tile.DynamicPLLConfig(_INTERNAL_PLL, _LMX_MHZ, self._settings.adc_rate_hz / 1e6)
            self._vendor.sleep(_TILE_RESTART_S)
            tile.SetupFIFO(True)
        self._wait(lambda: all(t.PLLLockStatus == _PLL_LOCKED for t in tiles), _LOCK_TIMEOUT_S)
        self.check_clocks()

    def _set_mixer(self, block: Any, zone: int, nco_hz: float, mode: int, source: int) -> None:
        xrfdc = self._vendor.xrfdc
        block.NyquistZone = zone
        block.MixerSettings = {  # whole, since a partial one zeroes the rest
            "CoarseMixFreq": xrfdc.COARSE_MIX_BYPASS,
            "EventSource": source,
            "FineMixerScale": xrfdc.MIXER_SCALE_1P0,
            "Freq": nco_hz / 1e6,
            "MixerMode": mode,
            "MixerType": xrfdc.MIXER_TYPE_FINE,
            "PhaseOffset": 0.0,
        }
        block.UpdateEvent(xrfdc.EVENT_MIXER)

    def _wait(self, done: Callable[[], bool], timeout_s: float) -> bool:
        deadline = self._vendor.monotonic() + timeout_s
        while not done():
            if self._vendor.monotonic() > deadline:
                return done()
            self._vendor.sleep(_POLL_S)
        return True


def weight_word(weight: complex) -> int:
    """Two's-complement I in bits 15:0 and Q in bits 31:16."""
    if not abs(weight) <= 1 + 1e-9:
        raise HardwareError(f"a DAC weight of magnitude {abs(weight):.3g} would overdrive it")
    # 32766 leaves room for rounding both parts up.
    real, imag = round(32766 * weight.real), round(32766 * weight.imag)
    return (imag & 0xFFFF) << 16 | real & 0xFFFF
