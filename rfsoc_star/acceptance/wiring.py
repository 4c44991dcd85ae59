"""Checks of the switches, cables, beamformer and instruments."""

from __future__ import annotations

from functools import partial

import numpy as np

from rfsoc_star.acceptance.converters import NotApplicable, require, worst
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.reading import Reading
from rfsoc_star.drivers.switches.operator import Request
from rfsoc_star.drivers.visa import instruments
from rfsoc_star.measure import levels
from rfsoc_star.measure.diagnosis import find_miswiring, find_stuck_switch
from rfsoc_star.measure.reflections import own_ports
from rfsoc_star.units import format_ports, from_db, port_index

_AVERAGES = 4


def column(bench: Bench, source: int, ports: list[int], phase: int = 0, atten: int = 0) -> Reading:
    bench.apply([source], np.array([phase]), np.array([atten]))
    return bench.measure(ports, _AVERAGES)


def strong_pairs(bench: Bench) -> tuple[int, list[int]]:
    """A transmit port, and ports to hear it on."""
    return bench.config.fed_ports[0], sorted(bench.switches.ports)


def apart(first: ComplexArray, second: ComplexArray, within_db: float) -> tuple[float, float]:
    """The largest difference in dB and degrees, among entries near the strongest."""
    return worst((second / first)[np.abs(first) > from_db(-within_db) * np.abs(first).max()])


def switch_paths(bench: Bench) -> str:
    """Every path carries something, no two carry the same, and reciprocity holds."""
    if bench.switches.manual:
        raise NotApplicable("the cables are moved by hand")
    count, ports = bench.geometry.n_ports, sorted(bench.switches.ports)
    values, sigma = np.full((count, count), np.nan, complex), np.full((count, count), np.nan)
    for source in bench.config.fed_ports:
        reading = column(bench, source, ports)
        at = port_index(ports), source - 1
        values[at], sigma[at] = reading.value, reading.sigma
    find_stuck_switch(
        bench.switches, values, sigma, dict(zip(ports, reading.background, strict=True))
    )
    silent = [port for port in ports if not (np.abs(values[port - 1]) > 10 * sigma[port - 1]).any()]
    require(
        not silent,
        f"nothing comes from port {format_ports(silent)}",
        "Check its cable and its switch input",
    )
    findings = find_miswiring(bench.switches, values, sigma, bench.geometry)
    return require(
        not findings,
        "; ".join(findings) or f"{len(ports)} paths, all distinct and reciprocal",
        "Check those cables",
    )


def switch_settling(bench: Bench) -> str:
    source, ports = strong_pairs(bench)
    column(bench, source, ports[:1])  # so that the next reading has nothing to do first
    bench.check_reference()  # leaves the switches elsewhere
    at_once = bench.measure(ports[:1], _AVERAGES).value
    bench.sleep(10 * bench.switches.settle_s)
    gain_db, phase_deg = apart(bench.measure(ports[:1], _AVERAGES).value, at_once, 1)
    return require(
        gain_db < 0.1 and phase_deg < 0.7,
        f"{gain_db:.3f} dB and {phase_deg:.2f}° from the settled reading",
        "Lengthen settle under [switch_type]",
    )


def repeatability(bench: Bench) -> str:
    source, ports = strong_pairs(bench)
    first = column(bench, source, ports).value
    bench.tune(bench.spec.freq_hz or 0)
    gain_db, phase_deg = apart(first, column(bench, source, ports).value, 20)
    return require(
        gain_db < 0.1 and phase_deg < 0.7,
        f"{gain_db:.3f} dB and {phase_deg:.2f}° across a retune",
        "Look for a loose connector, a worn relay or a weak reference",
    )


def beamformer_bits(bench: Bench) -> str:
    """Each bit of each port, heard on the port itself or else on the first that is routed."""
    if bench.config.chain is None:
        raise NotApplicable("there is no phase shifter chain")
    quantizer, own, wrong, largest = bench.spec.quantizer, own_ports(bench), [], 0.0
    codes = [(1 << bit, 0) for bit in range(quantizer.phase_bits)]
    codes += [(0, 1 << bit) for bit in range(quantizer.atten_bits)]
    for source in bench.config.fed_ports:
        read = partial(
            column, bench, source, [source] if source in own else strong_pairs(bench)[1][:1]
        )
        start = read().value[0]
        misses = [
            abs(np.log(read(*pair).value[0] / start / quantizer.nominal(*pair))) for pair in codes
        ]
        largest = max(largest, *misses)
        if not max(misses) < 0.15 + 2 * bench.spec.state_error.variance**0.5:
            wrong.append(source)
    return require(
        not wrong,
        f"port {format_ports(wrong)} misses its codes"
        if wrong
        else f"every bit within {largest:.0%} of nominal",
        "Check beamformer.word and beamformer.ports; invert the phase bits if a higher code lags",
    )


def instrument(bench: Bench, name: str) -> str:
    """It has answered to its name on opening; now make it do its job."""
    each, freq_hz, stated_dbm = (
        bench.instruments[name],
        bench.spec.freq_hz or 0,
        bench.spec.element_dbm,
    )
    identity = each.session.identity
    if isinstance(each, instruments.Vna):
        return f"{identity}; {_cross_check(bench, name)}"
    if isinstance(each, instruments.PowerSensor):
        dbm = levels.sensor_dbm(bench, each, freq_hz)
        advice = "Check its port, and array.element_power"
        return require(abs(dbm - stated_dbm) < 8, f"{identity}; {dbm:.1f} dBm at code 0", advice)
    if isinstance(each, instruments.Generator):
        dbm = levels.generator_offset_db(bench, each, freq_hz)
        seen = f"{identity}; {dbm:.1f} dBm at its port reads as the reference does"
        return require(
            dbm < each.settings.power_dbm + 50, seen, "The board does not hear it; check its port"
        )
    if isinstance(each, instruments.SpectrumAnalyser):
        with levels.attached(bench, each, "in place of its receiver"):
            quiet_dbm = each.peak_dbm(freq_hz)
            bench.apply(bench.config.fed_ports[:1], np.zeros(1, int), np.zeros(1, int))
            with bench.transmitting():
                rise_db = each.peak_dbm(freq_hz) - quiet_dbm
        seen = f"{identity}; the tone stands {rise_db:.0f} dB over its floor"
        return require(rise_db > 10, seen, "Check its cable and its port")
    return identity  # the switch paths have tried a switch box, with every state read back


def _cross_check(bench: Bench, name: str) -> str:
    if bench.rig.board is None or len(bench.config.feeds) > 1:
        return "not compared with the board"
    (source, ports), freq_hz, readings = strong_pairs(bench), bench.spec.freq_hz or 0, []
    usual = bench.config.measure_with
    try:
        for vna in (usual, None if usual else name):
            if vna != usual:
                bench.ask(
                    Request(f"Move the DAC and ADC cables to {vna or 'the board'}.", "front end")
                )
                bench.use(vna)
            bench.ensure_tuned(freq_hz)
            readings.append(column(bench, source, ports).value)
    finally:
        bench.ask(Request(f"Move the cables back to {usual or 'the board'}.", "front end"))
        bench.use(usual)
    gain_db, phase_deg = apart(readings[0], readings[1], 20)
    return require(
        gain_db < 0.1 and phase_deg < 1,
        f"it and the board agree to {gain_db:.3f} dB and {phase_deg:.2f}°",
        "Look for an image on the tone, or for compression",
    )
