"""The tables of a bench file that describe its instruments and its limits."""

from __future__ import annotations

import re
from typing import Any

from rfsoc_star.bench.schema import Required, number, one_of, read_table, table, text
from rfsoc_star.drivers.visa import models
from rfsoc_star.drivers.wiring import ADC_CHANNELS, DAC_CHANNELS, MANUAL, InstrumentSettings, Safety
from rfsoc_star.errors import InputError
from rfsoc_star.units import MAX_PORTS, parse_duration, parse_frequency, parse_power

_PORT = number(1, MAX_PORTS, whole=True)
_SAFETY = {
    "adc_limit": (parse_power, Safety.adc_limit_dbm),
    "receive_loss_db": (number(-100, 200), Safety.receive_loss_db),
    "reference_loss_db": (number(-100, 200), Safety.reference_loss_db),
    "coupling_sum_db": (number(-100, 60), Safety.coupling_sum_db),
}
_BY_KIND: dict[type, dict[str, Any]] = {
    models.VnaModel: {
        "ports": (table, Required("{ DAC_A = 1, ADC_A = 2 }")),
        "power": (parse_power, -10.0),
        "bandwidth": (parse_frequency, 1e3),
    },
    models.AnalyserModel: {"port": (_PORT, Required("7")), "bandwidth": (parse_frequency, 1e3)},
    models.GeneratorModel: {"port": (_PORT, Required("7")), "power": (parse_power, -10.0)},
    models.SensorModel: {"port": (_PORT, Required("1"))},
    models.SwitchModel: {},
}


def read_safety(values: Any) -> Safety:
    return Safety(*read_table(values, "safety", _SAFETY).values())


def read_instruments(
    listed: dict[str, Any], connectors: list[str]
) -> dict[str, InstrumentSettings]:
    instruments = {}
    for name, values in listed.items():
        key = f"instrument.{name}"
        if name in (MANUAL, "board") or not re.fullmatch(r"[\w-]+", name):
            raise InputError(f"{key}: choose another name, of letters, digits and dashes")
        schema = {"model": (one_of(*models.MODELS), Required('"keysight-pna"'))}
        named = {"model": values["model"]} if "model" in table(values) else {}
        model = models.MODELS[read_table(named, key, schema)["model"]]
        common = {
            "address": (_address, Required('"TCPIP::vna.example::5025::SOCKET"')),
            "timeout": (parse_duration, 3.0),
            "library": (text, "@py"),
        }
        parsed = read_table(values, key, schema | common | _BY_KIND[type(model)])
        if not parsed["timeout"] or parsed.get("bandwidth") == 0:
            raise InputError(f"{key}: the timeout and the bandwidth must be above zero")
        ports = {}
        if "ports" in parsed:
            wanted = {
                c: (number(1, 9, whole=True), Required("2") if c in connectors else None)
                for c in (*DAC_CHANNELS, *ADC_CHANNELS)
            }
            ports = {
                c: port
                for c, port in read_table(parsed["ports"], f"{key}.ports", wanted).items()
                if port
            }
        instruments[name] = InstrumentSettings(
            name=name,
            model=parsed["model"],
            address=parsed["address"],
            timeout_s=parsed["timeout"],
            library=parsed["library"],
            port=parsed.get("port", 0),
            ports=ports,
            power_dbm=parsed.get("power", 0.0),
            bandwidth_hz=parsed.get("bandwidth", 0.0),
        )
    return instruments


def of_kind(instruments: dict[str, InstrumentSettings], kind: type) -> list[str]:
    return [
        name for name, each in instruments.items() if isinstance(models.MODELS[each.model], kind)
    ]


def _address(value: Any) -> str:
    if not re.fullmatch(r"[A-Za-z]+\S*::[!-~]+", text(value)):
        raise InputError(
            f'{value!r} is not a VISA address such as "TCPIP::vna.example::5025::SOCKET"'
        )
    return value
