"""From a bench file's text to a checked `BenchConfig`."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from rfsoc_star.bench.config import BenchConfig, DriverSettings, Safety
from rfsoc_star.bench.file import job
from rfsoc_star.bench.file.chain import read_chain
from rfsoc_star.bench.file.instruments import read_instrument, require_name
from rfsoc_star.bench.file.remote import check_on_pc, read_remote
from rfsoc_star.bench.file.schema import Required, number, one_of, read_table, table, text
from rfsoc_star.bench.file.wiring import Cabling
from rfsoc_star.bench.parts import Parts, assemble
from rfsoc_star.bench.registry import ROLES
from rfsoc_star.drivers.rfsoc.phasor import BLOCKS
from rfsoc_star.drivers.rfsoc.settings import OVERLAYS, BoardSettings
from rfsoc_star.drivers.visa.models import VNAS
from rfsoc_star.errors import InputError
from rfsoc_star.units import parse_frequency, parse_power

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_TONES_IN_A_BAND, _TONES_WHEN_WIDEBAND = 5, 41


def _samples(value: Any) -> int:
    if number(1024, 32768, whole=True)(value) % BLOCKS:
        raise InputError(f"use a multiple of {BLOCKS}, such as 8192")
    return value


def _adc_rate(value: Any) -> float:
    if not 1e9 <= (rate_hz := parse_frequency(value)) <= 5e9:
        raise InputError('the ADCs run from 1 to 5 GS/s; write for example "3932.16MHz"')
    return rate_hz


_PRESENCE_MATTERS = (
    "board",
    "reader",
    "router",
    "beamformer",
    "receive_beamformer",
    "positioner",
    "manual",
    "probe",
)
_EMPTY_IF_ABSENT = (
    "transmit", "receive", "connect", "switch_type", "switch", "paths", "campaign", "star",
    "safety", "instrument", "sensor", "twin", "remote",
)  # fmt: skip
_SECTIONS: dict[str, Any] = {
    "array": (table, Required("an [array] table")),
    **dict.fromkeys(_PRESENCE_MATTERS, (table, None)),
    **dict.fromkeys(_EMPTY_IF_ABSENT, (table, {})),
}
_BOARD = {
    "backend": (one_of("twin", "rfsoc4x2"), Required('"twin"')),
    "overlay": (one_of(*OVERLAYS), BoardSettings.overlay),
    "bitstream": (text, None),
    "drive": (number(1e-3, 1), BoardSettings.drive),
    "samples": (_samples, BoardSettings.samples),
    "adc_rate": (_adc_rate, None),
    "lo": (parse_frequency, BoardSettings.lo_hz),
    "measure_with": (text, None),
}
_SAFETY = {
    "adc_limit": (parse_power, Safety.adc_limit_dbm),
    "receive_loss_db": (number(-100, 200), Safety.receive_loss_db),
    "reference_loss_db": (number(-100, 200), Safety.reference_loss_db),
    "coupling_sum_db": (number(-100, 60), Safety.coupling_sum_db),
}


def parse_bench(content: str, source: Path, measure_with: str | None = None) -> BenchConfig:
    """Check a bench file's text. Files that it names are relative to `source`.

    `measure_with` replaces the file's own `board.measure_with`.
    """
    config = parse_as_data(content, source, measure_with)
    with naming(source):
        parts = assemble(config)
    return fitted(config, parts)


def parse_as_data(content: str, source: Path, measure_with: str | None = None) -> BenchConfig:
    """What the text alone says. No driver is looked up, so the job lacks the parts' codes."""
    with naming(source):
        return _parse(content, source, measure_with)


def fitted(config: BenchConfig, parts: Parts) -> BenchConfig:
    with naming(config.source):
        return replace(config, spec=job.fit_to_parts(config, parts))


