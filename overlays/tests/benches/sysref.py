"""SYSREF's way from the board's PL clock into the data clock, as multi-tile sync needs it."""

import math

import cocotb
import numpy as np
from cocotb.triggers import Timer

from rfsoc_star.drivers.rfsoc.wideband import registers as reg

PL_CLOCK_HZ, SYSREF_HZ = 122.88e6, 7.68e6  # from the stock clock file
TICK_HZ = 4 * math.lcm(round(PL_CLOCK_HZ), round(reg.CLOCK_HZ))
PL_TICKS, DATA_TICKS, SYSREF_TICKS = (
    round(TICK_HZ / hz) for hz in (PL_CLOCK_HZ, reg.CLOCK_HZ, SYSREF_HZ)
)
PERIODS = 12


@cocotb.test()
@cocotb.parametrize(lock=range(4))
async def each_edge_reaches_the_converters_after_one_fixed_delay(dut, lock):
    """The clock wizard may lock with its outputs aligned on any one of four PL clocks. Routing
    may bring an edge of SYSREF anywhere in the PL clock's period."""
    rng, half = np.random.default_rng(lock), SYSREF_TICKS // 2
    late = rng.integers(1, PL_TICKS, 2 * PERIODS).tolist()
    seen = []
    for tick in range(PERIODS * SYSREF_TICKS):
        dut.pl_clk.value = tick % PL_TICKS < PL_TICKS // 2
        dut.clk.value = (tick - lock * PL_TICKS) % DATA_TICKS < DATA_TICKS // 2
        edge, since = divmod(tick, half)
        dut.pl_sysref.value = (edge - (since < late[edge])) % 2 == 0
        await Timer(round(1e12 / TICK_HZ), "ps")
        seen.append(dut.user_sysref.value == 1)

    # The data clock's first edge after the PL clock's edge that takes the new level.
    delay = PL_TICKS + 1 + ((lock - 1) * PL_TICKS - 1) % DATA_TICKS
    ticks = np.arange(SYSREF_TICKS, len(seen))
    assert seen[SYSREF_TICKS:] == ((ticks - delay) % SYSREF_TICKS < half).tolist()
