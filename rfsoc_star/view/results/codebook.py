"""STAR weights for many beams, as they are shown."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from rfsoc_star.algorithms.star.design import Codebook
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import format_direction
from rfsoc_star.view.comparison.parts import by_row
from rfsoc_star.view.facts import Picture, Section, Verdict, counted, span
from rfsoc_star.view.phrases import LEAKAGE
from rfsoc_star.view.results import View, has_measured_result
from rfsoc_star.view.star_sweeps import beam_axis, describe_sweep, draw_sweep


def describe_codebook(codebook: Codebook, _: object = None) -> Section:
    return describe_sweep("Codebook", "beams", codebook.designs)


def _verdict(codebook: Codebook, _: Run) -> Verdict:
    reach = span([beam.with_error_db for beam in codebook])
    return Verdict(
        f"The weights for {counted(len(codebook), 'beam')} are predicted to cut {LEAKAGE} by "
        f"{reach}, with realistic hardware errors."
    )


def _pictures(codebook: Codebook, run: Run) -> Iterator[Picture]:
    beams = codebook.designs
    draw = partial(draw_sweep, beams, *beam_axis(beams), not has_measured_result(run))
    yield Picture(
        "codebook",
        "The predicted suppression with each beam's own weights. Higher is better.",
        draw,
    )


def _by_beam(codebook: Codebook) -> dict[str, float]:
    return {
        f"user {user}"
        if beam.spec.channel
        else format_direction(beam.spec.theta_deg, beam.spec.phi_deg): beam.with_error_db
        for user, beam in enumerate(codebook, 1)
    }


VIEW = View(
    describe=describe_codebook,
    pictures=_pictures,
    verdict=_verdict,
    compare=by_row("The codebook's predicted suppression under hardware error", _by_beam),
)
