"""Figures of digital cancellation."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from rfsoc_star.algorithms.cancellation.result import Cancellation
from rfsoc_star.units import power_db
from rfsoc_star.view.style import BLUE, GREY, ORANGE, RED, Canvas, finish, new_figure


def spectra(found: Cancellation, canvas: Canvas = new_figure) -> Figure:
    """Summed over the receivers."""
    figure, axes = canvas(1, 3.6)
    is_plain = found.linear_db is None or np.array_equal(found.linear_db, found.after_db)
    for levels_db, colour, label in (
        (found.before_db, GREY, "received"),
        (None if is_plain else found.linear_db, ORANGE, "linear taps alone"),
        (found.after_db, BLUE, "after cancellation"),
        (found.noise_db, RED, "noise"),
    ):
        if levels_db is not None:
            total_db = power_db((10 ** (levels_db / 10)).sum(axis=0))
            axes.plot(found.freq_hz, total_db, color=colour, label=label, linewidth=1.1)
    if has_rate := np.ptp(found.freq_hz) > 1:
        axes.xaxis.set_major_formatter(EngFormatter())
    unit = "Hz" if has_rate else "cycles per sample"
    finish(axes, f"frequency ({unit})", f"power density (dB{'/Hz' * bool(has_rate)})")
    return figure
