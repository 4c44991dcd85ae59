"""Stand-ins for xrfdc's tiles and blocks, with the habits that catch drivers out."""

from __future__ import annotations

import math
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

import numpy as np

from rfsoc_star.twin.clock import Clock
from rfsoc_star.units import from_db

XRFDC = SimpleNamespace(
    EVNT_SRC_IMMEDIATE=0,
    EVNT_SRC_SLICE=1,
    EVNT_SRC_TILE=2,
    EVENT_MIXER=1,
    MIXER_MODE_C2R=2,
    MIXER_MODE_R2C=3,
    MIXER_TYPE_FINE=2,
    MIXER_SCALE_1P0=1,
    COARSE_MIX_BYPASS=16,
)
_MIXER_KEYS = (
    "CoarseMixFreq", "EventSource", "FineMixerScale", "Freq", "MixerMode", "MixerType",
    "PhaseOffset",
)  # fmt: skip
_LOCK_S = 0.05
_CLOCK_CHIPS_LOCK_S = 0.8  # not published; AMD's and others' drivers wait 0.5 to 1 s
_SHUT_DOWN, _AWAITING_CLOCK, _RUNNING = 1, 7, 15
_REFERENCE_HZ, _ADC_VCO_HZ = Fraction(491_520_000), (8.5e9, 12.8e9)
_OUTPUT_DIVIDERS = (1, 3, *range(2, 29, 2))


class BusHang(BaseException):
    """On the board this access would never return, so no handler may recover from it."""


def _failed(function: str) -> RuntimeError:
    return RuntimeError(f"Function XRFdc_{function} call failed")


def _structure(keys: tuple[str, ...], values: dict[str, Any]) -> dict[str, Any]:
    """As cffi packs it: a field left out is zero, and an unknown one raises."""
    if unknown := values.keys() - set(keys):
        raise AttributeError(f"the structure has no field {unknown.pop()!r}")
    return dict.fromkeys(keys, 0) | values


def _nearest_pll_rate(rate_hz: float) -> Fraction:
    """Of those that an ADC's dividers can make. The stock DAC rate is among them."""
    vcos = (_REFERENCE_HZ * feedback for feedback in range(13, 129))
    in_range = (vco for vco in vcos if _ADC_VCO_HZ[0] <= vco <= _ADC_VCO_HZ[1])
    rates = (vco / divider for vco in in_range for divider in _OUTPUT_DIVIDERS)
    return min(rates, key=lambda rate: abs(rate - rate_hz))


class Tile:
    """`has_clock` is False for a tile whose clock never arrives."""

    def __init__(self, block_type: type[Block], clock: Clock, rng: np.random.Generator) -> None:
        self.clock, self.rng = clock, rng
        self.has_clock, self.has_pll, self.is_shut_down = True, True, False
        self.rate_hz, self._asked_hz = Fraction(4915_200_000), 4915.2e6
        self.fifo_enabled, self.skew_s = False, 0.0
        self._reference_at_s = self._runs_at_s = math.inf
        self.blocks = [block_type(self) for _ in range(2)]

    @property
    def runs(self) -> bool:
        return self.has_clock and self.clock.now_s >= self._runs_at_s

    @property
    def has_reference(self) -> bool:
        return self.clock.now_s >= self._reference_at_s

    @property
    def status(self) -> dict[str, int]:
        runs = self.runs
        state = _RUNNING if runs else _SHUT_DOWN if self.is_shut_down else _AWAITING_CLOCK
        return _tile_status(1, state, int(runs), int(runs and self.has_pll))

    @property
    def PLLLockStatus(self) -> int:
        return 2 if self.runs or not self.has_pll else 1

    @property
    def PLLConfig(self) -> dict[str, float]:
        """Its rate is the one last asked for. Only `BlockStatus` has the one that was made."""
        return {"Enabled": int(self.has_pll), "SampleRate": self._asked_hz / 1e9}

    def DynamicPLLConfig(self, source: int, reference_mhz: float, rate_msps: float) -> None:
        """It restarts a tile that was running. Any other it leaves stopped, and succeeds."""
        if source != 1 or reference_mhz != 491.52:
            raise _failed("DynamicPLLConfig")
        was_running, self._asked_hz = self.runs, rate_msps * 1e6
        self._set_rate(_nearest_pll_rate(rate_msps * 1e6))
        self.lose_lock()
        if was_running:
            self.StartUp()

    def StartUp(self) -> None:
        if not (self.has_clock and self.has_reference):
            raise _failed("StartUp")
        self.clock.sleep(_LOCK_S)
        self.is_shut_down, self._runs_at_s = False, self.clock.now_s

    def Reset(self) -> None:
        self.StartUp()

    def ShutDown(self) -> None:
        self.is_shut_down = True
        self.lose_lock()

    def SetupFIFO(self, enable: bool) -> None:
        self.fifo_enabled = bool(enable)

    def take_reference(self, lmk_mhz: float, lmx_mhz: float) -> None:
        if (lmk_mhz, lmx_mhz) != (245.76, 491.52):
            raise RuntimeError(f"no clock files for {lmk_mhz} and {lmx_mhz} MHz")
        self._reference_at_s = self.clock.now_s + _CLOCK_CHIPS_LOCK_S
        self._runs_at_s = math.inf if self.is_shut_down else self._reference_at_s + _LOCK_S

    def boot(self, rate_hz: int, takes_s: float) -> None:
        """As a bitstream starts it: at its own rate, and only if the reference is there."""
        self._set_rate(Fraction(rate_hz))
        self.is_shut_down, self._asked_hz = False, rate_hz
        self._runs_at_s = self.clock.now_s + takes_s if self.has_reference else math.inf

    def lose_lock(self) -> None:
        self._runs_at_s = math.inf

    def clock_an_access(self) -> None:
        """For logic that runs on this tile's clock."""
        if not self.runs:
            raise BusHang("a register was touched while its tile's clock was stopped")

    def _set_rate(self, rate_hz: Fraction) -> None:
        self.rate_hz, self.fifo_enabled = rate_hz, False
        for block in self.blocks:
            block.scramble()


