"""A stalled process, a stopped stream and a stopped clock. The RTL and the twin's stand-in take
the same tests."""

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles
from processor import Bus

from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.rfsoc.wideband.core import Core

TIMEOUT, LEVEL = 300, 7
on_both = cocotb.parametrize(kind=["rtl", "twin"])


class Rtl:
    def __init__(self, dut):
        self._dut, bus = dut, Bus(dut)
        self.reset, self.read, self.write = bus.reset, bus.read, bus.write
        dut.heard.value = int.from_bytes(np.full(len(dut.heard) // 16, LEVEL, "<i2"), "little")
        self.run()
        self.changes = []
        cocotb.start_soon(self._watch_lines())

    async def _watch_lines(self):
        while True:
            await self._dut.pmod.value_change
            if self._dut.resetn.value:
                self.changes.append(self.outputs())

    def run(self, adcs=True, clock=True):
        self._dut.adcs_run.value, self._dut.clk_runs.value = adcs, clock

    async def wait(self, clocks):
        await ClockCycles(self._dut.aclk, clocks)

    def outputs(self):
        return int(self._dut.beat.value) != 0, int(self._dut.pmod.value)


class Twin:
    def __init__(self):
        self._clock, self._lines, self._adcs_run, self.changes = Clock(), 0, True, []
        self._core = Core(self._clock, self._listen, self._set_lines, 64)

    def _set_lines(self, lines):
        if lines != self._lines:
            self._lines = lines
            self.changes.append(self.outputs())

    def _listen(self, count, loops):
        return np.full((4, count, 2), LEVEL) if self._adcs_run else None

    async def reset(self):
        pass

    async def read(self, address):
        return int(self._core.array[address // 4]) if address >> 16 else self._core.read(address)

    async def write(self, address, value):
        if address >> 16:
            self._core.array[address // 4] = value
        else:
            self._core.write(address, value)

    def run(self, adcs=True, clock=True):
        self._adcs_run, self._core.clock_runs = adcs, clock

    async def wait(self, clocks):
        self._clock.sleep(clocks / reg.CLOCK_HZ)

    def outputs(self):
        return bool(self._core.played().any()), self._lines


class Logic:
    """Either one, loaded with a tone and a table of two steps that set the lines to 1 and 2."""

    @classmethod
    async def start(cls, dut, kind):
        self = cls()
        self.under_test = Rtl(dut) if kind == "rtl" else Twin()
        self.run, self.wait = self.under_test.run, self.under_test.wait
        await self.under_test.reset()
        for memory in (reg.WAVEFORM_A, reg.WAVEFORM_B):
            await self.write(memory, *[1000] * 8)
        await self.write(reg.STEPS, 1, 0, 2, 0)
        settings = {reg.WEIGHT_A: 20000, reg.STEP_COUNT: 2, reg.SWITCH_MASK: 3}
        for register, value in (settings | {reg.TIMEOUT: TIMEOUT}).items():
            await self.write(register, value)
        await self.command("commit")
        return self

    async def write(self, register, *words):
        for index, word in enumerate(words):
            await self.under_test.write(register.address + 4 * index, word)

    async def read(self, register):
        return await self.under_test.read(register.address)

    async def command(self, *flags):
        await self.write(reg.COMMAND, reg.COMMAND.flag(*flags))

    async def expect(self, *status, rf, lines):
        await self.wait(TIMEOUT // 3)
        assert self.under_test.outputs() == (rf, lines)
        assert await self.read(reg.STATUS) == reg.STATUS.flag(*status)


@cocotb.test()
@on_both
async def after_a_trip_the_lines_can_be_set_and_rf_turned_off(dut, kind):
    logic = await Logic.start(dut, kind)
    await logic.write(reg.TRANSMIT, 1)
    await logic.expect(rf=True, lines=0)
    await logic.wait(2 * TIMEOUT)
    await logic.expect("tripped", rf=False, lines=0)
    await logic.write(reg.LINES, 0xA5C0)
    await logic.command("sequence")
    await logic.expect("tripped", rf=False, lines=0xA5C0)
    await logic.write(reg.TRANSMIT, 0)
    await logic.command("clear")
    await logic.expect(rf=False, lines=0xA5C0)
    await logic.command("sequence")
    await logic.expect(rf=False, lines=0xA5C2)


@cocotb.test()
@on_both
async def a_trip_ends_a_sequence_in_mid_step(dut, kind):
    logic = await Logic.start(dut, kind)
    await logic.write(reg.STEPS, 1, 2 * TIMEOUT)
    await logic.command("sequence")
    await logic.wait(5 * TIMEOUT)
    await logic.expect("tripped", rf=False, lines=1)


@cocotb.test()
@on_both
@cocotb.parametrize(end=["abort", "trip"])
async def a_stopped_stream_holds_a_sequence_with_rf_on_until_it_is_ended(dut, kind, end):
    logic = await Logic.start(dut, kind)
    await logic.command("accumulate")
    await logic.expect(rf=False, lines=0)
    logic.run(adcs=False)
    await logic.write(reg.INTEGRATION, 2)
    await logic.command("sequence")
    await logic.write(reg.LINES, 0xFF00)
    await logic.write(reg.TRANSMIT, 0)
    await logic.expect("sequencing", "accumulating", rf=True, lines=1)
    await (logic.command("abort") if end == "abort" else logic.wait(2 * TIMEOUT))
    status = ["tripped"] * (end == "trip")
    await logic.expect(*status, rf=False, lines=1)
    logic.run()
    await logic.write(reg.LINES, 0xFF00)
    await logic.expect(*status, rf=False, lines=0xFF00)
    assert await logic.read(reg.RESULTS) == reg.LANES * LEVEL  # the broken step stored nothing


@cocotb.test()
@on_both
async def a_stuck_capture_ends_with_a_new_one_or_an_abort(dut, kind):
    logic = await Logic.start(dut, kind)
    await logic.write(reg.CLIP_LEVEL, LEVEL)
    for adcs_run in (True, False, True, False):
        logic.run(adcs=adcs_run)
        await logic.command("capture")
        await logic.expect(*["capturing"] * (not adcs_run), rf=False, lines=0)
        assert await logic.read(reg.CLIPPED) == 0b1111 * adcs_run
    await logic.command("abort")
    await logic.expect(rf=False, lines=0)


@cocotb.test()
@on_both
async def reading_feeds_the_watchdog(dut, kind):
    logic = await Logic.start(dut, kind)
    await logic.write(reg.TRANSMIT, 1)
    for _ in range(8):
        await logic.expect(rf=True, lines=0)


@cocotb.test()
@on_both
async def a_sequence_switches_with_rf_off_though_transmit_is_set(dut, kind):
    logic = await Logic.start(dut, kind)
    await logic.write(reg.GUARD, 3)
    await logic.write(reg.TRANSMIT, 1)
    await logic.command("sequence")
    await logic.expect(rf=True, lines=2)
    assert logic.under_test.changes == [(False, 1), (False, 2)]


@cocotb.test()
@on_both
async def nothing_starts_with_an_abort_in_the_same_word_or_with_no_steps(dut, kind):
    logic = await Logic.start(dut, kind)
    await logic.command("sequence", "abort")
    await logic.expect(rf=False, lines=0)
    await logic.write(reg.STEP_COUNT, 0)
    await logic.command("sequence")
    await logic.expect(rf=False, lines=0)


@cocotb.test()
@on_both
async def nothing_in_the_logic_mutes_without_the_data_clock(dut, kind):
    logic = await Logic.start(dut, kind)
    await logic.write(reg.TRANSMIT, 1)
    await logic.expect(rf=True, lines=0)
    logic.run(clock=False)
    await logic.write(reg.TRANSMIT, 0)
    await logic.wait(2 * TIMEOUT)
    assert logic.under_test.outputs() == (True, 0)
    assert await logic.read(reg.TRANSMIT) == reg.NO_CLOCK
