import cocotb
import numpy as np
from wires import clock_in, start_clock


@cocotb.test()
async def it_trips_after_exactly_the_timeout_and_stays_tripped(dut):
    rng, trips = np.random.default_rng(0), 0
    start_clock(dut)
    for timeout in (0, 1, 7, 20):
        await clock_in(dut, reset=1, timeout=timeout)
        silent, tripped = 0, False
        for _ in range(800):
            reset, clear, feed, idle = rng.random(4) < [0.003, 0.02, 0.05, 0.02]
            await clock_in(dut, reset=reset, clear=clear, feed=feed, active=not idle)
            assert int(dut.tripped.value) == tripped
            silent = 0 if reset or clear or feed or idle else silent + 1
            trips += not tripped and silent > timeout
            tripped = not (reset or clear) and (tripped or silent > timeout)
    assert trips > 40
