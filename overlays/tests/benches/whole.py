"""The real driver on the RTL, with the twin's physics between the DACs and the ADCs."""

from dataclasses import replace
from pathlib import Path

import cocotb
import numpy as np
from cocotb.simtime import get_sim_time
from cocotb.task import bridge, resume
from cocotb.triggers import Timer
from processor import Bus, Mmio
from wires import as_bus, from_bus, random_samples

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.bench.parts import assemble
from rfsoc_star.bench.recipes.book import bench_template
from rfsoc_star.bench.recipes.layout import Layout
from rfsoc_star.connect import _build_twin, _twins_array
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.rfsoc.wideband.arithmetic import pack
from rfsoc_star.twin.rfsoc.wideband.core import Core

DEPTH, PORTS = 64, 4
LONGEST_SLEEP_S = 3e-6  # of simulated logic; the twin's clock takes the rest


def played(dut):
    count = int(dut.top.period.value)
    return from_bus(dut.played).reshape(DEPTH, 2, 4, 2)[:count].swapaxes(0, 1).reshape(2, -1, 2)


def play_back(dut, heard):
    dut.heard.value = as_bus(heard.reshape(4, -1, 4, 2).transpose(1, 0, 3, 2))


async def whenever(signal, action):
    while True:
        await signal.value_change
        action()


async def sleep(seconds):
    await Timer(1 + round(1e9 * min(seconds, LONGEST_SLEEP_S)), "ns")


def small_bench(sweep):
    """The first four dipoles of the line, on quick parts and with no noise."""
    coupling, geometry = rs.read_coupling("line-8"), rs.read_positions("line-8")
    rs.write_coupling("small.s4p", rs.Coupling(coupling.freq_hz, coupling.s[:, :PORTS, :PORTS]))
    rs.write_positions("small.csv", geometry := geometry.select(range(1, PORTS + 1)))
    spec = rs.StarSpec(rx="4", quantizer=rs.Quantizer(phase_bits=2, atten_max_db=0))
    text = bench_template(
        Layout(
            n_ports=PORTS,
            positions="small.csv",
            coupling="small.s4p",
            spec=spec,
            overlay="star",
            parts="matched",
        )
    )
    for old, new in {
        '"25ms"': '"1us"',
        "samples = 8192": "samples = 1024",
        "averages = 2": f"averages = 1\n{sweep}",
        'data = "B0"': 'bit_time = "40ns"\nsettle = "100ns"\ndata = "B0"',
    }.items():
        text = text.replace(old, new)
    return parse_bench(text + "noise_dbfs_hz = -300\n", Path("bench.toml")), geometry


def twin_of(config, geometry):
    twin = _build_twin(config, parts := assemble(config), geometry, _twins_array(config, geometry))
    twin.stand_in()
    return twin, parts


def campaign(config, geometry, twin, parts, vendor):
    parts.board.vendor = vendor
    with rs.Bench(config, parts, geometry, clock=vendor) as bench:
        measured = rs.measure_coupling(bench).campaign.coupling
    adc_of = parts.wiring.receiver_of
    return measured.s, np.array([twin.network.bench_plane(f, adc_of) for f in measured.freq_hz])


def on_the_rtl(dut, bus, twin):
    """The twin's vendor objects, with the RTL in place of its stand-in."""
    last_s = [get_sim_time("sec")]

    def catch_up():
        twin.clock.now_s += get_sim_time("sec") - last_s[0]
        last_s[0] = get_sim_time("sec")

    def refresh(address=reg.COMMAND.address):
        if address == reg.COMMAND.address:  # an attenuator may have moved
            catch_up()
            twin.clock.now_s += 1e-6  # the harness asks early in the settling time
            play_back(dut, twin.overlay.hear(played(dut), played(dut).shape[1]))

    def follow_lines():
        catch_up()
        twin.logic.set_lines(int(dut.pmod.value))

    def pass_time(seconds):
        twin.clock.now_s += seconds
        resume(sleep)(seconds)

    cocotb.start_soon(whenever(dut.refresh, refresh))
    cocotb.start_soon(whenever(dut.pmod, follow_lines))
    twin.logic.rf_is_on = lambda: int(dut.beat.value) != 0

    def map_registers(address, span):
        if address == reg.BASE_ADDRESS:
            return Mmio(bus, refresh)
        return twin.vendor.wideband.MMIO(address, span)

    wideband = replace(twin.vendor.wideband, MMIO=map_registers, repeat=lambda *_: lambda: 0)
    return replace(twin.vendor, wideband=wideband, sleep=pass_time)


