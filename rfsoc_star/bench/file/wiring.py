"""The tables of a bench file that say what each connector is cabled to."""

from __future__ import annotations

import math
import re
from typing import Any

from rfsoc_star.bench.combining import BEAM
from rfsoc_star.bench.file.schema import (
    Required,
    boolean,
    list_of,
    number,
    one_of,
    port_list,
    read_table,
    text,
)
from rfsoc_star.drivers.rfsoc.pmod import PMOD_LINES
from rfsoc_star.drivers.roles import DIVIDER, PROBE, REFERENCE
from rfsoc_star.drivers.switches.routes import MANUAL, Input, Switch
from rfsoc_star.drivers.visa.models import SWITCH_BOXES
from rfsoc_star.drivers.visa.settings import InstrumentSettings
from rfsoc_star.errors import InputError
from rfsoc_star.units import parse_duration, parse_ports

_WORDS: dict[str, Input] = {"ref": REFERENCE, "none": None}


def pmod_line(value: Any) -> int:
    return PMOD_LINES.index(one_of(*PMOD_LINES)(value))


def _state(value: Any) -> str:
    if not re.fullmatch("[01]+", text(value)):
        raise InputError(f'{value!r} must spell a level for each line, such as "010"')
    return value


def _input(value: Any) -> Input:
    if isinstance(value, str):
        return _WORDS.get(value, value)
    return port_list(number(whole=True)(value))[0]


def _root(value: Any) -> Input | tuple[int, ...]:
    """A tuple is the ports that a person takes the cable to."""
    if isinstance(value, dict):
        return read_table(value, "", {"hands": (port_list, Required('hands = "1-4"'))})["hands"]
    return _input(value)


_SWITCH_TYPE = {
    "states": (list_of(_state), ()),
    "settle": (parse_duration, Required('"25ms"')),
    "isolation_db": (number(0, 300), Required("90")),
}
_MANUAL = {"divider": (text, None), "tap": (boolean, False)}


class Cabling:
    """`feeds`, `roots` and `switches` as `BenchConfig` has them, and any divider's file."""

    def __init__(
        self,
        sections: dict[str, Any],
        instruments: dict[str, InstrumentSettings],
        rx: tuple[int, ...],
    ) -> None:
        self._spare_line, self.divider = len(PMOD_LINES), None
        self.switches: dict[str, Switch] = {}
        named = {"probe": PROBE} | ({BEAM: min(rx)} if sections["receive_beamformer"] else {})
        # A switch may have such a name, and then keeps it.
        self._named: dict[Any, Input] = {
            name: port for name, port in named.items() if name not in sections["switch"]
        }
        self._read_switches(sections["switch"], sections["switch_type"], instruments)
        self.feeds = _by_connector(sections["transmit"], "transmit", port_list)
        try:
            if self.feeds:
                parse_ports([port for ports in self.feeds.values() for port in ports])
        except InputError as error:
            raise InputError(f"transmit: {error}; give each port to one source") from None
        roots = _by_connector(sections["receive"], "receive", _root)
        roots |= _by_connector(sections["connect"], "connect", _root)
        if sections["manual"] is not None:
            if sections["beamformer"] is not None or len(self.feeds) != 1:
                raise InputError(
                    "manual is for one DAC and no [beamformer]; remove one or the other"
                )
            manual = read_table(sections["manual"], "manual", _MANUAL)
            source, ports = self.feeds.popitem()
            roots[source] = (*ports, DIVIDER, *[REFERENCE] * (not manual["tap"]))
            self.divider = manual["divider"]
        self.roots = {
            connector: self._cable(connector, root)
            if isinstance(root, tuple)
            else self._named.get(root, root)
            for connector, root in roots.items()
        }

    def _cable(self, connector: str, ports: tuple[int, ...]) -> str:
        name = f"{connector}'s cable"
        self.switches[name] = Switch(*self._own_lines(len(ports)), ports, 0.0, math.inf, MANUAL)
        return name

    def _own_lines(self, n_inputs: int) -> tuple[tuple[int, ...], tuple[str, ...]]:
        width, first = n_inputs.bit_length(), self._spare_line
        self._spare_line += width
        states = tuple(format(index + 1, f"0{width}b") for index in range(n_inputs))
        return tuple(range(first, first + width)), states

    def _read_switches(
        self,
        listed: dict[str, Any],
        listed_types: dict[str, Any],
        instruments: dict[str, InstrumentSettings],
    ) -> None:
        types = {
            name: read_table(values, f"switch_type.{name}", _SWITCH_TYPE)
            for name, values in listed_types.items()
        }
        if listed and not types:
            raise InputError("switch_type is missing; add a table such as [switch_type.sp6t]")
        boxes = {
            name: each.model for name, each in instruments.items() if each.model in SWITCH_BOXES
        }
        schema = {
            "type": (one_of(*types), Required(f'"{next(iter(types), "")}"')),
            "inputs": (list_of(_input), Required('[1, 2, 3, "ref"]')),
            "lines": (list_of(pmod_line), None),
            "driver": (one_of(MANUAL, *boxes), ""),
            "channel": (text, ""),
        }
        for name, values in listed.items():
            if name in _WORDS:
                raise InputError(f"switch.{name}: that name is reserved; choose another")
            given = read_table(values, f"switch.{name}", schema)
            kind, driver = types[given["type"]], given["driver"]
            inputs = tuple(self._named.get(each, each) for each in given["inputs"])
            if bool(given["lines"]) == bool(driver):
                raise InputError(f'switch.{name} needs either lines = ["A0", "A1"] or a driver')
            if driver in boxes:
                _check_channel(name, given["channel"], boxes[driver])
            if driver:
                lines, states = self._own_lines(len(inputs))
            else:
                lines, states = given["lines"], kind["states"]
                key = f"switch_type.{given['type']}.states"
                _check_truth_table(name, key, states, lines, len(inputs))
            self.switches[name] = Switch(
                lines,
                states,
                inputs,
                kind["settle"],
                kind["isolation_db"],
                driver,
                given["channel"],
            )


def _by_connector(values: dict[str, Any], name: str, parser: Any) -> dict[str, Any]:
    """In the order P2, P10, whatever the file's."""
    names = sorted(values, key=lambda connector: (len(connector), connector))
    return read_table(values, name, dict.fromkeys(names, (parser, None)))


def _check_channel(name: str, channel: str, model: str) -> None:
    if not re.fullmatch(pattern := SWITCH_BOXES[model].channel, channel):
        form = re.sub(r"\(\?P<name>|\)$", "", pattern)
        raise InputError(f"switch.{name}.channel: a {model} names its switches like {form}")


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
