"""STAR weights for many beams, in a run."""

from __future__ import annotations

from dataclasses import replace

from rfsoc_star.algorithms.star.design import Codebook
from rfsoc_star.store.runs.kind import Kind, StoredBeam
from rfsoc_star.store.runs.kinds.design import beam_of
from rfsoc_star.store.runs.layout import Fields
from rfsoc_star.store.runs.star_layouts import DESIGNS


def _beams(codebook: Codebook, run: Fields) -> list[StoredBeam]:
    numbered = enumerate(codebook, 1)
    return [
        beam_of(design, run, user if design.spec.channel else None) for user, design in numbered
    ]


CODEBOOK = Kind(
    name="codebook",
    noun="the codebook",
    type=Codebook,
    layout=replace(
        DESIGNS,
        build=lambda **stored: Codebook(DESIGNS.build(**stored)),
        fields=lambda codebook: DESIGNS.fields(codebook.designs),
    ),
    beams=_beams,
    is_codebook=True,
)
