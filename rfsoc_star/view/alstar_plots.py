"""Figures of digital-array weights, sweeps and layouts."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from rfsoc_star.algorithms.alstar.design import AlstarDesign, AlstarSweep, Partition
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.units import port_index
from rfsoc_star.view.array_plots import draw_uv, seen_from_front
from rfsoc_star.view.style import BLUE, GREY, ORANGE, RED, Canvas, finish, new_figure


def beams(design: AlstarDesign, geometry: Geometry, canvas: Canvas = new_figure) -> Figure:
    """Both beams over the visible region, each against its own level in the look direction."""
    figure, panels = canvas(2, 3.6)
    for axes, weights, name in zip(
        panels, (design.tx, design.rx), ("transmit", "receive"), strict=True
    ):
        pattern = Pattern(geometry, weights, design.freq_hz, design.theta_deg, design.phi_deg)
        draw_uv(axes, pattern, f"{name} array factor (dB)", pattern.gain_loss_db)
    return figure


def sweep_series(sweep: AlstarSweep, name: str, canvas: Canvas = new_figure) -> Figure:
    """EII, EIRP and EIS against ``"angle"`` or ``"power"``; or the ``"pareto"`` front."""
    series = np.array(sweep.series)
    own, taper = series == name, series == "taper"
    if name == "pareto":
        figure, axes = canvas(1, 3.6)
        axes.plot(sweep.eirp_dbm[own], sweep.eis_dbm[own], "o-", color=BLUE, label="best trades")
        best = sweep.eii_db[own].argmax()
        axes.plot(
            sweep.eirp_dbm[own][best],
            sweep.eis_dbm[own][best],
            "*",
            color=RED,
            markersize=14,
            label="best EII",
        )
        finish(axes, "EIRP (dBm)", "EIS (dBm), lower is better")
        return figure
    figure, panels = canvas(3, 3.2)
    x, x_label = (
        (sweep.theta_deg, "θ (°)") if name == "angle" else (sweep.power_dbm, "transmit power (dBm)")
    )
    columns = {"EII (dB)": sweep.eii_db, "EIRP (dBm)": sweep.eirp_dbm, "EIS (dBm)": sweep.eis_dbm}
    panels[0].plot(x[own], sweep.eii_ceiling_db[own], "--", color=RED, label="no coupling")
    for axes, (label, values) in zip(panels, columns.items(), strict=True):
        axes.plot(x[own], values[own], "o-", color=BLUE, markersize=4, label="own weights")
        if name == "angle":
            axes.plot(x[taper], values[taper], "s-", color=ORANGE, markersize=4, label="one taper")
        finish(axes, x_label, label)
    return figure


def layouts(partition: Partition, geometry: Geometry, canvas: Canvas = new_figure) -> Figure:
    figure, panels = canvas(2, 4.2)
    points, labels = seen_from_front(geometry)
    size = min(120, 9000 / geometry.n_ports)
    for axes, design, name in zip(
        panels,
        (partition.design, partition.halves),
        ("chosen layout", "left and right halves"),
        strict=True,
    ):
        axes.scatter(*points.T, s=size / 6, color=GREY, label="off")
        for weights, colour, marker in ((design.tx, BLUE, "o"), (design.rx, ORANGE, "s")):
            axes.scatter(
                *points[port_index(weights.ports)].T,
                s=size,
                color=colour,
                marker=marker,
                label="transmits" if weights is design.tx else "receives",
            )
        axes.set_aspect("equal", adjustable="datalim")
        finish(
            axes,
            f"{labels[0]}\n{name}: EII {design.eii_db:.1f} dB",
            labels[1],
        )
    return figure
