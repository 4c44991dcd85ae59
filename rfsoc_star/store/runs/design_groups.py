"""STAR designs in a run file. docs/reference/run-file.md is the contract."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import h5py
import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign, StarSpec
from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.weights import ROLES
from rfsoc_star.errors import InputError
from rfsoc_star.store.runs.hdf5 import get, put
from rfsoc_star.store.runs.result_groups import read_weight_rows, write_weight_rows

# Spelled out, not taken from the classes, so that a new field cannot change the format unseen.
_SPEC = (
    "bandwidth_hz", "theta_deg", "phi_deg", "max_gain_loss_db", "objective", "continuous",
    "robust", "element_dbm", "saturation_dbm",
)  # fmt: skip
_OPTIONAL_SPEC = ("max_sidelobe_db", "rx_max_gain_loss_db")
_QUANTIZER = ("phase_bits", "atten_step_db", "atten_max_db")
_STATE_ERROR = {"error_gain_db": "gain_db", "error_phase_deg": "phase_deg"}
_FIGURES = (
    "method", "freq_hz", "suppression_db", "objective_db", "bound_db", "with_error_db",
    "gain_loss_db", "sidelobe_db", "rx_gain_loss_db", "isolation_before_db", "isolation_db",
    "isolation_with_error_db",
)  # fmt: skip
_BY_PORT = {"before_dbm": "rx", "after_dbm": "rx", "active_reflection": "tx"}
_PATTERNS = {"theta_deg": "direction", "phi_deg": "direction", "fields": "direction port"}


def write_designs(group: h5py.Group, designs: Sequence[StarDesign]) -> None:
    """Every dataset but the port lists and the patterns has one row for each design."""

    def column(path: str) -> list[Any]:
        return [np.nan if value is None else value for value in map(attrgetter(path), designs)]

    if len({(d.tx.ports, d.rx.ports, d.spec.continuous) for d in designs}) != 1:
        raise InputError("designs stored together must share their ports and their kind of weights")
    spec = group.create_group("spec")
    for name in (*_SPEC, *_OPTIONAL_SPEC):
        put(spec, name, column(f"spec.{name}"), "design")
    for name in _QUANTIZER:
        put(spec, name, column(f"spec.quantizer.{name}"), "design")
    for name, part in _STATE_ERROR.items():
        put(spec, name, column(f"spec.state_error.{part}"), "design")
    for name in _FIGURES:
        put(group, name, column(name), "design")
    for name, axis in _BY_PORT.items():
        put(group, name, column(name), f"design {axis}")
    if dead := sorted({port for design in designs for port in design.dead_ports}):
        put(group, "dead_ports", dead, "dead")
    _write_targets(group, [design.spec for design in designs])
    for role in ROLES:
        write_weight_rows(group.create_group(role), [getattr(design, role) for design in designs])


def _write_targets(group: h5py.Group, specs: list[StarSpec]) -> None:
    """What the gain is kept toward, if not the array factor. Designs share their patterns."""
    if len({(np.shape(spec.channel), spec.patterns) for spec in specs}) != 1:
        raise InputError("designs stored together must share their patterns and number of users")
    if specs[0].channel is not None:
        channels = np.array([spec.channel for spec in specs], dtype=complex)
        put(group["spec"], "channel", channels, "design user port")
    if patterns := specs[0].patterns:
        stored = group.create_group("patterns")
        for name, axes in _PATTERNS.items():
            put(stored, name, getattr(patterns, name), axes)


def read_designs(group: h5py.Group) -> tuple[StarDesign, ...]:
    spec = {name: get(group["spec"], name).tolist() for name in group["spec"]}
    figures = {name: get(group, name).tolist() for name in _FIGURES}
    figures |= {name: group[name][()] for name in _BY_PORT}
    shared: dict[str, Any] = {}
    if "dead_ports" in group:
        shared["dead_ports"] = tuple(get(group, "dead_ports").tolist())
    patterns = None
    if "patterns" in group:
        patterns = EmbeddedPatterns(**{name: group["patterns"][name][()] for name in _PATTERNS})
    designs = []
    for i, (tx, rx) in enumerate(zip(*(read_weight_rows(group[r], r) for r in ROLES), strict=True)):
        job = StarSpec(
            rx=rx.ports,
            tx=tx.ports,
            freq_hz=figures["freq_hz"][i],
            quantizer=Quantizer(*(spec[name][i] for name in _QUANTIZER)),
            state_error=StateError(*(spec[name][i] for name in _STATE_ERROR)),
            channel=spec["channel"][i] if "channel" in spec else None,
            patterns=patterns,
            **{name: spec[name][i] for name in _SPEC},
            **{name: spec[name][i] for name in _OPTIONAL_SPEC if not np.isnan(spec[name][i])},
        )
        own = {name: column[i] for name, column in figures.items()}
        designs.append(StarDesign(spec=job, tx=tx, rx=rx, **own, **shared))
    return tuple(designs)
