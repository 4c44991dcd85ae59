"""The [instrument.NAME] tables of a bench file."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from rfsoc_star.bench.file.schema import Required, boolean, number, one_of, read_table, table, text
from rfsoc_star.drivers.rfsoc.settings import ADC_CHANNELS, DAC_CHANNELS
from rfsoc_star.drivers.switches.routes import MANUAL
from rfsoc_star.drivers.visa.models import MODELS
from rfsoc_star.drivers.visa.settings import InstrumentSettings, visa_address
from rfsoc_star.errors import InputError
from rfsoc_star.units import MAX_PORTS, parse_duration, parse_frequency, parse_power

_PORT = (number(1, MAX_PORTS, whole=True), Required("7"))
_POWER = (parse_power, InstrumentSettings.power_dbm)
_BANDWIDTH = (parse_frequency, InstrumentSettings.bandwidth_hz)
_MODEL = {"model": (one_of(*MODELS), Required('"keysight-pna"'))}
_COMMON = {
    "address": (visa_address, Required('"TCPIP::vna.example::5025::SOCKET"')),
    "timeout": (parse_duration, InstrumentSettings.timeout_s),
    "library": (text, InstrumentSettings.library),
    "identity": (text, InstrumentSettings.identity),
}
_BY_JOB: dict[str, dict[str, Any]] = {
    "vna": {
        "ports": (table, Required("{ DAC_A = 1, ADC_A = 2 }")),
        "power": _POWER,
        "bandwidth": _BANDWIDTH,
    },
    "analyser": {"port": _PORT, "bandwidth": _BANDWIDTH},
    "generator": {"port": _PORT, "power": _POWER},
    "sensor": {"port": _PORT},
    "switch": {},
}
_BY_MODEL = {"keysight-34980a": {"verify": (boolean, InstrumentSettings.verify)}}
_FIELDS = {"timeout": "timeout_s", "power": "power_dbm", "bandwidth": "bandwidth_hz"}


def require_name(kind: str, name: str, taken: Iterable[str] = ()) -> None:
    if name in (MANUAL, "board", *taken) or not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"{kind}.{name}: choose another name, of letters, digits and dashes")


def read_instrument(
    name: str, values: Any, connectors: list[str], lo_hz: float, reads_probe: bool
) -> InstrumentSettings:
    """A network analyser here stands in for the board, so it needs a port for `connectors`.

    A meter that reads the probe antenna needs no array port of its own.
    """
    key = f"instrument.{name}"
    require_name("instrument", name)
    named = {"model": values["model"]} if "model" in table(values) else {}
    model = read_table(named, key, _MODEL)["model"]
    job = MODELS[model].job
    schema = _MODEL | _COMMON | _BY_JOB[job] | _BY_MODEL.get(model, {})
    if reads_probe and "port" in schema:
        schema["port"] = _PORT[0], InstrumentSettings.port
    parsed = read_table(values, key, schema)
    if job == "vna":
        wanted = {
            each: (number(1, 999, whole=True), Required("2") if each in connectors else None)
            for each in (*DAC_CHANNELS, *ADC_CHANNELS)
        }
        ports = read_table(parsed.pop("ports"), f"{key}.ports", wanted)
        for side, known in (("sources", DAC_CHANNELS), ("receivers", ADC_CHANNELS)):
            parsed[side] = {each: ports[each] for each in known if ports[each]}
        if not (parsed["sources"] and parsed["receivers"]):
            raise InputError(f"{key}.ports needs a DAC and an ADC; an analyser alone is a [reader]")
    try:
        fields = {_FIELDS.get(each, each): value for each, value in parsed.items()}
        return InstrumentSettings(name=name, lo_hz=lo_hz, **fields)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
