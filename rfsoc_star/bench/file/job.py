"""The tables of a bench file that say what to do: [array], [star], [campaign] and [probe]."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import OBJECTIVES, StarSpec
from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.bench.config import BenchConfig, CampaignSettings, ProbeSettings
from rfsoc_star.bench.file.schema import (
    Required,
    boolean,
    list_of,
    number,
    one_of,
    port_list,
    read_table,
    suggest,
    text,
)
from rfsoc_star.bench.parts import Parts
from rfsoc_star.drivers.rfsoc.tuning import band_points
from rfsoc_star.errors import InputError
from rfsoc_star.units import (
    MAX_PORTS,
    format_frequency,
    format_ports,
    parse_duration,
    parse_frequency,
    parse_ports,
    parse_power,
)

_NO_CODES = Quantizer(phase_bits=1, atten_max_db=0)


def _beam(value: Any) -> tuple[float, ...]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f"write each beam as [theta, phi] in degrees, not {value!r}")
    return list_of(number(-360, 360))(value)


def _drives(value: Any) -> tuple[float, ...]:
    return () if value == [] else tuple(dict.fromkeys(list_of(number(-100, 0))(value)))


def _position(value: Any) -> tuple[float, ...]:
    if not isinstance(value, list) or len(value) != 3:
        raise InputError(f"write it as [x, y, z] in metres, not {value!r}")
    return list_of(number(-1e4, 1e4))(value)


ARRAY = {
    "positions": (text, Required('"positions.csv"')),
    "freq": (parse_frequency, Required('"2.4GHz"')),
    "rx": (port_list, Required('"7,8"')),
    "tx": (port_list, None),
    "element_power": (parse_power, StarSpec.element_dbm),
    "saturation": (parse_power, StarSpec.saturation_dbm),
}
CAMPAIGN = {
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
    "drive_db": (_drives, ()),
    "sensors": (lambda value: list_of(text)(value) if value != [] else (), None),
}
STAR = {
    "theta_deg": (number(-180, 180), StarSpec.theta_deg),
    "phi_deg": (number(-360, 360), StarSpec.phi_deg),
    "bandwidth": (parse_frequency, StarSpec.bandwidth_hz),
    "max_gain_loss_db": (number(0, 60), StarSpec.max_gain_loss_db),
    "max_sidelobe_db": (number(-100, 0), None),
    "rx_max_gain_loss_db": (number(0, 60), None),
    "objective": (one_of(*OBJECTIVES), StarSpec.objective),
    "averages": (number(1, 10_000, whole=True), 4),
}
_PROBE = {
    "position_m": (_position, Required("[0, 0, 1.5]")),
    "position_sigma_m": (number(0, 1), ProbeReadings.position_sigma_m),
    "port": (number(1, MAX_PORTS, whole=True), None),
    "meter": (text, None),
    "echo_span": (parse_frequency, ProbeSettings.echo_span_hz),
}


def read_probe(
    values: dict[str, Any] | None, rx: tuple[int, ...], turns: bool
) -> ProbeSettings | None:
    """On a bench that `turns`, the probe is there for patterns, so campaigns leave it alone."""
    if values is None:
        return None
    probe = read_table(values, "probe", _PROBE | {"calibrate": (boolean, not turns)})
    if probe["port"] and probe["meter"]:
        raise InputError("the probe is read by a meter or by a port's receiver; give only one")
    probe["port"] = probe["port"] or rx[0]
    return ProbeSettings(echo_span_hz=probe.pop("echo_span"), **probe)


def read_spec(array: dict[str, Any], star: dict[str, Any]) -> StarSpec:
    """Without what the parts have yet to declare."""
    limits = ("theta_deg", "phi_deg", "max_gain_loss_db", "max_sidelobe_db", "objective")
    return StarSpec(
        rx=array["rx"],
        tx=array["tx"],
        freq_hz=array["freq"],
        bandwidth_hz=star["bandwidth"],
        element_dbm=array["element_power"],
        saturation_dbm=array["saturation"],
        rx_max_gain_loss_db=star["rx_max_gain_loss_db"],
        **{key: star[key] for key in limits},
    )


def read_campaign(
    campaign: dict[str, Any], spec: StarSpec, tones: int, sensors: Iterable[str]
) -> CampaignSettings:
    """With no sweep given, `tones` stand for the job's band. `sensors` are the default."""
    same = ("averages", "snr_db", "max_averages", "retries", "repeats", "tier", "reciprocal")
    return CampaignSettings(
        sweep_hz=_sweep(campaign, spec.freq_hz or 0, spec.bandwidth_hz, tones),
        every_s=campaign["every"],
        beams_deg=campaign["beams"],
        drive_db=campaign["drive_db"],
        sensors=tuple(sensors) if campaign["sensors"] is None else campaign["sensors"],
        **{key: campaign[key] for key in same},
    )


