"""Scan reflections, as they are shown."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.array.reflections import Scan
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import amplitude_db, decibels, format_direction
from rfsoc_star.view.comparison.parts import by_row
from rfsoc_star.view.facts import Fact, Picture, Section, plain_origin
from rfsoc_star.view.results import View
from rfsoc_star.view.style import Canvas, finish, new_figure, whole_ticks

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


def _describe(scan: Scan, run: Run) -> Section:
    facts = [Fact("beams_deg", scan.beams_deg)]
    for (theta, phi), reflection in zip(
        scan.beams_deg, scan.reflection.transpose(1, 0, 2), strict=True
    ):
        text = "read, but not usable until the cables have been measured"
        if np.isfinite(reflection).any():
            text = f"{decibels(amplitude_db(np.nanmax(np.abs(reflection))))} at the worst port"
        facts.append(Fact("", None, format_direction(theta, phi), text))
    intro = (
        "For each beam direction: how much of what a port sends comes back to it while the whole "
        "array transmits. Lower is better."
    )
    return Section(f"Scan reflections, {plain_origin(run.origin)}", facts, intro)


def _pictures(scan: Scan, run: Run) -> Iterator[Picture]:
    if np.isfinite(scan.reflection).any():
        draw = partial(_reflections, scan)
        caption = (
            f"What returns to each port while the whole array transmits a beam, at the middle "
            f"frequency ({plain_origin(run.origin)}). Lower is better."
        )
        yield Picture("scan", caption, draw)


def _reflections(scan: Scan, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.6)
    middle = scan.reflection[len(scan.reflection) // 2]
    for (theta, phi), reflection in zip(scan.beams_deg[:9], middle, strict=False):
        ports = np.arange(1, len(reflection) + 1)
        axes.plot(ports, amplitude_db(reflection), ".-", label=format_direction(theta, phi))
    whole_ticks(axes.xaxis)
    finish(axes, "port", "scan reflection (dB)")
    return figure


def _worst_by_beam(scan: Scan) -> dict[str, float]:
    worst = np.fmax.reduce(np.abs(scan.reflection), axis=(0, 2))
    return {
        format_direction(*beam): amplitude_db(each)
        for beam, each in zip(scan.beams_deg, worst, strict=True)
    }


VIEW = View(
    describe=_describe,
    pictures=_pictures,
    verdict=None,
    compare=by_row("The worst scan reflection", _worst_by_beam),
)
