"""Flat results in a run file, each by a table of its datasets and their axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from rfsoc_star.algorithms.alstar.design import AlstarDesign, AlstarSweep, Partition
from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.nulls.design import NullDesign
from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.array.reflections import Scan
from rfsoc_star.array.weights import Weights
from rfsoc_star.store.runs.hdf5 import get, put
from rfsoc_star.store.runs.wideband import Wideband


@dataclass(frozen=True)
class Layout:
    """`axes` lists the fields that have those axes; `weights` names each field's role.

    `optional` lists those that older files lack, which then take their defaults.

    Spelled out, not taken from the class, so that a new field cannot change the format unseen.
    """

    kind: type
    axes: Mapping[str, str]
    weights: Mapping[str, str] = field(default_factory=dict)
    nested: Mapping[str, Layout] = field(default_factory=dict)
    optional: str = ""

    def write(self, group: h5py.Group, record: Any) -> None:
        for axes, names in self.axes.items():
            for name in names.split():
                value = getattr(record, name)
                if name not in self.optional.split() or (value is not None and np.size(value)):
                    put(group, name, value, axes)
        for name in self.weights:
            write_weight_rows(group.create_group(name), [getattr(record, name)])
        for name, layout in self.nested.items():
            layout.write(group.create_group(name), getattr(record, name))

    def read(self, group: h5py.Group) -> Any:
        fields = {
            name: _plain(get(group, name))
            for names in self.axes.values()
            for name in names.split()
            if name in group or name not in self.optional.split()
        }
        fields |= {
            name: read_weight_rows(group[name], role)[0] for name, role in self.weights.items()
        }
        fields |= {name: layout.read(group[name]) for name, layout in self.nested.items()}
        return self.kind(**fields)


def _plain(value: Any) -> Any:
    value = np.asarray(value)
    if value.ndim == 0:
        return value.item()
    return tuple(value.tolist()) if value.dtype.kind == "O" else value


_ALSTAR = Layout(
    AlstarDesign,
    {
        "": "method freq_hz theta_deg phi_deg power_dbm noise_floor_dbm eii_db eirp_dbm eis_dbm "
        "noise_dbm eii_ceiling_db eirp_ceiling_dbm eis_ceiling_dbm shortfall_db tx_sidelobe_db "
        "rx_sidelobe_db"
    },
    {"tx": "tx", "rx": "rx"},
)
RECORDS = {
    "alstar": _ALSTAR,
    "alstar_sweep": Layout(
        AlstarSweep,
        {
            "row": "series theta_deg power_dbm eii_db eirp_dbm eis_dbm noise_dbm eii_ceiling_db",
            "row eii_eirp_eis": "trade",
        },
    ),
    "partition": Layout(
        Partition,
        {"": "method", "port": "roles", "tx_rx": "uniform_sidelobes_db"},
        nested=dict.fromkeys(("design", "uncapped", "halves"), _ALSTAR),
    ),
    "wideband": Layout(
        Wideband,
        {
            "": "origin freq_hz",
            "signal": "bandwidth_hz",
            "signal tx": "phase_codes atten_codes",
            "signal stage": "power_dbm",
            "offset": "offset_hz",
            "signal stage offset": "density_db",
        },
    ),
    "scan": Layout(
        Scan,
        {
            "beam theta_phi": "beams_deg",
            "freq beam port": "phase_codes atten_codes reading reflection",
        },
    ),
    "probe": Layout(
        ProbeReadings,
        {
            "": "position_sigma_m",
            "freq": "freq_hz",
            "xyz": "position_m",
            "setting port": "weights",
            "freq setting": "values",
        },
    ),
    "calibration": Layout(
        Calibration,
        {
            "": "freq_hz route residual_db inverse_method inverse_residual model_error_db "
            "probe_check_deg scanned_beams coupling_undone",
            "caution": "cautions",
            "port": "tx rx tx_sigma_db tx_sigma_deg rx_sigma_db rx_sigma_deg faults",
            "port xyz": "displacement_m displacement_sigma_m",
            "port port": "error_matrix compensation",
        },
        optional="model_error_db probe_check_deg scanned_beams coupling_undone cautions",
    ),
    "nulls": Layout(
        NullDesign,
        {
            "": "model method freq_hz theta_deg phi_deg sidelobe_db main_lobe_deg gain_loss_db "
            "suppression_db",
            "null": "depths_db",
            "null first_last_phi": "sectors_deg",
            "angle": "cut_deg before_db after_db",
        },
        {"weights": "tx"},
    ),
}


def write_weight_rows(group: h5py.Group, rows: Sequence[Weights]) -> None:
    role = rows[0].role
    put(group, "ports", rows[0].ports, role)
    names = ["values"] if rows[0].phase_codes is None else ["values", "phase_codes", "atten_codes"]
    for name in names:
        put(group, name, [getattr(row, name) for row in rows], f"design {role}")


def read_weight_rows(group: h5py.Group, role: str) -> list[Weights]:
    ports = tuple(group["ports"][()].tolist())
    codes = {name: group[name][()] for name in ("phase_codes", "atten_codes") if name in group}
    return [
        Weights(ports, values, role=role, **{name: rows[i] for name, rows in codes.items()})
        for i, values in enumerate(group["values"][()])
    ]
