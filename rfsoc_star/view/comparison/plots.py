"""Figures of how two couplings differ."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.units import EXACT_DB, amplitude_db, format_frequency
from rfsoc_star.view.array_plots import draw_matrix, frequency_axis
from rfsoc_star.view.comparison.coupling import CouplingPair, relative_db
from rfsoc_star.view.style import BLUE, GREY, ORANGE, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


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
