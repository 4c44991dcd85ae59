"""The bridge and the registers, with clocks that have nothing to do with each other."""

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge, Timer
from processor import Bus

from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.rfsoc.wideband.core import Core

# These two would make the harness's loop, or the watchdog, act on nonsense.
SETTINGS = [r for r in reg.MAP if r.access == "rw" and r not in (reg.PERIOD, reg.TRANSMIT)]
READABLE = [r for r in reg.MAP if r.access in ("r", "rw", "fixed", "w")]


async def start(dut, rng=None, halves_ps=(5000, 5425)):
    dut.aclk_half_ps.value, dut.clk_half_ps.value = halves_ps
    bus = Bus(dut, rng)
    await bus.reset()
    return bus


@cocotb.test()
@cocotb.parametrize(halves_ps=[(5000, 5425), (1553, 8647), (11851, 1451), (5000, 5003)])
async def every_access_happens_once_and_matches_the_stand_in(dut, halves_ps):
    rng, model, seen = np.random.default_rng(halves_ps), Core(Clock(), None, lambda _: None, 64), []
    bus = await start(dut, rng, halves_ps)

    async def count_accesses():
        while True:
            await RisingEdge(dut.clk)
            seen.extend([1] * int(dut.top.access.value))

    cocotb.start_soon(count_accesses())
    for _ in range(150):
        written, value = SETTINGS[rng.integers(len(SETTINGS))], int(rng.integers(2**32))
        await bus.write(written.address, value)
        model.write(written.address, value)
        read = written if rng.random() < 0.5 else READABLE[rng.integers(len(READABLE))]
        assert await bus.read(read.address) == model.read(read.address), read.name
    assert len(seen) == 300


@cocotb.test()
async def a_stopped_data_clock_hangs_nothing(dut):
    bus = await start(dut)
    await bus.write(reg.GUARD.address, 77)
    for pause_ns in (1, 15, 30, 45, 60, 80):  # so that it stops in each phase of an access
        reading = cocotb.start_soon(bus.read(reg.GUARD.address))
        await Timer(pause_ns, "ns")
        dut.clk_runs.value = 0
        assert await reading in (77, reg.NO_CLOCK)
        assert await bus.read(reg.IDENTITY.address) == reg.NO_CLOCK
        dut.clk_runs.value = 1
        await Timer(200, "ns")
        assert await bus.read(reg.GUARD.address) == 77


@cocotb.test()
async def a_reset_of_either_side_alone_repeats_no_write(dut):
    bus = await start(dut)
    for reset, kept in ((dut.aresetn, 77), (dut.resetn, 0)):
        await bus.write(reg.GUARD.address, 77)
        await Timer(100, "ns")
        reset.value = 0
        await ClockCycles(dut.aclk, 5)
        reset.value = 1
        assert await bus.read(reg.GUARD.address) == kept
