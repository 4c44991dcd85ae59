import itertools

import cocotb
import numpy as np
from wires import as_bus, clock_in, from_bus, random_samples, start_clock

from rfsoc_star.twin.rfsoc.wideband.arithmetic import level, mean_of_loops


async def offer(dut, rng, beat, **inputs):
    """Some clocks of junk that is not valid, then the beat."""
    while rng.random() < 0.3:
        junk = as_bus(random_samples(rng, 4, 4))
        await clock_in(dut, start=0, wrap=0, valid=0, samples=junk, levels=2**64 - 1)
    levels = as_bus([level(adc) for adc in beat], "<u2")
    await clock_in(
        dut, **{"start": 0, "wrap": 0} | inputs, valid=1, samples=as_bus(beat), levels=levels
    )


@cocotb.test()
async def the_mean_of_the_loops_after_a_wrap_is_exact(dut):
    rng, flags = np.random.default_rng(0), set()
    start_clock(dut)
    cases = [(2, 6, -32768), (2, 6, 32767), (16, 0, None), (3, 1, None), (2, 3, None), (7, 4, None)]
    for period, shift, constant in cases:
        await clock_in(dut, reset=1, period=period, shift=shift, clip_level=9000, wrap=0, start=0)
        await clock_in(dut, reset=0, start=1)
        await clock_in(dut, start=0, wrap=1)
        await offer(dut, rng, random_samples(rng, 4, 4))
        await clock_in(dut, reset=1)  # in mid-capture
        await clock_in(dut, reset=0)
        assert (int(dut.busy.value), int(dut.clipped.value)) == (0, 0)

        await clock_in(dut, start=1)
        for wrap in (0, 0, 1):
            await offer(dut, rng, random_samples(rng, 4, 4), wrap=wrap)
        loops = random_samples(rng, 1 << shift, period, 4, 4) >> rng.integers(0, 5, (4, 1, 1))
        loops = loops if constant is None else np.full_like(loops, constant)
        for beat in loops.reshape(-1, 4, 4, 2):
            await offer(dut, rng, beat, wrap=rng.random() < 0.2)
            assert dut.busy.value
        for _ in range(3):
            await offer(dut, rng, random_samples(rng, 4, 4), wrap=1)
        assert not dut.busy.value

        clipped = sum((level(loops[:, :, adc]) >= 9000) << adc for adc in range(4))
        assert int(dut.clipped.value) == clipped
        flags.add(clipped)
        expected = mean_of_loops(loops)
        for position, adc, lane in np.ndindex(period, 4, 4):
            for _ in range(3):
                await clock_in(dut, read_adc=adc, read_address=4 * position + lane)
            assert from_bus(dut.read_data).tolist() == expected[position, adc, lane].tolist()
    assert len(flags) > 2


@cocotb.test()
async def a_flag_is_set_from_the_clip_level_up_and_held_to_the_next_start(dut):
    """Each ADC alone, on each beat alone. Levels outside the capture do not count."""
    start_clock(dut)
    await clock_in(dut, reset=1, period=2, shift=1, samples=0, wrap=0, start=0, valid=1)
    for clip_level in (1, 9000, 0x8000, 0xC000):
        for adc, beat, excess in itertools.product(range(4), range(4), (1, 0, -1)):
            await clock_in(dut, reset=0, start=1, clip_level=clip_level, levels=2**64 - 1)
            await clock_in(dut, start=0, wrap=1)
            assert dut.busy.value
            levels = np.full((4, 4), clip_level - 1)
            levels[beat, adc] = clip_level + excess
            for each in levels:
                await clock_in(dut, wrap=0, levels=as_bus(each, "<u2"))
            for still_writing in (1, 0, 0):
                await clock_in(dut, levels=2**64 - 1)
                assert dut.busy.value == still_writing
            assert int(dut.clipped.value) == (excess >= 0) << adc
