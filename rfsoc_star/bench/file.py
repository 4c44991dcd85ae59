"""Read a bench file. docs/bench.md describes every key."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import OBJECTIVES, StarSpec
from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.bench.labfile import of_kind, read_instruments, read_safety
from rfsoc_star.bench.partsfile import read_beamformer, read_switches
from rfsoc_star.bench.schema import (
    Required,
    boolean,
    list_of,
    number,
    one_of,
    port_list,
    read_table,
    table,
    text,
)
from rfsoc_star.drivers.rfsoc.phasor import BLOCKS
from rfsoc_star.drivers.rfsoc.tuning import OVERLAYS, band_points, plan_tuning
from rfsoc_star.drivers.switches.routes import find_routes
from rfsoc_star.drivers.visa.models import VnaModel
from rfsoc_star.drivers.wiring import (
    ADC_CHANNELS,
    DAC_CHANNELS,
    BenchConfig,
    BoardSettings,
)
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_ports, parse_duration, parse_frequency, parse_ports, parse_power

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_TONES_IN_A_BAND = {"base": 5, "star": 41}
_CABLES = Quantizer(phase_bits=1, atten_max_db=0)


def _samples(value: Any) -> int:
    if number(1024, 32768, whole=True)(value) % BLOCKS:
        raise InputError(f"use a multiple of {BLOCKS}, such as 8192")
    return value


def _adc_rate(value: Any) -> float:
    if not 1e9 <= (rate_hz := parse_frequency(value)) <= 5e9:
        raise InputError('the ADCs run from 1 to 5 GS/s; write for example "3932.16MHz"')
    return rate_hz


def _beam(value: Any) -> tuple[float, ...]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f"write each beam as [theta, phi] in degrees, not {value!r}")
    return list_of(number(-360, 360))(value)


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
    "manual": (table, None),
    "safety": (table, {}),
    "instrument": (table, {}),
    "twin": (table, {}),
}
_ARRAY = {
    "positions": (text, Required('"positions.csv"')),
    "freq": (parse_frequency, Required('"2.4GHz"')),
    "rx": (port_list, Required('"7,8"')),
    "tx": (port_list, None),
    "element_power": (parse_power, StarSpec.element_dbm),
    "saturation": (parse_power, StarSpec.saturation_dbm),
}
_BOARD = {
    "backend": (one_of("twin", "rfsoc4x2"), Required('"twin"')),
    "overlay": (one_of(*OVERLAYS), BoardSettings.overlay),
    "bitstream": (text, BoardSettings.bitstream),
    "drive": (number(1e-3, 1), BoardSettings.drive),
    "samples": (_samples, BoardSettings.samples),
    "adc_rate": (_adc_rate, None),
    "lo": (parse_frequency, BoardSettings.lo_hz),
    "measure_with": (text, None),
}
_CAMPAIGN = {
    "start": (parse_frequency, None),
    "stop": (parse_frequency, None),
    "points": (number(1, 100_001, whole=True), None),
    "averages": (number(1, 10_000, whole=True), 2),
    "snr_db": (number(0, 120), None),
    "max_averages": (number(1, 10_000, whole=True), 64),
    "sounding": (boolean, True),
    "retries": (number(0, 100, whole=True), 2),
    "repeats": (number(1, 100_000, whole=True), 1),
    "every": (parse_duration, 0.0),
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
    feeds = _connectors(sections["transmit"], "transmit", DAC_CHANNELS, port_list)
    receivers = _connectors(sections["receive"], "receive", ADC_CHANNELS, text)
    instruments = read_instruments(sections["instrument"], [next(iter(feeds)), *receivers])
    switches = read_switches(sections["switch"], sections["switch_type"], instruments)
    fed = _fed_ports(feeds)
    manual = sections["manual"] is not None
    if manual and (sections["beamformer"] is not None or len(feeds) > 1):
        raise InputError("manual is for one DAC and no [beamformer]; remove one or the other")
    chain, quantizer, state_error = (
        (None, _CABLES, StateError(0, 0))
        if manual
        else read_beamformer(sections["beamformer"], feeds, fed, switches)
    )
    if (
        manual
        and campaign["beams"]
        and (campaign["beams"] != ((0, 0),) or "divider" not in sections["manual"])
    ):
        raise InputError("campaign.beams: cables can only give [[0, 0]], and need manual.divider")
    if (vna := board["measure_with"]) is not None and vna not in of_kind(instruments, VnaModel):
        raise InputError(f"board.measure_with: add a network analyser as [instrument.{vna}]")

    routed = {route.source for route in find_routes(receivers, switches)}
    if unrouted := [port for port in array["rx"] if port not in routed]:
        raise InputError(f"array.rx: add port {format_ports(unrouted)} to a switch's inputs")
    tx = array["tx"] or tuple(port for port in fed if port not in array["rx"])
    if not tx:
        raise InputError("array.rx leaves no port to transmit; name the transmit ports in array.tx")
    if unfed := [port for port in tx if port not in fed]:
        raise InputError(f"array.tx: add port {format_ports(unfed)} to a DAC under [transmit]")

    settings = _board_settings(board, source)
    sweep_hz = _sweep(campaign, array["freq"], star["bandwidth"], settings.overlay)
    for freq_hz in sweep_hz:
        try:
            plan_tuning(freq_hz, settings)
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
        board=settings,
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
        snr_db=campaign["snr_db"],
        max_averages=campaign["max_averages"],
        sounding=campaign["sounding"] and settings.overlay == "star",
        retries=campaign["retries"],
        repeats=campaign["repeats"],
        every_s=campaign["every"],
        manual_feed=manual,
        divider=read_table(sections["manual"] or {}, "manual", {"divider": (text, None)})[
            "divider"
        ],
        safety=read_safety(sections["safety"]),
        instruments=instruments,
        measure_with=vna,
        twin=sections["twin"],
    )


def _board_settings(board: dict[str, Any], source: Path) -> BoardSettings:
    usual_hz = OVERLAYS[board["overlay"]].adc_rate_hz
    if board["overlay"] == "star" and abs((board["adc_rate"] or usual_hz) - usual_hz) > 1:
        raise InputError("board.adc_rate is fixed in the star overlay; remove it")
    return BoardSettings(
        backend=board["backend"],
        drive=board["drive"],
        samples=board["samples"],
        adc_rate_hz=board["adc_rate"] or usual_hz,
        lo_hz=board["lo"],
        overlay=board["overlay"],
        bitstream=str(source.resolve().parent / Path(board["bitstream"]).expanduser()),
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


def _sweep(
    campaign: dict[str, Any], freq_hz: float, bandwidth_hz: float, overlay: str
) -> tuple[float, ...]:
    """The campaign's frequencies. They always include the job's own."""
    given = [campaign[key] for key in ("start", "stop", "points")]
    low_hz, high_hz = freq_hz - bandwidth_hz / 2, freq_hz + bandwidth_hz / 2
    if not any(given):
        return tuple(sorted(set(band_points(freq_hz, bandwidth_hz, _TONES_IN_A_BAND[overlay]))))
    if not all(given) or given[1] < given[0]:
        raise InputError("campaign needs start, stop and points together, with stop above start")
    if bandwidth_hz and not given[0] <= low_hz < high_hz <= given[1]:
        raise InputError("star.bandwidth reaches outside the campaign; widen start and stop")
    others = {float(f) for f in np.linspace(*given).round(3) if abs(f - freq_hz) > 1}
    return tuple(sorted({freq_hz, *others}))
