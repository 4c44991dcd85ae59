"""The RF data converters, as every overlay uses them: NCOs, attenuators, calibration and PLLs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from rfsoc_star.drivers.phasor import Phasor
from rfsoc_star.drivers.rfsoc.pmod import LineWriters
from rfsoc_star.drivers.rfsoc.settings import BoardSettings
from rfsoc_star.drivers.rfsoc.tuning import Tuning
from rfsoc_star.drivers.rfsoc.vendor import Vendor, vendor_call
from rfsoc_star.errors import HardwareError

MAX_DSA_DB = 27
LMK_MHZ, LMX_MHZ = 245.76, 491.52
PLL_LOCKED = 2  # unlocked is 1, which is true as well
_POLL_S = 1e-4

TilesAndBlocks = Mapping[str, tuple[Any, Any]]


class Converters(ABC):
    """Connectors go by their printed names, ``"DAC_A"`` to ``"ADC_D"``.

    Each converter takes a new, unknown phase whenever its mixer is set, so a phasor means
    something only against a reference taken since.
    """

    def __init__(
        self, vendor: Vendor, settings: BoardSettings, dacs: TilesAndBlocks, adcs: TilesAndBlocks
    ) -> None:
        self._vendor, self._settings, self.sleep = vendor, settings, vendor.sleep
        self._tiles = {name: tile for name, (tile, _) in {**dacs, **adcs}.items()}
        self._dac_blocks, self._adc_blocks = (
            {name: block for name, (_, block) in side.items()} for side in (dacs, adcs)
        )

    @abstractmethod
    def line_writers(self, used: int) -> LineWriters: ...

    @abstractmethod
    def tune(self, freq_hz: float) -> None: ...

    @abstractmethod
    def transmitting(self, weights: Mapping[str, complex]) -> AbstractContextManager[None]:
        """Send from the DACs named, each at a complex share of full scale. RF is otherwise off."""

    @abstractmethod
    def rf_off(self) -> None: ...

    @abstractmethod
    def capture(self, adc: str) -> Phasor: ...

    @abstractmethod
    def samples(self, adc: str) -> tuple[np.ndarray, np.ndarray]: ...

    @abstractmethod
    def close(self) -> None: ...

    def check_clocks(self) -> None:
        with vendor_call("reading the PLLs"):
            unlocked = [n for n, tile in self._tiles.items() if tile.PLLLockStatus != PLL_LOCKED]
        if unlocked:
            raise HardwareError(
                f"the PLL of {', '.join(unlocked)} is not locked; check the board's clock LEDs "
                "and any external reference, then open the bench again"
            )

    def set_attenuation(self, adc: str, dsa_db: int) -> None:
        with vendor_call(f"setting the attenuator of {adc}"):
            block = self._adc_blocks[adc]
            block.DSA = {**block.DSA, "Attenuation": float(dsa_db)}

    def freeze_calibration(self, adcs: Iterable[str], frozen: bool) -> None:
        """The background calibration wanders on weak input, so freeze it before any null."""
        with vendor_call("setting the ADC calibration"):
            for adc in adcs:
                self._adc_blocks[adc].CalFreeze = {
                    "CalFrozen": 0,
                    "DisableFreezePin": 1,
                    "FreezeCalibration": int(frozen),
                }

    def status(self, adc: str) -> tuple[float, bool]:
        """The ADC's sample rate in hertz, and whether its calibration is frozen."""
        with vendor_call(f"reading the status of {adc}"):
            block = self._adc_blocks[adc]
            return 1e9 * block.BlockStatus["SamplingFreq"], bool(block.CalFreeze["CalFrozen"])

    def _set_mixers(self, tuning: Tuning) -> None:
        """Put both DACs on the tone, and bring it to exactly 0 Hz in every ADC."""
        xrfdc = self._vendor.xrfdc
        dac = tuning.dac_zone, tuning.dac_nco_hz, xrfdc.MIXER_MODE_C2R, xrfdc.EVNT_SRC_IMMEDIATE
        # The tile's event is the only one that these ADCs take from software.
        adc = tuning.adc_zone, tuning.adc_nco_hz, xrfdc.MIXER_MODE_R2C, xrfdc.EVNT_SRC_TILE
        with vendor_call("tuning"):
            self.check_clocks()
            for block in self._dac_blocks.values():
                self._set_mixer(block, *dac)
            for block in self._adc_blocks.values():
                self._set_mixer(block, *adc)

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

    def _await_lock(self, timeout_s: float = 2.0) -> None:
        tiles = self._tiles.values()
        wait(self._vendor, lambda: all(t.PLLLockStatus == PLL_LOCKED for t in tiles), timeout_s)
        self.check_clocks()


def wait(vendor: Vendor, done: Callable[[], bool], timeout_s: float) -> bool:
    deadline = vendor.monotonic() + timeout_s
    while not done():
        if vendor.monotonic() > deadline:
            return done()
        vendor.sleep(_POLL_S)
    return True


def weight_word(weight: complex) -> int:
    """Two's-complement I in bits 15:0 and Q in bits 31:16."""
    if not abs(weight) <= 1 + 1e-9:
        raise HardwareError(f"a DAC weight of magnitude {abs(weight):.3g} would overdrive it")
    # 32766 leaves room for rounding both parts up.
    real, imag = round(32766 * weight.real), round(32766 * weight.imag)
    return (imag & 0xFFFF) << 16 | real & 0xFFFF
