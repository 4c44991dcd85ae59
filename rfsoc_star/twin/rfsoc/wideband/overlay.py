"""Stand-ins for what PYNQ gives for the wideband overlay: its converters, logic and C library."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np

from rfsoc_star.drivers.rfsoc.vendor import WidebandVendor
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.logic import Logic
from rfsoc_star.twin.rfsoc.rfdc import AdcBlock, Block, Tile
from rfsoc_star.twin.rfsoc.stock import ADC_PLACES, DAC_PLACES
from rfsoc_star.twin.rfsoc.wideband.analogue import Played, WidebandConverters
from rfsoc_star.twin.rfsoc.wideband.core import Core

_RATES_MSPS = {"DAC": 5898.24, "ADC": 4423.68}
_NOT_READY, _NOT_ENABLED = 64, 512


class WidebandOverlay:
    def __init__(
        self, converters: WidebandConverters, logic: Logic, clock: Clock, rng: np.random.Generator
    ) -> None:
        self._converters, self._logic, self._clock = converters, logic, clock
        self.captures, self.depth = 0, 2**reg.DEPTH_BITS
        self.ip_dict = {"rfdc": {}, "star": {"phys_addr": reg.BASE_ADDRESS}}
        self._tiles = {
            kind: {index: Tile(block, clock, rng) for index in (0, 2)}
            for kind, block in (("DAC", Block), ("ADC", AdcBlock))
        }
        self.rfdc = SimpleNamespace(dac_tiles=self._tiles["DAC"], adc_tiles=self._tiles["ADC"])
        self.blocks: dict[str, Any] = {
            name: self._tiles[name[:3]][tile].blocks[block]
            for name, tile, block in sorted(DAC_PLACES + ADC_PLACES)
        }
        self.core = Core(clock, self._listen, lambda _: None, self.depth)
        self.vendor = WidebandVendor(
            set_ref_clks=self._set_ref_clks,
            Overlay=self._load,
            MMIO=lambda address, span: self.core,
            c_library=lambda rfdc: (self, 0),
            repeat=clock.repeat,
        )

    def rf_is_on(self) -> bool:
        return self.core.unmuted and bool(self.core.weights.any())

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
            if samples.any()
        ]
        adcs = [(name, block) for name, block in self.blocks.items() if name.startswith("ADC")]
        return np.array([self._converters.hear(*adc, dacs, count, loops) for adc in adcs])

    def XRFdc_MultiConverter_Init(self, config: Any, *_: Any) -> None:
        config.contents.tiles = 0

    def XRFdc_MultiConverter_Sync(self, instance: Any, is_dac: int, config: Any) -> int:
        tiles, asked = self._tiles["DAC" if is_dac else "ADC"], config.contents
        if asked.tiles != 0b0101 or asked.reference_tile not in tiles or not asked.sysref_enable:
            return _NOT_ENABLED
        if any(tile.PLLLockStatus != 2 for tile in tiles.values()):
            return _NOT_READY
        for tile in tiles.values():
            tile.skew_s = 0.0
        return 0

    def _listen(self, count: int, loops: int) -> np.ndarray | None:
        if any(tile.PLLLockStatus != 2 for tile in self._tiles["ADC"].values()):
            return None
        self.captures += 1
        return self.hear(self.core.played(), count, loops)

    def _set_ref_clks(self, lmk_freq: float, lmx_freq: float) -> None:
        for tiles in self._tiles.values():
            for tile in tiles.values():
                tile.take_reference(lmk_freq, lmx_freq)

    def _load(self, bitfile: str) -> WidebandOverlay:
        """A new bitstream starts the tiles at its own rates, each with a latency of its own."""
        self.core = Core(self._clock, self._listen, self._logic.set_lines, self.depth)
        for kind, tiles in self._tiles.items():
            for tile in tiles.values():
                tile.DynamicPLLConfig(1, 491.52, _RATES_MSPS[kind])
                tile.skew_s = tile.rng.uniform(0, 4e-9)
        for name, block in self.blocks.items():
            if name.startswith("ADC"):
                block.DSA = {}
        return self
