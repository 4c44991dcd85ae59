import itertools

import cocotb
import numpy as np
from wires import clock_in, start_clock

from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.rfsoc.wideband.core import Core

QUIET = dict.fromkeys(
    ("start", "abort", "write_lines", "write_steps", "write_chain", "measured"), 0
)


def modelled(settings, lines, table, chain):
    """The stand-in's changes of the lines, with None at each measurement."""
    events = []

    def listen(count, loops):
        events.append(None)
        return np.zeros((4, count, 2), int)

    core = Core(Clock(), listen, events.append, 16)
    for name, value in settings.items():
        core.write(getattr(reg, name.upper()).address, value)
    core.array[reg.STEPS.address // 4 + np.arange(table.size)] = table.ravel()
    core.array[reg.CHAIN.address // 4 + np.arange(len(chain))] = chain
    core.write(reg.LINES.address, lines)
    core.write(reg.COMMAND.address, reg.COMMAND.flag("sequence"))
    changes, last = [], lines
    for event in events[2:]:
        changes += [event] * (event != last)
        last = last if event is None else event
    return changes


async def load(dut, rng):
    data, clock, latch, *others = rng.permutation(16).tolist()
    count, mask = int(rng.integers(1, 7)), sum(1 << line for line in others[:9])
    settings = {
        "step_count": count,
        "switch_mask": mask,
        "chain_pins": latch << 8 | clock << 4 | data,
        "half_bit": int(rng.integers(3)),
        "guard": int(rng.integers(5)),
    }
    words = rng.choice([0, 1, 13, 40], count) << 16 | rng.integers(2**16, size=count)
    table, chain = np.c_[words, rng.integers(9, size=count)], rng.integers(2**32, size=8)
    lines = int(rng.integers(2**16))
    await clock_in(dut, **QUIET | settings | {"reset": 0, "write_lines": 1, "write_data": lines})
    for strobe, content in (("write_steps", table.ravel()), ("write_chain", chain)):
        for address, word in enumerate(content):
            await clock_in(dut, **QUIET | {strobe: 1}, write_address=address, write_data=word)
    return settings, lines, table, chain


@cocotb.test()
async def it_does_what_the_model_does_and_never_moves_a_line_under_rf(dut):
    rng = np.random.default_rng(0)
    start_clock(dut)
    await clock_in(dut, reset=1, **QUIET)
    for _ in range(25):
        settings, lines, table, chain = await load(dut, rng)
        await clock_in(dut, **QUIET | {"start": 1})
        events, slots, last, waiting = [], [], lines, False
        changed_at, transmitted_at, silent_at = -9, -9, 0
        for now in itertools.count():
            measured = waiting and rng.random() < 0.3
            meddle = {"write_lines": 1, "write_data": 0xFFFF} if waiting else {}
            await clock_in(dut, **QUIET | {"measured": measured} | meddle)
            waiting = waiting and not measured
            if not dut.busy.value:
                break
            if int(dut.lines.value) != last:
                assert now - transmitted_at > settings["guard"] + 1
                assert now - changed_at > settings["half_bit"]
                events.append(last := int(dut.lines.value))
                changed_at = now
            if dut.transmit.value:
                assert now - changed_at > table[len(slots) - (waiting or measured), 1]
                transmitted_at = now
            else:
                silent_at = now
            if dut.measure.value:
                assert now - silent_at > settings["guard"] + 1
                events.append(None)
                slots.append(int(dut.slot.value))
                waiting = True
        assert events == modelled(settings, lines, table, chain)
        assert slots == list(range(len(table)))
        assert (int(dut.transmit.value), int(dut.slot.value)) == (0, 0)

        await clock_in(dut, **QUIET | {"start": 1})
        for _ in range(rng.integers(1, 60)):
            await clock_in(dut, **QUIET)
        await clock_in(dut, **{str(rng.choice(["abort", "reset"])): 1})
        await clock_in(dut, reset=0, **QUIET)
        assert (int(dut.busy.value), int(dut.transmit.value)) == (0, 0)
