"""Each instrument has answered to its name on opening. These make it do its job."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.acceptance.roles import apart, column, sample_pairs
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.parts import assemble
from rfsoc_star.drivers.checking import NotApplicable, require
from rfsoc_star.drivers.switches.operator import Request
from rfsoc_star.drivers.visa.instruments import Generator, PowerSensor, SpectrumAnalyser
from rfsoc_star.drivers.visa.vna import Vna
from rfsoc_star.measure import levels


def instrument(bench: Bench, name: str) -> str:
    each = bench.instrument(name)
    if each.model.job not in ("vna", "switch") and not bench.parts.reader.abilities.steady_tone:
        raise NotApplicable(f"{each.identity}; only the board can give it a steady tone")
    if each.model.job in ("sensor", "analyser") and not each.settings.port:
        return f"{each.identity}; it reads the probe antenna"
    return f"{each.identity}; {_BY_JOB[each.model.job](bench, each)}"


def _sensor(bench: Bench, sensor: PowerSensor) -> str:
    dbm = levels.sensor_dbm(bench, sensor, bench.spec.freq_hz or 0)
    advice = "Check its port, and array.element_power"
    return require(abs(dbm - bench.spec.element_dbm) < 8, f"{dbm:.1f} dBm at code 0", advice)


def _generator(bench: Bench, generator: Generator) -> str:
    dbm = levels.generator_offset_db(bench, generator, bench.spec.freq_hz or 0)
    seen = f"{dbm:.1f} dBm at its port reads as the reference does"
    advice = "The board does not hear it; check its port"
    return require(dbm < generator.settings.power_dbm + 50, seen, advice)


def _analyser(bench: Bench, analyser: SpectrumAnalyser) -> str:
    freq_hz = bench.spec.freq_hz or 0
    with levels.attached(bench, analyser, "in place of its receiver"):
        quiet_dbm = analyser.power_dbm(freq_hz)
        bench.apply([min(bench.wiring.transmit_ports)], np.zeros(1, int), np.zeros(1, int))
        with bench.transmitting():
            rise_db = analyser.power_dbm(freq_hz) - quiet_dbm
    seen = f"the tone stands {rise_db:.0f} dB over its floor"
    return require(rise_db > 10, seen, "Check its cable and its port")


def _vna(bench: Bench, vna: Vna) -> str:
    config, usual, name = bench.config, bench.parts, vna.settings.name
    board_can = config.needs_board and "reader" not in config.drivers
    if not (board_can and bench.wiring.has_reference and len(bench.wiring.sources) == 1):
        return "not compared with the board"
    other = assemble(replace(config, measure_with=None if config.measure_with else name), usual)
    (source, ports), freq_hz = sample_pairs(bench), bench.spec.freq_hz or 0
    first = column(bench, source, ports)
    names = [config.measure_with or "the board", "the board" if config.measure_with else name]
    try:
        bench.ask(Request(f"Move the DAC and ADC cables to {names[1]}.", "front end"))
        bench.restart(other)
        bench.tune(freq_hz)
        gain_db, phase_deg = apart(first, column(bench, source, ports))
    finally:
        bench.ask(Request(f"Move the cables back to {names[0]}.", "front end"))
        bench.restart(usual)
    return require(
        gain_db < 0.1 and phase_deg < 1,
        f"it and the board agree to {gain_db:.3f} dB and {phase_deg:.2f}°",
        "Look for an image on the tone, or for compression",
    )


_BY_JOB: dict[str, Callable[[Bench, Any], str]] = {
    "vna": _vna,
    "sensor": _sensor,
    "generator": _generator,
    "analyser": _analyser,
    "switch": lambda *_: "each move is read back",
}
