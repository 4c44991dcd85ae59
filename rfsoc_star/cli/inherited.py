"""A run from a bench gives its job to the options that the user left out."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from typing import Any

import click
from click.core import ParameterSource

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.bench.stored import StoredBench
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency, format_ports, parse_ports

CODES = ("phase_bits", "atten_step", "atten_max")
BEAM = ("freq", "theta", "phi", "phis", "tx")
ERROR = ("gain_error", "phase_error")
STAR = (
    *CODES, *BEAM, *ERROR, "rx", "bandwidth", "max_gain_loss", "max_sidelobe", "objective",
    "element_power", "saturation", "rx_max_gain_loss",
)  # fmt: skip


def with_bench_job(
    given: dict[str, Any], names: Collection[str], bench: StoredBench, coupling: Coupling
) -> dict[str, Any]:
    """`given`, with the bench's setting for each of these options that is at its default."""
    spec, context = bench.spec, click.get_current_context()
    settings: dict[str, Any] = {
        "freq": spec.freq_hz if _covers(coupling, spec.freq_hz) else None,
        "bandwidth": spec.bandwidth_hz or None,
        "max_gain_loss": spec.max_gain_loss_db,
        "rx_max_gain_loss": spec.rx_max_gain_loss_db,
        "objective": spec.objective,
        "element_power": spec.element_dbm,
        "saturation": spec.saturation_dbm,
        "phase_bits": spec.quantizer.phase_bits,
        "atten_step": spec.quantizer.atten_step_db,
        "atten_max": spec.quantizer.atten_max_db,
        "gain_error": spec.state_error.gain_db,
        "phase_error": spec.state_error.phase_deg,
    }
    if not given.get("channel_files"):  # which has no directions
        settings |= {"theta": spec.theta_deg, "phi": spec.phi_deg, "phis": [spec.phi_deg]}
        settings["max_sidelobe"] = spec.max_sidelobe_db
    if not given.get("layout"):
        rx = given.get("rx") or (parse_ports(spec.rx) if "rx" in names else ())
        settings |= {"rx": rx, "tx": _transmitters(bench, rx)}
    taken = {
        name: settings[name]
        for name in names
        if name in settings and context.get_parameter_source(name) == ParameterSource.DEFAULT
    }
    freq_hz = (given | taken)["freq"] or coupling.centre_hz
    if taken.get("bandwidth") and not _covers(coupling, freq_hz, taken["bandwidth"]):
        warnings.warn(
            f"the bench's band of {format_frequency(taken.pop('bandwidth'))} reaches outside the "
            "data here, so this is for one frequency; --bandwidth sets another",
            stacklevel=2,
        )
    if said := [
        f"{_flag(name)} {_as_typed(name, each)}"
        for name, each in taken.items()
        if each not in (None, given[name])
    ]:
        click.echo(f"From the run's bench: {' '.join(said)}", err=True)
    return given | taken


def _flag(name: str) -> str:
    command = click.get_current_context().command
    return next(each.opts[0] for each in command.params if each.name == name)


def _as_typed(name: str, setting: Any) -> str:
    if name in ("tx", "rx"):
        return format_ports(setting)
    if name in ("freq", "bandwidth"):
        return format_frequency(setting).replace(" ", "")
    if name in ("element_power", "saturation"):
        return f"{setting:g}dBm"
    value = setting[0] if name == "phis" else setting
    return value if isinstance(value, str) else f"{value:g}"


def _transmitters(bench: StoredBench, rx: tuple[int, ...]) -> list[int] | None:
    """With other receivers or none, the bench's own may transmit, but not its unused ports."""
    own_rx, own_tx = set(parse_ports(bench.spec.rx)), list(parse_ports(bench.spec.tx or bench.fed))
    if set(rx) == own_rx:
        return own_tx
    return sorted({*own_tx, *own_rx.intersection(bench.fed)} - set(rx)) or None


def _covers(coupling: Coupling, freq_hz: float | None, bandwidth_hz: float = 0.0) -> bool:
    try:
        coupling.band(freq_hz or coupling.centre_hz, bandwidth_hz)
    except InputError:
        return False
    return True
