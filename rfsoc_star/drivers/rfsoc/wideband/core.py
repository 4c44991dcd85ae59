"""The overlay's logic, through its memory-mapped registers."""

from __future__ import annotations

from typing import Any

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.phasor import Phasor
from rfsoc_star.drivers.rfsoc.phasor import FULL_SCALE
from rfsoc_star.drivers.rfsoc.settings import ADC_CHANNELS
from rfsoc_star.drivers.rfsoc.vendor import Vendor, wait
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.drivers.rfsoc.wideband.registers import Register
from rfsoc_star.errors import HardwareError

ADCS = sorted(ADC_CHANNELS)
_BUSY = reg.STATUS.flag("capturing", "accumulating", "sequencing")
_MARGIN_S = 1.0
_REBUILD = "build it again from this release, with `make bitstream`"


class Core:
    def __init__(self, vendor: Vendor, mmio: Any) -> None:
        self._vendor, self._mmio = vendor, mmio
        if (identity := self.read(reg.IDENTITY)) != reg.IDENTITY.value:
            raise HardwareError(f"that is not the wideband overlay: its identity is {identity:#x}")
        if (version := self.read(reg.VERSION)) != reg.VERSION.value:
            raise HardwareError(
                f"the wideband overlay is version {version}, and this driver needs "
                f"{reg.VERSION.value}; {_REBUILD}"
            )

    def read(self, register: Register) -> int:
        if (value := int(self._mmio.read(register.address))) == reg.NO_CLOCK:
            raise HardwareError("the overlay's data clock has stopped; check the clock LEDs")
        return value

    def write(self, register: Register, value: int) -> None:
        self._mmio.write(register.address, int(value))

    def load(self, memory: Register, words: np.ndarray) -> None:
        # By index, since a slice is copied in wider accesses than the bridge takes.
        self._mmio.array[memory.address // 4 + np.arange(len(words))] = words.astype(np.uint32)

    def command(self, flag: str) -> None:
        self.write(reg.COMMAND, reg.COMMAND.flag(flag))

    def run(self, flag: str, seconds: float = 0.0) -> None:
        """Start something that takes about `seconds`, and see it through or abort it."""
        try:
            self.command(flag)
            self._vendor.sleep(seconds)
            if not wait(self._vendor, lambda: not self.read(reg.STATUS) & _BUSY, _MARGIN_S):
                raise HardwareError(
                    f"the overlay did not {flag} in time; an ADC's stream has probably stopped"
                )
        except BaseException:
            self.command("abort")
            raise
        self.require_not_tripped()

    def require_not_tripped(self) -> None:
        if self.read(reg.STATUS) & reg.STATUS.flag("tripped"):
            self.write(reg.TRANSMIT, 0)
            self.command("clear")
            raise HardwareError("the watchdog muted the DACs, because this process had stalled")

    def samples(self, adc: str, count: int) -> ComplexArray:
        """The last capture, in units of the full scale."""
        words = self._fetch(reg.CAPTURES.address + ADCS.index(adc) * 0x1_0000, count)
        return (words.view("<i2") / FULL_SCALE).view(complex)

    def phasors(self, steps: int, count: int) -> list[dict[str, Phasor]]:
        """Each ADC's result in the first `steps` slots, each of `count` samples."""
        words = self._fetch(reg.RESULTS.address, 16 * steps).reshape(steps, len(ADCS), 4)
        return [
            {adc: _phasor(each, count) for adc, each in zip(ADCS, step, strict=True)}
            for step in words
        ]

    def _fetch(self, address: int, count: int) -> np.ndarray:
        words = np.ascontiguousarray(self._mmio.array[address // 4 + np.arange(count)], "<u4")
        self.read(reg.IDENTITY)  # the words mean nothing if the clock stopped meanwhile
        return words


def _phasor(words: np.ndarray, count: int) -> Phasor:
    sum_i, sum_q = words[:2].view("<i4").tolist()
    power, peak = int(words[3] & 0xFFFF) << 32 | int(words[2]), int(words[3] >> 16)
    # In whole numbers, so a strong tone does not round its own noise away.
    variance = (count * power - sum_i**2 - sum_q**2) / count**2
    value, sigma = complex(sum_i, sum_q) / count, (variance / count) ** 0.5
    return Phasor(value / FULL_SCALE, sigma / FULL_SCALE, peak / FULL_SCALE)
