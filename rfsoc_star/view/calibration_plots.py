"""Figures of channel errors, scan reflections and nulls."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.nulls.design import NullDesign
from rfsoc_star.array.geometry import Geometry, direction
from rfsoc_star.array.reflections import Scan
from rfsoc_star.units import amplitude_db
from rfsoc_star.view.style import BLUE, GREY, ORANGE, RED, Canvas, finish, new_figure


def channel_errors(found: Calibration, canvas: Canvas = new_figure) -> Figure:
    figure, (left, right) = canvas(2, 3.6)
    ports = np.arange(1, len(found.tx) + 1)
    for side, label, colour in (("tx", "transmit", BLUE), ("rx", "receive", ORANGE)):
        if np.isnan(errors := getattr(found, side)).all():
            continue
        for axes, values, unit in (
            (left, amplitude_db(errors), "db"),
            (right, np.angle(errors, deg=True), "deg"),
        ):
            sigma = np.nan_to_num(getattr(found, f"{side}_sigma_{unit}"))
            axes.errorbar(ports, values, sigma, fmt="o", markersize=3, color=colour, label=label)
    faulty = [port for port, fault in enumerate(found.faults, 1) if fault]
    for axes, label in ((left, "gain error (dB)"), (right, "phase error (°)")):
        for port in faulty:
            axes.axvline(port, color=RED, alpha=0.4, label="fault" * (port == faulty[0]))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        finish(axes, "port", label)
    return figure


def calibrated_pattern(
    found: Calibration, geometry: Geometry, canvas: Canvas = new_figure
) -> Figure:
    """The broadside beam in the φ = 0 cut, by the error matrix that was inverted."""
    figure, axes = canvas(1, 3.6)
    theta = np.linspace(-90, 90, 721)
    response = geometry.response(found.freq_hz, direction(theta, 0))
    ideal = geometry.conventional_beam(found.freq_hz)
    peak = len(ideal)
    before = found.error_matrix @ ideal
    after = found.error_matrix @ found.compensation @ ideal
    axes.plot(
        theta,
        amplitude_db(response @ ideal / peak),
        color=GREY,
        linewidth=4,
        alpha=0.4,
        label="ideal",
    )
    axes.plot(theta, amplitude_db(response @ before / peak), color=ORANGE, label="not calibrated")
    axes.plot(theta, amplitude_db(response @ after / peak), color=BLUE, label="calibrated")
    axes.set(xlim=(-90, 90), ylim=(-50, 5), xticks=range(-90, 91, 30))
    finish(axes, "θ (°) in the cut φ = 0°", "array factor (dB)")
    return figure


def scan_reflections(scan: Scan, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.6)
    middle = scan.reflection[len(scan.reflection) // 2]
    for (theta, phi), reflection in zip(scan.beams_deg[:9], middle, strict=False):
        ports = np.arange(1, len(reflection) + 1)
        axes.plot(ports, amplitude_db(reflection), ".-", label=f"θ = {theta:g}°, φ = {phi:g}°")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(axes, "port", "scan reflection (dB)")
    return figure


def null_pattern(design: NullDesign, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.6)
    axes.plot(design.cut_deg, design.before_db, color=GREY, label="conventional beam")
    axes.plot(design.cut_deg, design.after_db, color=BLUE, label="with nulls")
    in_cut = [sector for sector in design.sectors_deg if sector[2] == design.phi_deg]
    for index, (first, last, _) in enumerate(in_cut):
        axes.axvspan(
            first, last, color=RED, alpha=0.3, linewidth=2, label="null asked for" * (not index)
        )
    axes.set(xlim=(-90, 90), ylim=(-80, 3), xticks=range(-90, 91, 30))
    finish(axes, f"θ (°) in the cut φ = {design.phi_deg:g}°", "pattern (dB)")
    return figure