def with_campaign_keys(config: BenchConfig, parts: Parts, keys: dict[str, Any]) -> BenchConfig:
    """With a program's own `keys` of [campaign], checked as the file's are."""
    given = {key: _as_in_toml(each) for key, each in keys.items()}
    read = read_table(given, "campaign", CAMPAIGN)
    field_of = {"beams": "beams_deg", "every": "every_s"}
    fields = {field_of.get(key, key): read[key] for key in given}
    config = replace(config, campaign=replace(config.campaign, **fields))
    _check_axes(config, parts)
    return config


def _as_in_toml(value: Any) -> Any:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_as_in_toml(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def fit_to_parts(config: BenchConfig, parts: Parts) -> StarSpec:
    """The job on the beamformer's own codes. One that the parts cannot do is refused."""
    spec, wiring, beamformer = config.spec, parts.wiring, parts.beamformer
    rx, fed = (
        parse_ports(spec.rx),
        sorted(port for ports in config.feeds.values() for port in ports),
    )
    if beamformer and sorted(beamformer.abilities.ports) != fed:
        wanted = format_ports(fed) or "add that table"
        raise InputError(f"beamformer.ports must list the ports of [transmit]: {wanted}")
    _check_receive_beamformer(config, parts)
    if unrouted := [port for port in rx if port not in wiring.receiver_of]:
        raise InputError(f"array.rx: add port {format_ports(unrouted)} to a switch's inputs")
    others = tuple(port for port in sorted(wiring.transmit_ports) if port not in rx)
    tx = parse_ports(spec.tx) if spec.tx else others
    if not tx:
        raise InputError("array.rx leaves no port to transmit; name the transmit ports in array.tx")
    if unfed := [port for port in tx if port not in wiring.transmit_ports]:
        raise InputError(f"array.tx: add port {format_ports(unfed)} to a source under [transmit]")
    _check_axes(config, parts)
    _check_probe(config, parts)
    if config.known_coupling and not (beamformer and wiring.can_steer):
        raise InputError("paths.coupling is for a bench that steers a beam; remove it")
    if wiring.two_way and (attached := [n for n, i in config.instruments.items() if i.port]):
        raise InputError(f"instrument.{attached[0]} has no job on a bench with no beamformer")
    try:
        parts.reader.require_frequency(spec.freq_hz or 0)
    except InputError as error:
        raise InputError(f"array.freq: {error}") from None
    for name, part in (("reader", parts.reader), ("beamformer", beamformer)):
        _check_range(name, part, config)
    able = beamformer.abilities if beamformer else None
    quantizer, error_rms = (able.quantizer, able.error) if able else (_NO_CODES, StateError(0, 0))
    return replace(spec, tx=tx, quantizer=quantizer, state_error=error_rms)


def _check_receive_beamformer(config: BenchConfig, parts: Parts) -> None:
    if not (receiving := parts.receive_beamformer):
        return
    able, sending, rx = receiving.abilities, parts.beamformer, parse_ports(config.spec.rx)
    if sorted(able.ports) != sorted(rx):
        raise InputError(f"receive_beamformer.ports must list array.rx: {format_ports(rx)}")
    if not sending or sending.abilities.quantizer != able.quantizer or able.states is not None:
        raise InputError(
            "a [receive_beamformer] needs a [beamformer] with the same phase bits and attenuator "
            "steps, and takes no table of states"
        )
    if getattr(config.drivers.get("receive_beamformer"), "name", "") == "adar1000":
        raise InputError("receive_beamformer.driver: adar1000 sets only its transmit channels")
    _check_range("receive beamformer", receiving, config)


def _check_axes(config: BenchConfig, parts: Parts) -> None:
    beams = config.campaign.beams_deg
    if beams and not parts.beamformer and (beams != ((0, 0),) or not config.divider):
        raise InputError(
            "campaign.beams: steering needs a [beamformer] table. Cables moved by hand can only "
            "give [[0, 0]], and need manual.divider"
        )
    able = parts.reader.abilities
    if beams and parts.wiring.power_only:
        raise InputError("campaign.beams: scan reflections need phases, and this reader has none")
    if any(config.campaign.drive_db) and not (able.weights or able.lowers_drive):
        raise InputError(
            "campaign.drive_db: this bench's reader cannot lower its drive; use its power key"
        )
    for name in config.campaign.sensors:
        if name not in parts.sensors:
            raise InputError(
                f"campaign.sensors: there is no {name}; {suggest(name, parts.sensors)}"
            )


def _check_probe(config: BenchConfig, parts: Parts) -> None:
    probe, is_cabled = config.probe_antenna, bool(parts.wiring.probe_receiver)
    if is_cabled and (not probe or probe.meter):
        raise InputError('a receiver is cabled to "probe", so it needs a [probe] with no meter')
    if not probe:
        return
    if not (parts.beamformer and parts.wiring.knows_phase):
        raise InputError(
            "a [probe] hears weighted channels, so it needs a [beamformer] table or weighted "
            "DACs, and a reference path, as in the recipes hybrid and direct"
        )
    if probe.meter:
        meter = parts.sensors.get(probe.meter)
        if not (meter and meter.abilities.power):
            raise InputError(
                "probe.meter: add a power sensor or spectrum analyser as "
                f"[instrument.{probe.meter}] or [sensor.{probe.meter}]"
            )
    elif not is_cabled and probe.port not in parts.wiring.receiver_of:
        raise InputError(f"probe.port: no receiver is connected to port {probe.port}")


def _check_range(name: str, part: Any, config: BenchConfig) -> None:
    sweep_hz, able = config.campaign.sweep_hz, part and part.abilities
    for freq_hz in (sweep_hz[0], sweep_hz[-1]):
        if able and not able.low_hz <= freq_hz <= able.high_hz:
            raise InputError(
                f"{'campaign' if len(sweep_hz) > 1 else 'array.freq'}: the {name} covers "
                f"{format_frequency(able.low_hz)} to {format_frequency(able.high_hz)}, not "
                f"{format_frequency(freq_hz)}"
            )


def _sweep(
    campaign: dict[str, Any], freq_hz: float, bandwidth_hz: float, tones: int
) -> tuple[float, ...]:
    """The campaign's frequencies. They always include the job's own."""
    given = [campaign[key] for key in ("start", "stop", "points")]
    low_hz, high_hz = freq_hz - bandwidth_hz / 2, freq_hz + bandwidth_hz / 2
    if not any(given):
        return tuple(sorted(set(band_points(freq_hz, bandwidth_hz, tones))))
    if not all(given) or given[1] < given[0]:
        raise InputError("campaign needs start, stop and points together, with stop above start")
    if bandwidth_hz and not given[0] <= low_hz < high_hz <= given[1]:
        raise InputError("star.bandwidth reaches outside the campaign; widen start and stop")
    others = {float(f) for f in np.linspace(*given).round(3) if abs(f - freq_hz) > 1}
    return tuple(sorted({freq_hz, *others}))
