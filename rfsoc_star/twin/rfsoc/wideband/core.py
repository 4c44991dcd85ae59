"""The overlay's logic behind its registers. A command runs at once, on the simulated clock."""

from __future__ import annotations

from collections.abc import Callable, Iterator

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
        self.clock_runs, self._depth = True, depth
        self.reset()

    def reset(self) -> None:
        """As when the data clock loses its lock. The memories keep their contents."""
        self._values = {each: each.value for each in reg.MAP} | {reg.DEPTH: self._depth}
        self.weights = np.zeros((2, 2), np.int64)
        self._step_transmits, self._fed_at_s = False, self._clock.now_s
        self._drive(0)

    @property
    def unmuted(self) -> bool:
        if self._watchdog_has_tripped():
            return False
        sequencing = self._status("sequencing")
        return self._step_transmits if sequencing else bool(self._values[reg.TRANSMIT])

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
        elif register is reg.LINES and not self._status("sequencing"):
            self._drive(value % 2**register.width)
        elif register is reg.COMMAND:
            if value & register.flag("abort"):
                value &= ~register.flag("capture", "accumulate", "sequence")
            for flag in register.flags:
                if value & register.flag(flag):
                    getattr(self, f"_{flag}")()

    def _commit(self) -> None:
        words = [self._values[reg.WEIGHT_A], self._values[reg.WEIGHT_B]]
        self.weights = arithmetic.unpack(np.array(words))

    def _abort(self) -> None:
        self._set_status(False, "capturing", "accumulating", "sequencing")
        self._values[reg.CLIPPED] = 0

    def _clear(self) -> None:
        self._set_status(False, "tripped")

    def _capture(self) -> None:
        count, loops = reg.LANES * self._values[reg.PERIOD], 1 << self._values[reg.AVERAGE_SHIFT]
        heard, self._values[reg.CLIPPED] = self._listen(count, loops), 0
        self._set_status(heard is None, "capturing")
        if heard is None:
            return
        self._memory(reg.CAPTURES).reshape(len(heard), -1)[:, :count] = arithmetic.pack(heard)
        over = [arithmetic.level(samples) >= self._values[reg.CLIP_LEVEL] for samples in heard]
        self._values[reg.CLIPPED] = sum(flag << adc for adc, flag in enumerate(over))

    def _accumulate(self, slot: int = 0) -> None:
        heard = self._listen(reg.LANES * self._values[reg.INTEGRATION], 1)
        self._set_status(heard is None, "accumulating")
        if heard is not None:
            words = [word for samples in heard for word in arithmetic.accumulate(samples)]
            self._memory(reg.RESULTS)[16 * slot : 16 * (slot + 1)] = words

    def _sequence(self) -> None:
        if self._status("sequencing") or self._watchdog_has_tripped():
            return
        self._set_status(True, "sequencing")
        bits = iter(np.unpackbits(self._memory(reg.CHAIN).view(np.uint8), bitorder="little"))
        table = self._memory(reg.STEPS).reshape(-1, 2)[: self._values[reg.STEP_COUNT]].tolist()
        for slot, (word, settle) in enumerate(table):
            levels = [int(next(bits)) for _ in range(word >> 16)]
            for clocks in self._prepare_step(word, levels, settle):
                self._pass(clocks)
                if self._watchdog_has_tripped():
                    return
            self._accumulate(slot)
            if self._status("accumulating"):
                return  # it waits for the stream, with RF on
        self._set_status(False, "sequencing")

    def _prepare_step(self, word: int, levels: list[int], settle: int) -> Iterator[int]:
        """Mute, switch, shift, latch and unmute, yielding each wait between them in clocks."""
        values, mask = self._values, self._values[reg.SWITCH_MASK]
        data, clock, latch = (1 << (values[reg.CHAIN_PINS] >> at & 15) for at in (0, 4, 8))
        self._step_transmits = False
        yield values[reg.GUARD]
        lines = self._lines & ~mask | word & mask
        for level in levels:
            self._drive(lines & ~data | data * level)
            yield values[reg.HALF_BIT]
            self._drive(self._lines | clock)
            yield values[reg.HALF_BIT]
            lines = self._lines & ~clock
        if levels:
            for edge in (0, latch):
                self._drive(lines & ~data | edge)
                yield values[reg.HALF_BIT]
            lines = self._lines & ~latch
        self._drive(lines)
        yield settle
        self._step_transmits = True
        yield values[reg.GUARD]

    def _watchdog_has_tripped(self) -> bool:
        """The watchdog counts the data clock, so it stops with it."""
        active = self.clock_runs and (self._status("sequencing") or self._values[reg.TRANSMIT])
        silence = (self._clock.now_s - self._fed_at_s) * reg.CLOCK_HZ
        if active and silence > self._values[reg.TIMEOUT]:
            self._set_status(True, "tripped")
            if self._status("sequencing"):
                self._set_status(False, "sequencing", "accumulating")
        return self._status("tripped")

    def _status(self, flag: str) -> bool:
        return bool(self._values[reg.STATUS] & reg.STATUS.flag(flag))

    def _set_status(self, level: bool, *flags: str) -> None:
        mask = reg.STATUS.flag(*flags)
        self._values[reg.STATUS] = self._values[reg.STATUS] & ~mask | mask * level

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