@cocotb.test()
@cocotb.parametrize(sweep=["", 'start = "2.3488GHz"\nstop = "2.4512GHz"\npoints = 5'])
async def the_driver_measures_an_array(dut, sweep):
    """One tone goes through the sequencer and accumulators, and a band through the capture."""
    bus, (config, geometry) = Bus(dut), small_bench(sweep)
    await bus.reset()
    twin, parts = twin_of(config, geometry)
    measured, truth = await bridge(campaign)(
        config, geometry, twin, parts, on_the_rtl(dut, bus, twin)
    )
    error = np.abs(measured - truth).max() / np.abs(truth).max()
    assert error < 10 ** (-50 / 20)
    assert (twin.overlay.captures, twin.logic.hot_switches, int(dut.beat.value)) == (0, 0, 0)

    twin, parts = twin_of(config, geometry)
    twin.overlay.depth = DEPTH
    apart = np.abs(campaign(config, geometry, twin, parts, twin.vendor)[0] - measured).max()
    cocotb.log.info(f"error {error:.1e}; stand-in {apart / np.abs(truth).max():.1e} from the RTL")
    assert apart < 10 ** (-50 / 20) * np.abs(truth).max()


def exercise(mmio, pause):
    """Everything read back from a session that uses each core."""
    rng, seen, period = np.random.default_rng(0), [], 9

    def put(register, value):
        mmio.write(register.address, int(value))

    def run(flag, memory, *spans):
        put(reg.COMMAND, reg.COMMAND.flag(flag))
        pause()
        seen.extend(mmio.read(register.address) for register in (reg.STATUS, reg.CLIPPED))
        for first, count in spans:
            seen.extend(mmio.array[memory.address // 4 + first + np.arange(count)])

    put(reg.PERIOD, period)
    for memory, weight in ((reg.WAVEFORM_A, reg.WEIGHT_A), (reg.WAVEFORM_B, reg.WEIGHT_B)):
        indices = memory.address // 4 + np.arange(4 * period)
        mmio.array[indices] = pack(random_samples(rng, 4 * period))
        put(weight, pack(rng.integers(20000, 32767, 2)))
    settings = {reg.INTEGRATION: 2 * period, reg.AVERAGE_SHIFT: 2, reg.CLIP_LEVEL: 30000}
    settings |= {reg.GUARD: 40, reg.STEP_COUNT: 2, reg.SWITCH_MASK: 0x0F, reg.TRANSMIT: 1}
    for register, value in settings.items():
        put(register, value)
    run("commit", reg.RESULTS)
    run("capture", reg.CAPTURES, *((0x4000 * adc, 4 * period) for adc in range(4)))
    run("accumulate", reg.RESULTS, (0, 16))
    put(reg.TRANSMIT, 0)
    mmio.array[reg.STEPS.address // 4 + np.arange(4)] = np.array([3, 5, 9, 0])
    run("sequence", reg.RESULTS, (0, 32))
    put(reg.TIMEOUT, 150)
    put(reg.TRANSMIT, 1)
    pause()
    run("accumulate", reg.RESULTS, (0, 16))
    return [int(word) for word in seen]


@cocotb.test()
async def the_stand_in_agrees_to_the_bit(dut):
    def channel(dacs, lines):
        return np.array(
            [dacs[0], dacs[1] // 3 + lines, np.roll(dacs[0], 5, 0) // 4, dacs.sum(0) // 2]
        )

    bus, clock, lines = Bus(dut), Clock(), [0]
    await bus.reset()
    cocotb.start_soon(
        whenever(dut.refresh, lambda: play_back(dut, channel(played(dut), int(dut.pmod.value))))
    )
    on_rtl = await bridge(exercise)(Mmio(bus), lambda: [resume(sleep)(3e-6) for _ in range(2)])

    def listen(count, loops):
        return np.tile(channel(core.played(), lines[-1]), (1, 2, 1))[:, :count]

    core = Core(clock, listen, lines.append, DEPTH)
    assert on_rtl == exercise(core, lambda: clock.sleep(6e-6))
    assert len(set(on_rtl)) > 100
    assert on_rtl[-18] == reg.STATUS.flag("tripped")
    assert int(dut.beat.value) == 0