def _tile_status(enabled: int, state: int, powered: int, locked: int) -> dict[str, int]:
    return {"IsEnabled": enabled, "TileState": state, "PowerUpState": powered, "PLLState": locked}


class Rfdc:
    """Tiles 0 and 2 of each kind. The others have no connector, and read as disabled."""

    def __init__(self, clock: Clock, rng: np.random.Generator) -> None:
        self.dac_tiles = {index: Tile(Block, clock, rng) for index in (0, 2)}
        self.adc_tiles = {index: Tile(AdcBlock, clock, rng) for index in (0, 2)}
        self.tiles = [*self.dac_tiles.values(), *self.adc_tiles.values()]

    @property
    def IPStatus(self) -> dict[str, Any]:
        off = _tile_status(0, 0, 0, 0)
        return {
            f"{kind}TileStatus": [tiles[0].status, off, tiles[2].status, off]
            for kind, tiles in (("DAC", self.dac_tiles), ("ADC", self.adc_tiles))
        }

    def set_ref_clks(self, lmk_freq: float = 245.76, lmx_freq: float = 491.52) -> None:
        for tile in self.tiles:
            tile.take_reference(lmk_freq, lmx_freq)


class Block:
    mode = XRFDC.MIXER_MODE_C2R
    sources: tuple[int, ...] = (XRFDC.EVNT_SRC_IMMEDIATE, XRFDC.EVNT_SRC_SLICE, XRFDC.EVNT_SRC_TILE)

    def __init__(self, tile: Tile) -> None:
        self.tile = tile
        self.NyquistZone = 1
        self._settings = _structure(_MIXER_KEYS, {})
        self._pending: int | None = None
        self._nco_word = 0
        self.scramble()

    @property
    def nco_hz(self) -> Fraction:
        """The 48-bit word keeps its value when the tile's rate changes."""
        return self.tile.rate_hz * self._nco_word / 2**48

    @property
    def BlockStatus(self) -> dict[str, float]:
        return {"SamplingFreq": float(self.tile.rate_hz) / 1e9}

    @property
    def MixerSettings(self) -> dict[str, Any]:
        return dict(self._settings)

    @MixerSettings.setter
    def MixerSettings(self, values: dict[str, Any]) -> None:
        settings = _structure(_MIXER_KEYS, values)
        if (
            settings["EventSource"] not in self.sources
            or settings["MixerMode"] != self.mode
            or settings["MixerType"] != XRFDC.MIXER_TYPE_FINE
            or abs(settings["PhaseOffset"]) >= 180
        ):
            raise _failed("SetMixerSettings")
        cycles = Fraction(settings["Freq"]) * 10**6 / self.tile.rate_hz
        if abs(cycles) > Fraction(1, 2):
            cycles = (cycles - round(cycles)) * (-1 if self.NyquistZone == 2 else 1)
        self._settings, self._pending = settings, int(cycles * 2**48)
        if settings["EventSource"] == XRFDC.EVNT_SRC_IMMEDIATE:
            self._load()

    def UpdateEvent(self, event: int) -> None:
        if event != XRFDC.EVENT_MIXER:
            raise _failed("UpdateEvent")
        for block in self.tile.blocks:
            block._load()

    def scramble(self) -> None:
        self.turn = np.exp(2j * np.pi * self.tile.rng.random())

    def _load(self) -> None:
        if self._pending is not None:
            self._nco_word, self._pending = self._pending, None
            self.scramble()


class AdcBlock(Block):
    mode = XRFDC.MIXER_MODE_R2C
    sources = (XRFDC.EVNT_SRC_TILE,)

    def __init__(self, tile: Tile) -> None:
        super().__init__(tile)
        self._dsa = {"Attenuation": 0.0, "DisableRTS": 0}
        self.frozen = False
        # The real attenuator's error is not published; this is enough to matter.
        steps = tile.rng.normal(0, 0.003, 28) + 1j * tile.rng.normal(0.004, 0.005, 28)
        self._dsa_errors = np.exp(np.cumsum(steps))

    @property
    def DSA(self) -> dict[str, Any]:
        return dict(self._dsa)

    @DSA.setter
    def DSA(self, values: dict[str, Any]) -> None:
        dsa = _structure(("Attenuation", "DisableRTS"), values)
        if not 0 <= dsa["Attenuation"] <= 27:
            raise _failed("SetDSA")
        self._dsa = dsa | {"Attenuation": float(math.ceil(dsa["Attenuation"]))}

    @property
    def CalFreeze(self) -> dict[str, Any]:
        return {"CalFrozen": int(self.frozen), "DisableFreezePin": 1, "FreezeCalibration": 0}

    @CalFreeze.setter
    def CalFreeze(self, values: dict[str, Any]) -> None:
        self.frozen = bool(_structure(tuple(self.CalFreeze), values)["FreezeCalibration"])

    @property
    def input_gain(self) -> complex:
        dsa_db = int(self._dsa["Attenuation"])
        return from_db(-dsa_db) * self._dsa_errors[dsa_db]
