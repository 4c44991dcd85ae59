"""Stand-ins for what PYNQ gives for the wideband overlay: its converters, logic and C library."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from io import StringIO
from typing import Any

import numpy as np

from rfsoc_star.drivers.rfsoc.vendor import WidebandVendor
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.logic import Logic
from rfsoc_star.twin.rfsoc.rfdc import Block, BusHang, Rfdc, Tile
from rfsoc_star.twin.rfsoc.stock import ADC_PLACES, DAC_PLACES
from rfsoc_star.twin.rfsoc.wideband.analogue import Played, WidebandConverters
from rfsoc_star.twin.rfsoc.wideband.core import Core

_RATES_HZ = {"DAC": 5898_240_000, "ADC": 4423_680_000}
_START_S = {2: 0.05, 0: 0.3}  # tile 0 takes its sample clock from tile 2, so it is the last
_WIZARD_LOCK_S = 0.02
_NOT_READY, _NOT_ENABLED = 64, 512


class ClockControl:
    """The GPIO that resets the clock wizard and reads its lock."""

    def __init__(self, overlay: WidebandOverlay, clock: Clock) -> None:
        self._overlay, self._clock = overlay, clock
        self.has_pl_clock, self._locks_at_s = True, math.inf

    def write(self, offset: int, value: int) -> None:
        if offset == reg.CLOCK_RESET and value & 1:
            self._locks_at_s = math.inf
            self._overlay.lose_data_clock()
        elif offset == reg.CLOCK_RESET and self.has_pl_clock:
            self._locks_at_s = self._clock.now_s + _WIZARD_LOCK_S

    def read(self, offset: int) -> int:
        if self._clock.now_s >= self._locks_at_s:
            self._overlay.core.clock_runs, self._locks_at_s = True, math.inf
        return int(offset == reg.CLOCK_LOCKED and self._overlay.core.clock_runs)


class WidebandOverlay:
    def __init__(
        self, converters: WidebandConverters, logic: Logic, clock: Clock, rng: np.random.Generator
    ) -> None:
        self._converters, self._logic, self._clock = converters, logic, clock
        self.captures, self.depth = 0, 2**reg.DEPTH_BITS
        self.ip_dict: dict[str, dict[str, int]] = {
            "rfdc": {},
            "wideband": {"phys_addr": reg.BASE_ADDRESS},
            "clock_control": {"phys_addr": reg.CLOCK_CONTROL_ADDRESS},
        }
        self.rfdc, self.clock_control = Rfdc(clock, rng), ClockControl(self, clock)
        self._tiles = {"DAC": self.rfdc.dac_tiles, "ADC": self.rfdc.adc_tiles}
        self._c_stdout: StringIO | None = None
        self._skews_s: dict[Tile, float] = {}
        self.blocks: dict[str, Any] = {
            name: self._tiles[name[:3]][tile].blocks[block]
            for name, tile, block in sorted(DAC_PLACES + ADC_PLACES)
        }
        self.core = Core(clock, self._listen, lambda _: None, self.depth)
        self.vendor = WidebandVendor(
            set_ref_clks=self.rfdc.set_ref_clks,
            Overlay=self._load,
            MMIO=self._map,
            c_library=lambda rfdc: (self, 0),
            c_output=self._catch_output,
            repeat=clock.repeat,
        )

    def rf_is_on(self) -> bool:
        powered = [not self.blocks[name].tile.is_shut_down for name in ("DAC_A", "DAC_B")]
        return self.core.unmuted and bool(self.core.weights[powered].any())

    def lose_data_clock(self) -> None:
        """The wizard loses its lock, which resets the logic and undoes the tiles' sync."""
        self.core.reset()
        self.core.clock_runs = False
        for tile, skew_s in self._skews_s.items():
            tile.skew_s = skew_s

    def dac_state(self, name: str) -> tuple[Block, complex]:
        return self.blocks[name], complex(*self.core.weights["AB".index(name[-1])]) / 32768

    def active_dacs(self) -> list[tuple[str, Block, complex]]:
        """As instruments see them, which is right for a single tone."""
        return [(name, *self.dac_state(name)) for name in ("DAC_A", "DAC_B") if self.rf_is_on()]

    def hear(self, played: np.ndarray, count: int, loops: int = 1) -> np.ndarray:
        """(ADC, sample, IQ) for the DACs' (DAC, sample, IQ)."""
        dacs = [
            Played(name, self.blocks[name], samples)
            for name, samples in zip(("DAC_A", "DAC_B"), played, strict=True)
            if samples.any() and self.blocks[name].tile.runs
        ]
        adcs = [(name, block) for name, block in self.blocks.items() if name.startswith("ADC")]
        return np.array([self._converters.hear(*adc, dacs, count, loops) for adc in adcs])

    def XRFdc_MultiConverter_Init(self, config: Any, *_: Any) -> None:
        config.contents.tiles = 0

    def XRFdc_MultiConverter_Sync(self, instance: Any, is_dac: int, config: Any) -> int:
        tiles, asked = self._tiles["DAC" if is_dac else "ADC"], config.contents
        if asked.tiles != 0b0101 or asked.reference_tile not in tiles or not asked.sysref_enable:
            return self.fail(_NOT_ENABLED, "the tiles are not set up for MTS")
        if not all(tile.runs for tile in tiles.values()):
            return self.fail(_NOT_READY, "a tile has not started")
        for index, tile in tiles.items():
            tile.skew_s, asked.latency[index] = 0.0, 120 if is_dac else 88
        return 0

    def fail(self, status: int, log: str) -> int:
        """The C library prints why, on standard output."""
        print(f"metal: error:     {log}", file=self._c_stdout)
        return status

    @contextmanager
    def _catch_output(self) -> Iterator[tuple[StringIO, StringIO]]:
        self._c_stdout = StringIO()
        try:
            yield self._c_stdout, StringIO()
        finally:
            self._c_stdout.seek(0)
            self._c_stdout = None

    def _listen(self, count: int, loops: int) -> np.ndarray | None:
        if not all(tile.runs for tile in self._tiles["ADC"].values()):
            return None
        self.captures += 1
        return self.hear(self.core.played(), count, loops)

    def _map(self, address: int, span: int) -> Core | ClockControl:
        if address not in [core.get("phys_addr") for core in self.ip_dict.values()]:
            raise BusHang(f"nothing answers at {address:#x}")
        return self.core if address == reg.BASE_ADDRESS else self.clock_control

    def _load(self, bitfile: str) -> WidebandOverlay:
        """A new bitstream starts the tiles at its own rates, each with a latency of its own."""
        self.core = Core(self._clock, self._listen, self._logic.set_lines, self.depth)
        for kind, tiles in self._tiles.items():
            for index, tile in tiles.items():
                tile.has_pll = index == 2
                tile.boot(_RATES_HZ[kind], _START_S[index])
                tile.skew_s = self._skews_s[tile] = tile.rng.uniform(0, 4e-9)
        for name, block in self.blocks.items():
            if name.startswith("ADC"):
                block.DSA = {}
        return self
