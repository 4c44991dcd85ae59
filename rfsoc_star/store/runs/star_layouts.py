"""STAR jobs and designs in a run file. Nearly every dataset has a row for each design."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign, StarSpec
from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.runs.layout import Fields, Layout, as_columns, as_rows
from rfsoc_star.store.runs.weight_layouts import weight_rows

QUANTIZER = Layout(Quantizer, {"": "phase_bits atten_step_db atten_max_db"})
_PLAIN = (
    "bandwidth_hz theta_deg phi_deg max_gain_loss_db objective continuous robust element_dbm "
    "saturation_dbm max_sidelobe_db rx_max_gain_loss_db"
)
_SETTINGS = {
    **{name: name for name in _PLAIN.split()},
    **{name: f"quantizer.{name}" for name in ("phase_bits", "atten_step_db", "atten_max_db")},
    "error_gain_db": "state_error.gain_db",
    "error_phase_deg": "state_error.phase_deg",
}
_FIGURES = {
    "design": "method freq_hz suppression_db objective_db bound_db with_error_db gain_loss_db "
    "sidelobe_db rx_gain_loss_db isolation_before_db isolation_db isolation_with_error_db",
    "design rx": "before_dbm after_dbm",
    "design tx": "active_reflection",
}


def _settings(specs: Sequence[StarSpec]) -> dict[str, Any]:
    """NaN stands for a limit that is not set."""
    stored: dict[str, Any] = {
        name: [np.nan if each is None else each for each in map(attrgetter(path), specs)]
        for name, path in _SETTINGS.items()
    }
    if specs[0].channel is not None:
        stored["channel"] = np.array([spec.channel for spec in specs], dtype=complex)
    return stored


def _spec(settings: Fields, **rest: Any) -> StarSpec:
    given = {n: v for n, v in settings.items() if not (isinstance(v, float) and math.isnan(v))}
    return StarSpec(
        quantizer=Quantizer(*map(given.pop, ("phase_bits", "atten_step_db", "atten_max_db"))),
        state_error=StateError(given.pop("error_gain_db"), given.pop("error_phase_deg")),
        **given,
        **rest,
    )


_JOB_GROUPS = {
    "spec": Layout(
        lambda **stored: as_rows(stored),
        {"design": " ".join(_SETTINGS), "design user port": "channel"},
        fields=_settings,
    ),
    "patterns": Layout(
        EmbeddedPatterns, {"direction": "theta_deg phi_deg", "direction port": "fields"}
    ),
}


def _design_fields(designs: Sequence[StarDesign]) -> dict[str, Any]:
    if len({(d.tx.ports, d.rx.ports, d.spec.continuous) for d in designs}) != 1:
        raise InputError("designs stored together must share their ports and their kind of weights")
    if len({(np.shape(d.spec.channel), d.spec.patterns) for d in designs}) != 1:
        raise InputError("designs stored together must share their patterns and number of users")
    return {
        **as_columns(designs, [*" ".join(_FIGURES.values()).split(), "spec", "tx", "rx"]),
        "dead_ports": tuple(sorted({port for design in designs for port in design.dead_ports})),
        "patterns": designs[0].spec.patterns,
    }


def _designs(
    spec: list[Fields],
    tx: list[Weights],
    rx: list[Weights],
    geometry: Geometry | None,
    patterns: EmbeddedPatterns | None = None,
    dead_ports: Sequence[int] = (),
    **figures: Any,
) -> tuple[StarDesign, ...]:
    shared: dict[str, Any] = {"dead_ports": tuple(map(int, dead_ports)), "geometry": geometry}
    ports = {"tx": tx[0].ports, "rx": rx[0].ports}
    return tuple(
        StarDesign(
            spec=_spec(settings, freq_hz=own["freq_hz"], patterns=patterns, **ports),
            **own,
            **shared,
        )
        for settings, own in zip(spec, as_rows(figures | {"tx": tx, "rx": rx}), strict=True)
    )


DESIGNS = Layout(
    _designs,
    _FIGURES | {"dead": "dead_ports"},
    {**_JOB_GROUPS, "tx": weight_rows("tx"), "rx": weight_rows("rx")},
    fields=_design_fields,
    inherits="geometry",
)


def _job(spec: list[Fields], rx: IntArray, tx: IntArray, **rest: Any) -> StarSpec:
    return _spec(spec[0], rx=rx.tolist(), tx=tx.tolist(), **rest)


JOB = Layout(
    _job,
    {"": "freq_hz", "rx": "rx", "tx": "tx"},
    _JOB_GROUPS,
    fields=lambda spec: vars(spec) | {"spec": [spec]},
)
"""A `StarSpec` alone, with its ports filled in."""
