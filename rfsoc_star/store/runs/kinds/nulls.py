"""Weights with pattern nulls in a run."""

from __future__ import annotations

from rfsoc_star.algorithms.nulls.design import NullDesign
from rfsoc_star.store.runs.kind import Kind, StoredBeam, aim_of
from rfsoc_star.store.runs.layout import Layout
from rfsoc_star.store.runs.weight_layouts import TX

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
