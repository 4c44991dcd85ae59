"""Figures of how two runs differ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.store.runs.loop import LoopResult
from rfsoc_star.units import EXACT_DB, amplitude_db, format_frequency
from rfsoc_star.view.array_plots import draw_matrix, frequency_axis
from rfsoc_star.view.comparison.coupling import CouplingPair, relative_db
from rfsoc_star.view.plots import best_so_far
from rfsoc_star.view.style import BLUE, GREY, ORANGE, Canvas, finish, new_figure

_RANGE_DB = 60


def pair_by_pair(pair: CouplingPair, canvas: Canvas = new_figure) -> Figure:
    """At the middle frequency: one level against the other, and where the difference lies."""
    figure, (left, right) = canvas(2, 3.6)
    point = len(pair.freq_hz) // 2
    first, second, at = pair.first[point], pair.second[point], format_frequency(pair.freq_hz[point])
    levels_db = amplitude_db(np.array([first.ravel(), second.ravel()]))
    top_db = np.nanmax(levels_db)
    levels_db = np.maximum(levels_db, top_db - 2 * _RANGE_DB)
    ends = np.nanmin(levels_db) - 2, top_db + 2
    left.plot(ends, ends, "--", color=GREY, linewidth=1, label="equal")
    left.plot(*levels_db, ".", color=BLUE, markersize=4, label=f"a pair of ports at {at}")
    finish(left, "coupling in the first (dB)", "coupling in the second (dB)")
    difference_db = amplitude_db(second - first)
    top_db = max(np.nanmax(difference_db), top_db - 2 * _RANGE_DB)
    draw_matrix(right, difference_db, "viridis", (top_db - 40, top_db), "|second − first| (dB)")
    return figure


def over_frequency(pair: CouplingPair, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.2)
    x, x_label = frequency_axis(pair.freq_hz)
    compared = "as they are" if pair.fitted == "nothing" else f"with {pair.fitted} fitted"
    for second, colour, label in (
        (pair.second, BLUE, compared),
        (pair.refitted, ORANGE, "with port gains fitted"),
    ):
        if second is not None:
            level_db = np.maximum(relative_db(second - pair.first, pair.first, (1, 2)), -EXACT_DB)
            axes.plot(x, level_db, ".-", color=colour, markersize=4, label=label)
    finish(axes, x_label, "difference (dB)")
    return figure


def channel_changes(changes: dict[str, ComplexArray], canvas: Canvas = new_figure) -> Figure:
    figure, (left, right) = canvas(2, 3.4)
    for name, change in changes.items():
        ports, colour = np.arange(1, len(change) + 1), BLUE if name == "transmit" else ORANGE
        for axes, values in ((left, amplitude_db(change)), (right, np.angle(change, deg=True))):
            axes.plot(ports, values, "o", color=colour, markersize=4, label=name)
    for axes, label in ((left, "change in gain (dB)"), (right, "change in phase (°)")):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        finish(axes, "port", label)
    return figure


def loops(both: Sequence[LoopResult], canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.4)
    for loop, colour, label in zip(both, (GREY, BLUE), ("first", "second"), strict=True):
        axes.step(*best_so_far(loop), where="post", color=colour, linewidth=2, label=label)
        result_db = min(loop.closed_loop_db, EXACT_DB)
        axes.plot(len(loop.steps), result_db, "*", color=colour, markersize=10)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(axes, "step", "best suppression so far (dB)")
    return figure
