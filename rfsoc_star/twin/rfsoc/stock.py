"""Stand-ins for PYNQ's base overlay: its radio hierarchy, registers and DMA engines."""

from __future__ import annotations

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.rfsoc.converters import Converters
from rfsoc_star.twin.rfsoc.rfdc import AdcBlock, Block, BusHang, Rfdc, Tile

# In the overlay's channel order: the connector, its tile and its block. Kept apart from the
# driver's own table, so that a mistake in either shows.
DAC_PLACES = (("DAC_B", 0, 0), ("DAC_A", 2, 0))
ADC_PLACES = (("ADC_D", 0, 0), ("ADC_C", 0, 1), ("ADC_B", 2, 0), ("ADC_A", 2, 1))
_CAPTURE_S = 200e-6


class Buffer(np.ndarray):
    """What `pynq.allocate` returns."""

    def freebuffer(self) -> None:
        self.flags.writeable = False


def allocate(shape: tuple[int, ...], dtype: Any) -> Buffer:
    return np.zeros(shape, dtype).view(Buffer)


class AmplitudeController:
    """It runs on its DAC tile's clock."""

    __slots__ = ("_tile", "is_on", "word")

    def __init__(self, tile: Tile) -> None:
        self._tile, self.is_on, self.word = tile, False, 0

    @property
    def enable(self) -> bool:
        self._tile.clock_an_access()
        return self.is_on

    @enable.setter
    def enable(self, level: bool) -> None:
        self.write(0x00, level)

    def write(self, offset: int, value: int) -> None:
        self._tile.clock_an_access()
        if offset == 0x00:
            self.is_on = bool(value)
        elif offset == 0x04:
            self.word = value

    @property
    def weight(self) -> complex:
        real, imag = np.array([self.word], "<u4").view("<i2")
        return complex(real, imag) / 32768


class Dma:
    """Samples reach the buffer only in `wait`, as its cache is invalidated.

    Its faults: `stalled` never ends, `fails` halts with the error flag up, and `loses` ends
    each packet that many samples early.
    """

    def __init__(self) -> None:
        self.idle, self.error, self.transferred = False, False, 0
        self.stalled, self.fails, self.loses = False, False, 0
        self._buffer: Buffer | None = None
        self._arrived: np.ndarray | None = None

    def transfer(self, buffer: Buffer) -> None:
        if self._buffer is not None and not self.idle:
            raise RuntimeError("DMA channel not idle")
        self._buffer, self.idle = buffer, False

    def deliver(self, samples: np.ndarray) -> None:
        self.error |= self.fails
        if self._buffer is not None and not (self.stalled or self.error):
            self._arrived, self.idle = samples[: len(samples) - self.loses], True

    def wait(self) -> None:
        if self.error:
            raise RuntimeError("DMA channel not started")
        if self._buffer is None or self._arrived is None or not self.idle:
            raise BusHang("this wait would never return")
        self._buffer[: len(self._arrived)] = self._arrived
        self.transferred = self._arrived.nbytes
        self._buffer = self._arrived = None


class AdcChannel:
    def __init__(self, overlay: Overlay, name: str, tile: Tile, block: Any) -> None:
        self._overlay, self._name = overlay, name
        self.adc_tile, self.adc_block = tile, block
        self.axi_dma_real = SimpleNamespace(recvchannel=Dma())
        self.axi_dma_imag = SimpleNamespace(recvchannel=Dma())
        self.packet_generator = PacketGenerator(tile, self._fire)

    def _fire(self, words: int) -> None:
        if self.adc_tile.fifo_enabled:
            real, imag = self._overlay.capture(self._name, self.adc_block, 8 * words)
            self.axi_dma_real.recvchannel.deliver(real)
            self.axi_dma_imag.recvchannel.deliver(imag)


class PacketGenerator:
    """Sends `packetsize` words of eight samples on each rising edge of `transfer`.

    It runs on its ADC tile's clock.
    """

    def __init__(self, tile: Tile, fire: Any) -> None:
        self._tile, self._fire, self._level = tile, fire, 0
        self.packetsize = 2

    @property
    def transfer(self) -> int:
        return self._level

    @transfer.setter
    def transfer(self, level: int) -> None:
        self._tile.clock_an_access()
        rising, self._level = level and not self._level, level
        if not 2 <= self.packetsize <= 4096:
            raise ValueError(f"a packet of {self.packetsize} words is out of range")
        if rising:
            self._fire(self.packetsize)


class Overlay:
    def __init__(self, converters: Converters, clock: Clock, rng: np.random.Generator) -> None:
        self._converters, self._clock = converters, clock
        self.PMODA, self.PMODB = {"shift": 0}, {"shift": 8}
        self.captures = 0
        self.rfdc = Rfdc(clock, rng)
        dac_tiles, adc_tiles = self.rfdc.dac_tiles, self.rfdc.adc_tiles
        self.dacs = {
            name: SimpleNamespace(
                dac_tile=dac_tiles[tile],
                dac_block=dac_tiles[tile].blocks[block],
                control=AmplitudeController(dac_tiles[tile]),
            )
            for name, tile, block in DAC_PLACES
        }
        self.adcs = {
            name: AdcChannel(self, name, adc_tiles[tile], adc_tiles[tile].blocks[block])
            for name, tile, block in ADC_PLACES
        }

    def load(self, bitfile: str) -> Overlay:
        """Loading the bitstream resets its registers, and makes `radio` start afresh."""
        vars(self).pop("radio", None)
        for dac in self.dacs.values():
            dac.control.is_on = dac.dac_tile.is_shut_down = False
        for adc in self.adcs.values():
            adc.adc_block.DSA = {}
            adc.axi_dma_real.recvchannel, adc.axi_dma_imag.recvchannel = Dma(), Dma()
        return self

    def init_rf_clks(self, lmk_freq: float = 245.76, lmx_freq: float = 491.52) -> None:
        self.rfdc.set_ref_clks(lmk_freq, lmx_freq)

    @cached_property
    def radio(self) -> SimpleNamespace:
        """The first access restarts every tile at the stock rate."""
        for tile in self.rfdc.tiles:
            tile.DynamicPLLConfig(1, 491.52, 4915.2)
            self._clock.sleep(0.9)
            tile.SetupFIFO(True)
        return SimpleNamespace(
            rfdc=self.rfdc,
            transmitter=SimpleNamespace(channel=list(self.dacs.values())),
            receiver=SimpleNamespace(channel=list(self.adcs.values())),
        )

    def rf_is_on(self) -> bool:
        """A DAC that has only lost its lock may still transmit, somewhere."""
        return any(d.control.is_on and not d.dac_tile.is_shut_down for d in self.dacs.values())

    def dac_state(self, name: str) -> tuple[Block, complex]:
        return self.dacs[name].dac_block, self.dacs[name].control.weight

    def active_dacs(self) -> list[tuple[str, Block, complex]]:
        return [
            (name, *self.dac_state(name))
            for name, dac in self.dacs.items()
            if dac.control.is_on and dac.dac_tile.runs
        ]

    def capture(self, adc: str, block: AdcBlock, count: int) -> tuple[np.ndarray, np.ndarray]:
        self.captures += 1
        self._clock.sleep(_CAPTURE_S)
        return self._converters.capture(adc, block, self.active_dacs(), count)
