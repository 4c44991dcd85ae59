"""STAR weights for one beam, in a run."""

from __future__ import annotations

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.store.runs.kind import Kind, StoredBeam, aim_of
from rfsoc_star.store.runs.star_layouts import DESIGNS
from rfsoc_star.store.runs.weight_layouts import only_one


def beam_of(design: StarDesign, user: int | None = None) -> StoredBeam:
    aim = aim_of(design.spec)
    return StoredBeam(tx=design.tx, aim=aim, rx=lambda: design.rx, user=user, design=design)


DESIGN = Kind(
    name="design",
    noun="the STAR weights",
    type=StarDesign,
    layout=only_one(DESIGNS),
    beams=lambda design, _: [beam_of(design)],
)
