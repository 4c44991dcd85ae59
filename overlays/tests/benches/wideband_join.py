from collections import deque

import cocotb
import numpy as np
from wires import as_bus, clock_in, from_bus, random_samples, start_clock

from rfsoc_star.twin.rfsoc.wideband.arithmetic import level


@cocotb.test()
async def a_beat_passes_only_when_all_eight_streams_have_it(dut):
    rng, in_flight, passed = np.random.default_rng(0), deque([None, None]), 0
    start_clock(dut)
    await clock_in(dut, reset=1)
    for _ in range(600):
        beat, reset = random_samples(rng, 4, 4), rng.random() < 0.03
        valid = 0xFF if rng.random() < 0.6 else 0xFF ^ 1 << int(rng.integers(8))
        await clock_in(
            dut,
            reset=reset,
            tvalid=valid,
            i_tdata=as_bus(beat[..., 0]),
            q_tdata=as_bus(beat[..., 1]),
        )
        assert int(dut.tready.value) == (valid == 0xFF)
        expected = in_flight.popleft()
        assert int(dut.valid.value) == (expected is not None)
        if expected is not None:
            assert int(dut.samples.value) == as_bus(expected)
            assert from_bus(dut.levels, "<u2").tolist() == [level(adc) for adc in expected]
            passed += 1
        in_flight.append(beat if valid == 0xFF else None)
        in_flight = deque([None, None]) if reset else in_flight
    assert passed > 250
