"""The tables of a bench file that describe its switches and its beamformer."""

from __future__ import annotations

import re
from typing import Any

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.bench.labfile import of_kind
from rfsoc_star.bench.schema import (
    Required,
    list_of,
    number,
    one_of,
    port_list,
    read_table,
    text,
)
from rfsoc_star.drivers.beamformers.chain import DIGITAL_CODES
from rfsoc_star.drivers.visa.models import MODELS, SwitchModel
from rfsoc_star.drivers.wiring import (
    MANUAL,
    PMOD_LINES,
    REFERENCE,
    UNUSED,
    Chain,
    InstrumentSettings,
    Switch,
    WordBit,
)
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_ports, parse_duration


def _line(value: Any) -> int:
    return PMOD_LINES.index(one_of(*PMOD_LINES)(value))


def _state(value: Any) -> str:
    if not re.fullmatch("[01]+", text(value)):
        raise InputError(f'{value!r} must spell a level for each line, such as "010"')
    return value


def _input(value: Any) -> int | str:
    return value if isinstance(value, str) else port_list(number(whole=True)(value))[0]


def _word_bit(value: Any) -> WordBit:
    if value in ("0", "1"):
        return WordBit("zero", inverted=value == "1")
    match = re.fullmatch(r"(!?)(?:(enable)|(phase|atten)(\d\d?))", text(value))
    if not match:
        raise InputError(f'{value!r} is not a bit; use "enable", "phase5", "!atten0", "0" or "1"')
    return WordBit(match[2] or match[3], int(match[4] or 0), bool(match[1]))


_BEAMFORMER = {
    "phase_bits": (number(1, 16, whole=True), Quantizer.phase_bits),
    "atten_step_db": (number(0.001, 60), Quantizer.atten_step_db),
    "atten_max_db": (number(0, 120), Quantizer.atten_max_db),
    "gain_error_db": (number(0, 6), StateError.gain_db),
    "phase_error_deg": (number(0, 60), StateError.phase_deg),
    "data": (_line, Required('"B0"')),
    "clock": (_line, Required('"B1"')),
    "latch": (_line, Required('"B4"')),
    "ports": (port_list, None),
    "word": (list_of(_word_bit), Required('["enable", "phase5", ..., "atten0"]')),
    "settle": (parse_duration, 5e-6),
    "bit_time": (parse_duration, Chain.bit_s),
}
_SWITCH_TYPE = {
    "states": (list_of(_state), ()),
    "settle": (parse_duration, Required('"25ms"')),
    "isolation_db": (number(0, 300), Required("90")),
}


def read_switches(
    listed: dict[str, Any], listed_types: dict[str, Any], instruments: dict[str, InstrumentSettings]
) -> dict[str, Switch]:
    types = {
        name: read_table(values, f"switch_type.{name}", _SWITCH_TYPE)
        for name, values in listed_types.items()
    }
    if not types:
        raise InputError("switch_type is missing; add a table such as [switch_type.sp6t]")
    schema = {
        "type": (one_of(*types), Required(f'"{next(iter(types))}"')),
        "inputs": (list_of(_input), Required('[1, 2, 3, "ref"]')),
        "lines": (list_of(_line), None),
        "driver": (one_of(MANUAL, *of_kind(instruments, SwitchModel)), ""),
        "channel": (text, ""),
    }
    switches, spare_line = {}, len(PMOD_LINES)
    for name, values in listed.items():
        if name in (REFERENCE, UNUSED):
            raise InputError(f"switch.{name}: that name is reserved; choose another")
        switch = read_table(values, f"switch.{name}", schema)
        kind, lines, inputs, driver = (
            types[switch["type"]],
            switch["lines"],
            switch["inputs"],
            switch["driver"],
        )
        if bool(lines) == bool(driver):
            raise InputError(f'switch.{name} needs either lines = ["A0", "A1"] or a driver')
        if driver:
            width = len(inputs).bit_length()
            lines, spare_line = tuple(range(spare_line, spare_line + width)), spare_line + width
            states = tuple(format(index + 1, f"0{width}b") for index in range(len(inputs)))
            _check_channel(name, switch["channel"], instruments.get(driver))
        else:
            states = kind["states"]
            _check_truth_table(
                name, f"switch_type.{switch['type']}.states", states, lines, len(inputs)
            )
        switches[name] = Switch(
            lines, states, inputs, kind["settle"], kind["isolation_db"], driver, switch["channel"]
        )
    return switches


def _check_channel(name: str, channel: str, instrument: InstrumentSettings | None) -> None:
    if instrument and not re.fullmatch(
        pattern := getattr(MODELS[instrument.model], "channel", ""), channel
    ):
        form = re.sub(r"\(\?P<name>|\)$", "", pattern)
        raise InputError(
            f"switch.{name}.channel: a {instrument.model} names its switches like {form}"
        )


def _check_truth_table(
    name: str, key: str, states: tuple[str, ...], lines: tuple[int, ...], n_inputs: int
) -> None:
    if not states:
        raise InputError(f'{key} is missing; add the levels for each input, such as ["00", "01"]')
    if len(set(states)) < len(states):
        raise InputError(f"{key} repeats a state; each input needs its own")
    if len(set(lines)) < len(lines) or {len(state) for state in states} != {len(lines)}:
        raise InputError(f"switch.{name}.lines needs a different line for each digit of {key}")
    if n_inputs > len(states):
        raise InputError(
            f"switch.{name}.inputs has {n_inputs} entries but {key} only {len(states)}; "
            "move some to another switch"
        )


def read_beamformer(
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
    if parsed["bit_time"] > 1e-3:
        raise InputError('beamformer.bit_time: at most "1ms"')
    lines = parsed["data"], parsed["clock"], parsed["latch"]
    chain = Chain(*lines, ports, parsed["word"], parsed["settle"], parsed["bit_time"])
    return chain, quantizer, StateError(parsed["gain_error_db"], parsed["phase_error_deg"])
