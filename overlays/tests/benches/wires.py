"""What the test benches share. Inputs change on the falling edge, and are read back just after."""

import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge, ReadOnly

EXTREMES = [-32768, -32767, -1, 0, 1, 32767]


def start_clock(dut):
    Clock(dut.clk, 10, "ns").start()


async def clock_in(dut, **inputs):
    """Set inputs for the next rising edge. Outputs then read as that edge will see them."""
    await FallingEdge(dut.clk)
    for name, value in inputs.items():
        getattr(dut, name).value = int(value)
    await ReadOnly()


def random_samples(rng, *shape):
    """(…, IQ), a third of them at the limits."""
    shape = (*shape, 2)
    plain = rng.integers(-32768, 32768, shape) >> rng.integers(0, 12)
    return np.where(rng.random(shape) < 1 / 3, rng.choice(EXTREMES, shape), plain)


def as_bus(numbers, dtype="<i2"):
    return int.from_bytes(np.asarray(numbers).astype(dtype).tobytes(), "little")


def from_bus(signal, dtype="<i2"):
    data = int(signal.value).to_bytes(len(signal) // 8, "little")
    return np.frombuffer(data, dtype).astype(np.int64)
