"""Weights with pattern nulls in a run."""

from __future__ import annotations

from typing import Any

from rfsoc_star.algorithms.nulls.design import Null, NullDesign, NullSpec
from rfsoc_star.array.codes import StateError
from rfsoc_star.array.types import FloatArray
from rfsoc_star.store.runs.kind import Kind, StoredBeam, aim_of
from rfsoc_star.store.runs.layout import Layout
from rfsoc_star.store.runs.star_layouts import QUANTIZER
from rfsoc_star.store.runs.weight_layouts import TX


def _job(sectors_deg: FloatArray, **rest: Any) -> NullSpec:
    rest |= {name: tuple(rest[name].tolist()) for name in ("rx", "tx") if name in rest}
    return NullSpec(nulls=tuple(Null(*each) for each in sectors_deg.tolist()), **rest)


NULL_JOB = Layout(
    _job,
    {
        "": "freq_hz theta_deg phi_deg max_sidelobe_db main_lobe_deg max_gain_loss_db element "
        "load_ohm star_bias_db",
        "null first_last_phi": "sectors_deg",
        "rx": "rx",
        "tx": "tx",
    },
    {"quantizer": QUANTIZER, "state_error": Layout(StateError, {"": "gain_db phase_deg"})},
    fields=lambda spec: vars(spec) | {"sectors_deg": spec.sectors_deg},
)
"""A `NullSpec` for codes, with its ports as tuples."""

NULLS = Kind(
    name="nulls",
    noun="the nulls",
    type=NullDesign,
    layout=Layout(
        NullDesign,
        {
            "": "model method freq_hz theta_deg phi_deg sidelobe_db main_lobe_deg gain_loss_db "
            "suppression_db main_lobe_across_deg",
            "null": "depths_db with_error_db",
            "null first_last_phi": "sectors_deg",
            "angle": "cut_deg before_db after_db",
        },
        {"weights": TX},
        later="main_lobe_across_deg with_error_db",
    ),
    beams=lambda design, _: [StoredBeam(tx=design.weights, aim=aim_of(design))],
)
