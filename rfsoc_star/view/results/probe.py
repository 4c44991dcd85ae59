"""A probe antenna's readings, as they are shown."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import power_db
from rfsoc_star.view.comparison.parts import by_row
from rfsoc_star.view.facts import Fact, Picture, Section, plain_origin
from rfsoc_star.view.results import View
from rfsoc_star.view.style import BLUE, Canvas, finish, new_figure, whole_ticks

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_MEANINGS = {
    "probe position": "Where the probe antenna was, on the same axes as the elements.",
    "probe readings": "Each is of one port, or of two together, at one frequency.",
}


def _describe(probe: ProbeReadings, run: Run) -> Section:
    count = int(np.isfinite(probe.values).sum())
    place = ", ".join(f"{each:g}" for each in probe.position_m)
    what = "with phase" if probe.coherent else "of power alone"
    facts = [
        Fact("position_m", probe.position_m, "probe position", f"{place} m"),
        Fact("readings", count, "probe readings", f"{count}, {what}"),
        Fact("coherent", probe.coherent),
    ]
    intro = "What an antenna in front of the array received from each port, for calibration."
    return Section(f"Probe antenna, {plain_origin(run.origin)}", facts, intro, _MEANINGS)


def _levels_db(probe: ProbeReadings) -> dict[int, float]:
    """Of each port that was read alone, at the middle frequency, against their mean."""
    values = probe.values[len(probe.values) // 2]
    power, on = np.abs(values) ** (2 if probe.coherent else 1), probe.weights != 0
    alone = on & ((on.sum(axis=1) == 1) & np.isfinite(power))[:, None]
    ports = np.flatnonzero(alone.any(axis=0))
    levels_db = power_db(np.array([power[alone[:, port]].mean() for port in ports]))
    mean_db = levels_db.mean() if len(ports) else 0.0
    return dict(zip((ports + 1).tolist(), levels_db - mean_db, strict=True))


def _pictures(probe: ProbeReadings, run: Run) -> Iterator[Picture]:
    if levels_db := _levels_db(probe):
        caption = f"What the probe received from each port alone ({plain_origin(run.origin)})."
        yield Picture("probe", caption, partial(_draw_levels, levels_db))


def _draw_levels(levels_db: dict[int, float], canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.0)
    axes.plot(list(levels_db), list(levels_db.values()), "o", color=BLUE, markersize=4)
    whole_ticks(axes.xaxis)
    finish(axes, "port", "level against the mean (dB)", legend=False)
    return figure


VIEW = View(
    describe=_describe,
    pictures=_pictures,
    verdict=None,
    compare=by_row(
        "A port's level at the probe",
        lambda probe: {f"port {port}": each for port, each in _levels_db(probe).items()},
    ),
)
