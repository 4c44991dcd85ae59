import cocotb
import numpy as np
from cocotb.triggers import RisingEdge
from wires import as_bus, clock_in, from_bus, random_samples, start_clock

from rfsoc_star.twin.rfsoc.wideband.arithmetic import accumulate, level


def inputs(beat):
    return {"samples": as_bus(beat), "levels": as_bus([level(adc) for adc in beat], "<u2")}


def expected(beats):
    return [word for adc in range(4) for word in accumulate(beats[:, adc].reshape(-1, 2))]


@cocotb.test()
async def sums_are_exact_through_gaps_restarts_and_resets(dut):
    rng = np.random.default_rng(0)
    start_clock(dut)
    await clock_in(dut, reset=1, start=0)
    for count in [1, 2, *rng.integers(3, 60, 20)]:
        await clock_in(dut, reset=0, start=1, beats=100)
        for _ in range(3):
            await clock_in(dut, start=0, valid=1, **inputs(random_samples(rng, 4, 4)))
        if rng.random() < 0.5:
            await clock_in(dut, reset=1)
            await clock_in(dut, reset=0)
            assert not dut.busy.value
        await clock_in(dut, start=1, beats=count)
        offered = []
        while not dut.done.value:
            beat, valid = random_samples(rng, 4, 4), rng.random() < 0.6
            await clock_in(dut, start=0, valid=valid, **inputs(beat))
            assert dut.busy.value
            offered += [beat] * valid
        assert len(offered) >= count
        assert from_bus(dut.results, "<u4").tolist() == expected(np.array(offered[:count]))


@cocotb.test()
async def the_longest_sum_of_the_largest_samples_does_not_overflow(dut):
    beats = np.full((16384, 4, 4, 2), -32768)
    beats[:, 1] = 32767
    start_clock(dut)
    await clock_in(dut, reset=0, start=1, beats=len(beats), valid=1, **inputs(beats[0]))
    await clock_in(dut, start=0)
    await RisingEdge(dut.done)
    await clock_in(dut)
    assert from_bus(dut.results, "<u4").tolist() == expected(beats)
    assert from_bus(dut.results, "<i4")[[0, 4]].tolist() == [-(2**31), 32767 * 2**16]


@cocotb.test()
async def a_start_on_any_clock_drops_the_sums_under_way(dut):
    start_clock(dut)
    await clock_in(dut, reset=1, start=0, beats=3, valid=1, samples=0, levels=0)
    for gap in range(4):
        await clock_in(dut, reset=0, start=1)
        for _ in range(gap):
            await clock_in(dut, start=0)
        await clock_in(dut, start=1)
        for clock in range(7):
            await clock_in(dut, start=0)
            assert dut.done.value == (clock == 4)
