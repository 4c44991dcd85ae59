"""Read a bench file. docs/bench.md describes every key."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.design import OBJECTIVES, StarSpec
from rfsoc_star.drivers.beamformer import DIGITAL_CODES
from rfsoc_star.drivers.phasor import BLOCKS
from rfsoc_star.drivers.routing import find_routes
from rfsoc_star.drivers.schema import (
    Required,
    boolean,
    list_of,
    number,
    one_of,
    read_table,
    table,
    text,
)
from rfsoc_star.drivers.tuning import band_points, plan_tuning
from rfsoc_star.drivers.wiring import (
    ADC_CHANNELS,
    DAC_CHANNELS,
    PMOD_LINES,
    REFERENCE,
    UNUSED,
    BenchConfig,
    BoardSettings,
    Chain,
    Switch,
    WordBit,
)
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_ports, parse_duration, parse_frequency, parse_ports, parse_power

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


def _ports(value: Any) -> tuple[int, ...]:
    return parse_ports([value] if isinstance(value, int) else value)


def _line(value: Any) -> int:
    return PMOD_LINES.index(one_of(*PMOD_LINES)(value))


def _samples(value: Any) -> int:
    if number(1024, 32768, whole=True)(value) % BLOCKS:
        raise InputError(f"use a multiple of {BLOCKS}, such as 8192")
    return value


def _adc_rate(value: Any) -> float:
    if not 1e9 <= (rate_hz := parse_frequency(value)) <= 5e9:
        raise InputError('the ADCs run from 1 to 5 GS/s; write for example "3932.16MHz"')
    return rate_hz


def _state(value: Any) -> str:
    if not re.fullmatch("[01]+", text(value)):
        raise InputError(f'{value!r} must spell a level for each line, such as "010"')
    return value


def _input(value: Any) -> int | str:
    return value if isinstance(value, str) else _ports(number(whole=True)(value))[0]


def _beam(value: Any) -> tuple[float, ...]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f"write each beam as [theta, phi] in degrees, not {value!r}")
    return list_of(number(-360, 360))(value)


def _word_bit(value: Any) -> WordBit:
    if value in ("0", "1"):
        return WordBit("zero", inverted=value == "1")
    match = re.fullmatch(r"(!?)(?:(enable)|(phase|atten)(\d\d?))", text(value))
    if not match:
        raise InputError(f'{value!r} is not a bit; use "enable", "phase5", "!atten0", "0" or "1"')
    return WordBit(match[2] or match[3], int(match[4] or 0), bool(match[1]))


_SECTIONS = {
    "array": (table, Required("an [array] table")),
    "board": (table, Required("a [board] table")),
    "transmit": (table, Required("a [transmit] table")),
    "receive": (table, Required("a [receive] table")),
    "switch_type": (table, {}),
    "switch": (table, {}),
    "beamformer": (table, None),
    "paths": (table, {}),
    "campaign": (table, {}),
    "star": (table, {}),
    "twin": (table, {}),
}
_ARRAY = {
    "positions": (text, Required('"positions.csv"')),
    "freq": (parse_frequency, Required('"2.4GHz"')),
    "rx": (_ports, Required('"7,8"')),
    "tx": (_ports, None),
    "element_power": (parse_power, StarSpec.element_dbm),
    "saturation": (parse_power, StarSpec.saturation_dbm),
}
_BOARD = {
    "backend": (one_of("twin", "rfsoc4x2"), Required('"twin"')),
    "drive": (number(1e-3, 1), BoardSettings.drive),
    "samples": (_samples, BoardSettings.samples),
    "adc_rate": (_adc_rate, BoardSettings.adc_rate_hz),
    "lo": (parse_frequency, BoardSettings.lo_hz),
}
_BEAMFORMER = {
    "phase_bits": (number(1, 16, whole=True), Quantizer.phase_bits),
    "atten_step_db": (number(0.001, 60), Quantizer.atten_step_db),
    "atten_max_db": (number(0, 120), Quantizer.atten_max_db),
    "gain_error_db": (number(0, 6), StateError.gain_db),
    "phase_error_deg": (number(0, 60), StateError.phase_deg),
    "data": (_line, Required('"B0"')),
    "clock": (_line, Required('"B1"')),
    "latch": (_line, Required('"B4"')),
    "ports": (_ports, None),
    "word": (list_of(_word_bit), Required('["enable", "phase5", ..., "atten0"]')),
    "settle": (parse_duration, 5e-6),
}
_SWITCH_TYPE = {
    "states": (list_of(_state), Required('["00", "01", "10", "11"]')),
    "settle": (parse_duration, Required('"25ms"')),
    "isolation_db": (number(0, 300), Required("90")),
}
_CAMPAIGN = {
    "start": (parse_frequency, None),
    "stop": (parse_frequency, None),
    "points": (number(1, 100_001, whole=True), None),
    "averages": (number(1, 10_000, whole=True), 2),
    "tier": (number(1, 1000, whole=True), None),
    "reciprocal": (boolean, False),
    "beams": (list_of(_beam), ()),
}
_STAR = {
    "theta_deg": (number(-180, 180), StarSpec.theta_deg),
    "phi_deg": (number(-360, 360), StarSpec.phi_deg),
    "bandwidth": (parse_frequency, StarSpec.bandwidth_hz),
    "max_gain_loss_db": (number(0, 60), StarSpec.max_gain_loss_db),
    "max_sidelobe_db": (number(-100, 0), None),
    "objective": (one_of(*OBJECTIVES[:2]), StarSpec.objective),
    "averages": (number(1, 10_000, whole=True), 4),
}


def parse_bench(content: str, source: Path) -> BenchConfig:
    """Check a bench file's text. Files that it names are relative to `source`."""
    try:
        return _parse(content, source)
    except (InputError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{source}: {error}") from None


def _parse(content: str, source: Path) -> BenchConfig:
    sections = read_table(tomllib.loads(content), "", _SECTIONS)
    array = read_table(sections["array"], "array", _ARRAY)
    star = read_table(sections["star"], "star", _STAR)
    campaign = read_table(sections["campaign"], "campaign", _CAMPAIGN)
    board = read_table(sections["board"], "board", _BOARD)
    feeds = _connectors(sections["transmit"], "transmit", DAC_CHANNELS, _ports)
    receivers = _connectors(sections["receive"], "receive", ADC_CHANNELS, text)
    switches = _switches(sections["switch"], sections["switch_type"])
    fed = _fed_ports(feeds)
    chain, quantizer, state_error = _beamformer(sections["beamformer"], feeds, fed, switches)

    routed = {route.source for route in find_routes(receivers, switches)}
    if unrouted := [port for port in array["rx"] if port not in routed]:
        raise InputError(f"array.rx: add port {format_ports(unrouted)} to a switch's inputs")
    tx = array["tx"] or tuple(port for port in fed if port not in array["rx"])
    if not tx:
        raise InputError("array.rx leaves no port to transmit; name the transmit ports in array.tx")
    if unfed := [port for port in tx if port not in fed]:
        raise InputError(f"array.tx: add port {format_ports(unfed)} to a DAC under [transmit]")

    sweep_hz = _sweep(campaign, array["freq"], star["bandwidth"])
    for freq_hz in sweep_hz:
        try:
            plan_tuning(freq_hz - board["lo"], board["adc_rate"], board["samples"])
        except InputError as error:
            key = "array.freq" if freq_hz == array["freq"] else "campaign"
            raise InputError(f"{key}: {error}") from None
    return BenchConfig(
        text=content,
        source=source,
        positions=array["positions"],
        spec=StarSpec(
            rx=array["rx"],
            tx=tx,
            freq_hz=array["freq"],
            bandwidth_hz=star["bandwidth"],
            theta_deg=star["theta_deg"],
            phi_deg=star["phi_deg"],
            max_gain_loss_db=star["max_gain_loss_db"],
            max_sidelobe_db=star["max_sidelobe_db"],
            objective=star["objective"],
            quantizer=quantizer,
            state_error=state_error,
            element_dbm=array["element_power"],
            saturation_dbm=array["saturation"],
        ),
        board=BoardSettings(
            board["backend"], board["drive"], board["samples"], board["adc_rate"], board["lo"]
        ),
        feeds=feeds,
        receivers=receivers,
        switches=switches,
        chain=chain,
        paths=read_table(sections["paths"], "paths", {"file": (text, None)})["file"],
        sweep_hz=sweep_hz,
        averages=campaign["averages"],
        tier=campaign["tier"],
        reciprocal=campaign["reciprocal"],
        beams_deg=campaign["beams"],
        loop_averages=star["averages"],
        twin=sections["twin"],
    )


def _connectors(values: Any, name: str, known: dict[str, int], parser: Any) -> dict[str, Any]:
    parsed = read_table(values, name, dict.fromkeys(known, (parser, None)))
    if not (used := {key: value for key, value in parsed.items() if value is not None}):
        raise InputError(f"[{name}] is empty; connect at least one of {', '.join(known)}")
    return used


def _fed_ports(feeds: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return parse_ports(sorted(port for ports in feeds.values() for port in ports))
    except InputError as error:
        raise InputError(f"transmit: {error}; give each port to one DAC") from None


def _switches(listed: dict[str, Any], listed_types: dict[str, Any]) -> dict[str, Switch]:
    types = {
        name: read_table(values, f"switch_type.{name}", _SWITCH_TYPE)
        for name, values in listed_types.items()
    }
    if not types:
        raise InputError("switch_type is missing; add a table such as [switch_type.sp6t]")
    schema = {
        "type": (one_of(*types), Required(f'"{next(iter(types))}"')),
        "lines": (list_of(_line), Required('["A0", "A1"]')),
        "inputs": (list_of(_input), Required('[1, 2, 3, "ref"]')),
    }
    switches = {}
    for name, values in listed.items():
        if name in (REFERENCE, UNUSED):
            raise InputError(f"switch.{name}: that name is reserved; choose another")
        switch = read_table(values, f"switch.{name}", schema)
        kind, lines, inputs = types[switch["type"]], switch["lines"], switch["inputs"]
        states, key = kind["states"], f"switch_type.{switch['type']}.states"
        if len(set(states)) < len(states):
            raise InputError(f"{key} repeats a state; each input needs its own")
        if len(set(lines)) < len(lines) or {len(state) for state in states} != {len(lines)}:
            raise InputError(f"switch.{name}.lines needs a different line for each digit of {key}")
        if len(inputs) > len(states):
            raise InputError(
                f"switch.{name}.inputs has {len(inputs)} entries but {key} only {len(states)}; "
                "move some to another switch"
            )
        switches[name] = Switch(lines, states, inputs, kind["settle"], kind["isolation_db"])
    return switches


def _beamformer(
    values: Any,
    feeds: dict[str, tuple[int, ...]],
    fed: tuple[int, ...],
    switches: dict[str, Switch],
) -> tuple[Chain | None, Quantizer, StateError]:
    if values is None:
        if crowded := [dac for dac, ports in feeds.items() if len(ports) > 1]:
            raise InputError(
                f"transmit.{crowded[0]} feeds several ports, so they need phase shifters; "
                "add a [beamformer] table"
            )
        return None, DIGITAL_CODES, StateError(0, 0)

    parsed = read_table(values, "beamformer", _BEAMFORMER)
    quantizer = Quantizer(parsed["phase_bits"], parsed["atten_step_db"], parsed["atten_max_db"])
    taken = {line for switch in switches.values() for line in switch.lines}
    for key in ("data", "clock", "latch"):
        if parsed[key] in taken:
            raise InputError(
                f"beamformer.{key}: line {PMOD_LINES[parsed[key]]} is already in use; "
                "choose a free one"
            )
        taken.add(parsed[key])
    ports = parsed["ports"] or fed
    if sorted(ports) != list(fed):
        raise InputError(f"beamformer.ports must list the ports of [transmit]: {format_ports(fed)}")
    widths = {"enable": 1, "phase": quantizer.phase_bits, "atten": quantizer.atten_bits}
    present = {(bit.field, bit.bit) for bit in parsed["word"]}
    for field, width in widths.items():
        for bit in range(width):
            if (field, bit) not in present:
                name = field if field == "enable" else f"{field}{bit}"
                raise InputError(f'beamformer.word lacks "{name}"; add it where the chain has it')
    if ("phase", quantizer.phase_bits) in present:
        raise InputError(
            f'beamformer.word has "phase{quantizer.phase_bits}", but phase_bits is '
            f'{quantizer.phase_bits}; number the bits in use from 0, and write "0" for the rest'
        )
    lines = parsed["data"], parsed["clock"], parsed["latch"]
    chain = Chain(*lines, ports, parsed["word"], parsed["settle"])
    return chain, quantizer, StateError(parsed["gain_error_db"], parsed["phase_error_deg"])


def _sweep(campaign: dict[str, Any], freq_hz: float, bandwidth_hz: float) -> tuple[float, ...]:
    """The campaign's frequencies. They always include the job's own."""
    given = [campaign[key] for key in ("start", "stop", "points")]
    low_hz, high_hz = freq_hz - bandwidth_hz / 2, freq_hz + bandwidth_hz / 2
    if not any(given):
        return tuple(sorted(set(band_points(freq_hz, bandwidth_hz))))
    if not all(given) or given[1] < given[0]:
        raise InputError("campaign needs start, stop and points together, with stop above start")
    if bandwidth_hz and not given[0] <= low_hz < high_hz <= given[1]:
        raise InputError("star.bandwidth reaches outside the campaign; widen start and stop")
    others = {float(f) for f in np.linspace(*given).round(3) if abs(f - freq_hz) > 1}
    return tuple(sorted({freq_hz, *others}))
