"""The overlay's logic behind its registers. A command runs at once, on the simulated clock."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.rfsoc.wideband import arithmetic

Listen = Callable[[int, int], np.ndarray | None]
"""(samples, loops averaged) to (ADC, sample, IQ), or None if a stream has stopped."""

_BY_ADDRESS = {register.address: register for register in reg.MAP}
_ACCESS_S = 2e-6


class Core:
    """Stands in for ``pynq.MMIO`` too."""

    def __init__(
        self, clock: Clock, listen: Listen, set_lines: Callable[[int], None], depth: int
    ) -> None:
        self._clock, self._listen, self._set_lines = clock, listen, set_lines
        self.array = np.zeros(reg.SPAN // 4, np.uint32)
        self.clock_runs = True
        self._values = {register: register.value for register in reg.MAP} | {reg.DEPTH: depth}
        self.weights = np.zeros((2, 2), np.int64)
        self._measuring, self._fed_at_s = False, clock.now_s
        self._drive(0)

    @property
    def unmuted(self) -> bool:
        wanted = self._measuring or bool(self._values[reg.TRANSMIT])
        return wanted and not self._watchdog_has_tripped()

    def played(self) -> np.ndarray:
        """One loop of each DAC's stream, as (DAC, sample, IQ)."""
        count, streams = reg.LANES * self._values[reg.PERIOD], []
        for memory, weight in zip((reg.WAVEFORM_A, reg.WAVEFORM_B), self.weights, strict=True):
            samples = arithmetic.unpack(self._memory(memory)[:count])
            streams.append(arithmetic.weigh(samples, weight * self.unmuted))
        return np.array(streams)

    def read(self, address: int) -> int:
        self._feed()
        register = _BY_ADDRESS[address]
        return (
            self._values[register] * (register.access != "w") if self.clock_runs else reg.NO_CLOCK
        )

    def write(self, address: int, value: int) -> None:
        self._feed()
        register = _BY_ADDRESS[address]
        if not self.clock_runs:
            return
        if register.access == "rw":
            self._values[register] = value % 2**register.width
        elif register is reg.LINES:
            self._drive(value % 2**register.width)
        elif register is reg.COMMAND:
            for flag in register.flags:
                if value & register.flag(flag):
                    getattr(self, f"_{flag}")()

    def _commit(self) -> None:
        words = [self._values[reg.WEIGHT_A], self._values[reg.WEIGHT_B]]
        self.weights = arithmetic.unpack(np.array(words))

    def _abort(self) -> None:
        self._values[reg.STATUS] &= reg.STATUS.flag("tripped")
        self._values[reg.CLIPPED] = 0

    def _clear(self) -> None:
        self._values[reg.STATUS] &= ~reg.STATUS.flag("tripped")

    def _capture(self) -> None:
        count, loops = reg.LANES * self._values[reg.PERIOD], 1 << self._values[reg.AVERAGE_SHIFT]
        if (heard := self._listen(count, loops)) is None:
            self._values[reg.STATUS] |= reg.STATUS.flag("capturing")
            return
        self._memory(reg.CAPTURES).reshape(len(heard), -1)[:, :count] = arithmetic.pack(heard)
        over = [arithmetic.level(samples) >= self._values[reg.CLIP_LEVEL] for samples in heard]
        self._values[reg.CLIPPED] = sum(flag << adc for adc, flag in enumerate(over))

    def _accumulate(self, slot: int = 0) -> None:
        if (heard := self._listen(reg.LANES * self._values[reg.INTEGRATION], 1)) is None:
            self._values[reg.STATUS] |= reg.STATUS.flag("accumulating")
            return
        words = [word for samples in heard for word in arithmetic.accumulate(samples)]
        self._memory(reg.RESULTS)[16 * slot : 16 * (slot + 1)] = words

    def _sequence(self) -> None:
        values, mask = self._values, self._values[reg.SWITCH_MASK]
        data, clock, latch = (1 << (values[reg.CHAIN_PINS] >> at & 15) for at in (0, 4, 8))
        bits = iter(np.unpackbits(self._memory(reg.CHAIN).view(np.uint8), bitorder="little"))
        table = self._memory(reg.STEPS).reshape(-1, 2)[: values[reg.STEP_COUNT]].tolist()
        for slot, (word, settle) in enumerate(table):
            if self._watchdog_has_tripped():
                return
            self._pass(values[reg.GUARD])
            levels = [data * int(next(bits)) for _ in range(word >> 16)]
            self._drive(self._lines & ~mask | word & mask | sum(levels[:1]))
            if levels:
                for level in [*(bit | edge for bit in levels for edge in (0, clock)), 0, latch]:
                    self._drive(self._lines & ~(data | clock | latch) | level)
                    self._pass(values[reg.HALF_BIT])
                self._drive(self._lines & ~latch)
            self._pass(settle + values[reg.GUARD])
            self._measuring = True
            self._accumulate(slot)
            self._measuring = False

    def _watchdog_has_tripped(self) -> bool:
        silence = (self._clock.now_s - self._fed_at_s) * reg.CLOCK_HZ
        if (self._measuring or self._values[reg.TRANSMIT]) and silence > self._values[reg.TIMEOUT]:
            self._values[reg.STATUS] |= reg.STATUS.flag("tripped")
        return bool(self._values[reg.STATUS] & reg.STATUS.flag("tripped"))

    def _feed(self) -> None:
        self._watchdog_has_tripped()
        self._clock.now_s += _ACCESS_S
        self._fed_at_s = self._clock.now_s

    def _pass(self, clocks: int) -> None:
        self._clock.sleep((clocks + 1) / reg.CLOCK_HZ)

    def _drive(self, lines: int) -> None:
        self._lines = lines
        self._set_lines(lines)

    def _memory(self, register: reg.Register) -> np.ndarray:
        return self.array[register.address // 4 :][: reg.MEMORY_BYTES[register] // 4]