@contextmanager
def naming(source: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{source}: {error}") from None
    except RecursionError:
        raise InputError(f"{source}: its lists, tables or switches nest too deeply") from None


def _parse(content: str, source: Path, measure_with: str | None) -> BenchConfig:
    sections = read_table(tomllib.loads(content), "", _SECTIONS)
    array = read_table(sections["array"], "array", job.ARRAY)
    star = read_table(sections["star"], "star", job.STAR)
    campaign = read_table(sections["campaign"], "campaign", job.CAMPAIGN)
    if sections["board"] is None and sections["reader"] is None:
        raise InputError("board is missing; add a [board] table, or a [reader] for an analyser")
    board, backends = None, set()
    if sections["board"] is not None:
        given = read_table(sections["board"], "board", _BOARD)
        board, backends = _board(given, campaign["sounding"], source), {given["backend"]}
        measure_with = measure_with or given["measure_with"]
    if sections["reader"] is not None:
        backend = one_of("twin", "hardware"), None if board else Required('"twin"')
        backends |= {_take(sections["reader"], "reader", "backend", backend)} - {None}
    if "twin" in backends and len(backends) > 1:
        raise InputError('the board and the reader must both be "twin", or neither')

    connectors = [*sorted(sections["transmit"])[:1], *sections["receive"]]
    turns, lo_hz = sections["positioner"] is not None, board.lo_hz if board else 0.0
    probe = job.read_probe(sections["probe"], array["rx"], turns)
    instruments = {
        name: read_instrument(name, values, connectors, lo_hz, bool(probe and probe.meter == name))
        for name, values in sections["instrument"].items()
    }
    if measure_with and getattr(instruments.get(measure_with), "model", "") not in VNAS:
        raise InputError(
            f"there is no network analyser named {measure_with} to measure with; add it as "
            f"[instrument.{measure_with}]"
        )
    cabling, beamformer = Cabling(sections, instruments, array["rx"]), sections["beamformer"]
    states = _take(beamformer or {}, "beamformer", "states", (text, None))
    taken = {line for switch in cabling.switches.values() for line in switch.lines}
    behind = {"beamformer": sum(cabling.feeds.values(), ()), "receive_beamformer": array["rx"]}
    chains = {
        role: read_chain(values, role, ports, taken)
        for role, ports in behind.items()
        if (values := sections[role]) is not None and "driver" not in values
    }
    drivers = {
        role: _driver(values, role)
        for role in ("reader", "router", *behind)
        if (values := sections[role]) is not None and role not in chains
    }
    if "router" in drivers and cabling.roots:
        raise InputError("a [router] declares its own wiring; remove [receive] and [connect]")
    for name in sections["sensor"]:
        require_name("sensor", name, [*instruments, *ROLES])
    paths = read_table(
        sections["paths"], "paths", dict.fromkeys(("file", "coupling"), (text, None))
    )
    if all(paths.values()):
        raise InputError("paths are surveyed (file) or found from a coupling; give only one")
    spec = job.read_spec(array, star)
    tones = _TONES_WHEN_WIDEBAND if board and board.design.wideband else _TONES_IN_A_BAND
    config = BenchConfig(
        text=content,
        source=source,
        simulated="twin" in backends,
        spec=spec,
        campaign=job.read_campaign(campaign, spec, tones, sections["sensor"]),
        probe_antenna=probe,
        loop_averages=star["averages"],
        safety=Safety(*read_table(sections["safety"], "safety", _SAFETY).values()),
        remote=read_remote(sections["remote"]),
        board=board,
        drivers=drivers,
        instruments=instruments,
        sensors={
            name: _driver(each, f"sensor.{name}") for name, each in sections["sensor"].items()
        },
        positioner=_driver(sections["positioner"], "positioner") if turns else None,
        measure_with=measure_with,
        feeds=cabling.feeds,
        roots=cabling.roots,
        switches=cabling.switches,
        chain=chains.get("beamformer"),
        receive_chain=chains.get("receive_beamformer"),
        positions=array["positions"],
        paths=paths["file"],
        known_coupling=paths["coupling"],
        divider=cabling.divider,
        states=states,
        twin=sections["twin"],
    )
    if config.needs_board and board is None:
        raise InputError("PMOD lines are the board's; add a [board] table, or give each a driver")
    check_on_pc(config)
    return config


def _driver(values: Any, name: str) -> DriverSettings:
    if not isinstance(values, dict):
        raise InputError(f"{name} must be a table; give each sensor a line such as [sensor.oven]")
    return DriverSettings(_take(values, name, "driver", (text, Required('"NAME"'))), values)


def _take(values: dict[str, Any], name: str, key: str, rule: tuple[Any, Any]) -> Any:
    """Read one key, and leave the rest of its table for a driver."""
    return read_table({key: values.pop(key)} if key in values else {}, name, {key: rule})[key]


def _board(given: dict[str, Any], sounding: bool, source: Path) -> BoardSettings:
    design = OVERLAYS[given["overlay"]]
    adc_rate_hz = given["adc_rate"] or design.adc_rate_hz
    if design.wideband and abs(adc_rate_hz - design.adc_rate_hz) > 1:
        raise InputError("board.adc_rate is fixed in the wideband overlay; remove it")
    bitstream = Path(given["bitstream"] or f"{given['overlay']}.bit").expanduser()
    return BoardSettings(
        drive=given["drive"],
        samples=given["samples"],
        adc_rate_hz=adc_rate_hz,
        lo_hz=given["lo"],
        overlay=given["overlay"],
        bitstream=str(source.resolve().parent / bitstream),
        sounding=sounding,
    )
