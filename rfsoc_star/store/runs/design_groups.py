"""STAR designs in a run file. docs/run-format.md is the contract."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import h5py
import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign, StarSpec
from rfsoc_star.array.codes import Quantizer, StateError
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


def write_designs(group: h5py.Group, designs: Sequence[StarDesign]) -> None:
    """Every dataset but the port lists has one row for each design."""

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
    for role in ROLES:
        write_weight_rows(group.create_group(role), [getattr(design, role) for design in designs])


def read_designs(group: h5py.Group) -> tuple[StarDesign, ...]:
    spec = {name: get(group["spec"], name).tolist() for name in group["spec"]}
    figures = {name: get(group, name).tolist() for name in _FIGURES}
    figures |= {name: group[name][()] for name in _BY_PORT}
    designs = []
    for i, (tx, rx) in enumerate(zip(*(read_weight_rows(group[r], r) for r in ROLES), strict=True)):
        job = StarSpec(
            rx=rx.ports,
            tx=tx.ports,
            freq_hz=figures["freq_hz"][i],
            quantizer=Quantizer(*(spec[name][i] for name in _QUANTIZER)),
            state_error=StateError(*(spec[name][i] for name in _STATE_ERROR)),
            **{name: spec[name][i] for name in _SPEC},
            **{name: spec[name][i] for name in _OPTIONAL_SPEC if not np.isnan(spec[name][i])},
        )
        designs.append(StarDesign(spec=job, tx=tx, rx=rx, **{k: v[i] for k, v in figures.items()}))
    return tuple(designs)
