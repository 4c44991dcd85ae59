"""The RF data converters, as every overlay uses them: NCOs, attenuators, calibration and PLLs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

import numpy as np

from rfsoc_star.drivers.checking import record
from rfsoc_star.drivers.phasor import Phasor
from rfsoc_star.drivers.rfsoc.pmod import LineWriters
from rfsoc_star.drivers.rfsoc.settings import ADC_CHANNELS, DAC_CHANNELS, BoardSettings
from rfsoc_star.drivers.rfsoc.tiles import PLACES, Tiles
from rfsoc_star.drivers.rfsoc.tuning import Tuning
from rfsoc_star.drivers.rfsoc.vendor import Vendor, vendor_call
from rfsoc_star.errors import HardwareError

MAX_DSA_DB = 27
LMK_MHZ, LMX_MHZ = 245.76, 491.52
_CLOCK_CHIPS_SETTLE_S = 1.0
_BLOCK_PROPERTIES = ("BlockStatus", "MixerSettings", "NyquistZone")


class Converters(ABC):
    """Connectors go by their printed names, ``"DAC_A"`` to ``"ADC_D"``.

    Each converter takes a new, unknown phase whenever its mixer is set, so a phasor means
    something only against a reference taken since.
    """

    def __init__(self, vendor: Vendor, settings: BoardSettings, tiles: Tiles) -> None:
        self._vendor, self.settings, self.tiles = vendor, settings, tiles
        self.sleep, self.monotonic = vendor.sleep, vendor.monotonic
        self.adc_rate_hz: float | None = settings.adc_rate_hz
        """What the ADCs are taken to run at now; None after a change that failed."""
        self._dsa_db = dict.fromkeys(ADC_CHANNELS, MAX_DSA_DB)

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
        self.tiles.require_running()

    def state(self) -> dict[str, Any]:
        """All that can be read with any clock stopped. What fails to read gives its error."""
        found: dict[str, Any] = {"tiles": or_its_error(self.tiles.status)}
        for name in PLACES:
            tile, block = self.tiles.tile(name), self.tiles.block(name)
            of_block = _BLOCK_PROPERTIES + ("DSA", "CalFreeze") * (name in ADC_CHANNELS)
            found[name] = {
                key: or_its_error(partial(getattr, owner, key))
                for owner, keys in ((tile, ("PLLLockStatus", "PLLConfig")), (block, of_block))
                for key in keys
            }
        return found

    def set_attenuation(self, adc: str, dsa_db: int) -> None:
        with vendor_call(f"setting the attenuator of {adc}"):
            block = self.tiles.block(adc)
            block.DSA = {**block.DSA, "Attenuation": float(dsa_db)}
        self._dsa_db[adc] = dsa_db

    def freeze_calibration(self, adcs: Iterable[str], frozen: bool) -> None:
        """The background calibration wanders on weak input, so freeze it before any null."""
        with vendor_call("setting the ADC calibration"):
            for adc in adcs:
                self.tiles.block(adc).CalFreeze = {
                    "CalFrozen": 0,
                    "DisableFreezePin": 1,
                    "FreezeCalibration": int(frozen),
                }

    def status(self, adc: str) -> tuple[float, bool]:
        """The ADC's sample rate in hertz, and whether its calibration is frozen.

        The rate is not taken from the tile's PLLConfig, which only repeats what was asked for.
        """
        with vendor_call(f"reading the status of {adc}"):
            block = self.tiles.block(adc)
            return 1e9 * block.BlockStatus["SamplingFreq"], bool(block.CalFreeze["CalFrozen"])

    def _set_mixers(self, tuning: Tuning) -> None:
        """Put both DACs on the tone, and bring it to exactly 0 Hz in every ADC."""
        xrfdc = self._vendor.xrfdc
        dac = tuning.dac_zone, tuning.dac_nco_hz, xrfdc.MIXER_MODE_C2R, xrfdc.EVNT_SRC_IMMEDIATE
        # The tile's event is the only one that these ADCs take from software.
        adc = tuning.adc_zone, tuning.adc_nco_hz, xrfdc.MIXER_MODE_R2C, xrfdc.EVNT_SRC_TILE
        with vendor_call("tuning"):
            self.check_clocks()
            for name in DAC_CHANNELS:
                self._set_mixer(self.tiles.block(name), *dac)
            for name in ADC_CHANNELS:
                self._set_mixer(self.tiles.block(name), *adc)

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

    def _restore_attenuators(self) -> None:
        """Once the ADCs' tiles have started, or started again."""
        for adc, dsa_db in self._dsa_db.items():
            Converters.set_attenuation(self, adc, dsa_db)

    @contextmanager
    def _starting(self) -> Iterator[None]:
        """If the start fails there is no board to ask afterwards, so record its state now."""
        try:
            yield
        except Exception:
            record("board", **self.state())
            raise


def set_clocks(vendor: Vendor, program: Callable[..., None]) -> None:
    """xrfclk returns as soon as it has written the clock chips, before they have locked."""
    with vendor_call("programming the clock chips"):
        program(lmk_freq=LMK_MHZ, lmx_freq=LMX_MHZ)
    vendor.sleep(_CLOCK_CHIPS_SETTLE_S)


def or_its_error(read: Callable[[], Any]) -> Any:
    try:
        return read()
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def weight_word(weight: complex) -> int:
    """Two's-complement I in bits 15:0 and Q in bits 31:16."""
    if not abs(weight) <= 1 + 1e-9:
        raise HardwareError(f"a DAC weight of magnitude {abs(weight):.3g} would overdrive it")
    # 32766 leaves room for rounding both parts up.
    real, imag = round(32766 * weight.real), round(32766 * weight.imag)
    return (imag & 0xFFFF) << 16 | real & 0xFFFF
