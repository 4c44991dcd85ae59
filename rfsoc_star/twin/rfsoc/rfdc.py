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


def _failed(function: str) -> RuntimeError:
    return RuntimeError(f"Function XRFdc_{function} call failed")


def _structure(keys: tuple[str, ...], values: dict[str, Any]) -> dict[str, Any]:
    """As cffi packs it: a field left out is zero, and an unknown one raises."""
    if unknown := values.keys() - set(keys):
        raise AttributeError(f"the structure has no field {unknown.pop()!r}")
    return dict.fromkeys(keys, 0) | values


class Tile:
    def __init__(self, block_type: type[Block], clock: Clock, rng: np.random.Generator) -> None:
        self.clock, self.rng = clock, rng
        self.has_reference = False
        self.rate_hz = Fraction(4915_200_000)
        self.fifo_enabled, self.skew_s = False, 0.0
        self._locks_at_s = math.inf
        self.blocks = [block_type(self) for _ in range(2)]

    def DynamicPLLConfig(self, source: int, reference_mhz: float, rate_msps: float) -> None:
        if source != 1 or reference_mhz != 491.52:
            raise _failed("DynamicPLLConfig")
        self.rate_hz = Fraction(round(rate_msps * 1e6))
        self._locks_at_s = self.clock.now_s + _LOCK_S if self.has_reference else math.inf
        self.fifo_enabled = False
        for block in self.blocks:
            block.scramble()

    def SetupFIFO(self, enable: bool) -> None:
        self.fifo_enabled = bool(enable)

    @property
    def PLLLockStatus(self) -> int:
        return 2 if self.clock.now_s >= self._locks_at_s else 1

    def take_reference(self, lmk_mhz: float, lmx_mhz: float) -> None:
        if (lmk_mhz, lmx_mhz) != (245.76, 491.52):
            raise RuntimeError(f"no clock files for {lmk_mhz} and {lmx_mhz} MHz")
        self.has_reference = True
        self.lose_lock()  # until it is restarted

    def lose_lock(self) -> None:
        self._locks_at_s = math.inf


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
