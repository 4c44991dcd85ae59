"""STAR weights for one beam, in a run."""

from __future__ import annotations

import warnings

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.weights import Weights
from rfsoc_star.store.runs.kind import Kind, StoredBeam, aim_of
from rfsoc_star.store.runs.layout import Fields
from rfsoc_star.store.runs.star_layouts import DESIGNS
from rfsoc_star.store.runs.weight_layouts import only_one


def beam_of(design: StarDesign, run: Fields, user: int | None = None) -> StoredBeam:
    def receive() -> Weights:
        rx = design.rx
        if run["coupling"].receive_channels is not None and rx.phase_codes is not None:
            nominal = design.spec.quantizer.nominal(rx.phase_codes, rx.atten_codes)
            if np.allclose(rx.values, nominal, rtol=1e-12, atol=0):
                warnings.warn(
                    "the receive codes were solved without the bench's receive paths, as earlier "
                    "releases did; solve again before you use them",
                    stacklevel=1,  # so that it is said once for a whole codebook
                )
        return rx

    return StoredBeam(tx=design.tx, aim=aim_of(design.spec), rx=receive, user=user, design=design)


DESIGN = Kind(
    name="design",
    noun="the STAR weights",
    type=StarDesign,
    layout=only_one(DESIGNS),
    beams=lambda design, run: [beam_of(design, run)],
)
