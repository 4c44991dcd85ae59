"""Figures of STAR weights and the closed loop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.array.types import FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.store.runs.loop import Applied, LoopResult
from rfsoc_star.store.runs.wideband import STAGES, Wideband
from rfsoc_star.units import amplitude_db, format_frequency, port_index
from rfsoc_star.view.array_plots import draw_cuts, draw_uv, seen_from_front
from rfsoc_star.view.style import BLUE, GREY, ORANGE, RED, NotebookFigure, finish, new_figure


def receiver_power(design: StarDesign, loop: LoopResult | None, origin: str) -> Figure:
    figure, axes = new_figure()
    _draw_receivers(axes, design, loop, origin)
    return figure


def applied_power(applied: Applied) -> Figure:
    figure, axes = new_figure()
    levels = [(applied.after_dbm, "o", BLUE, f"these weights, {applied.origin}")]
    _draw_levels(axes, applied.rx, applied.before_dbm, levels, applied.saturation_dbm)
    return figure


def _draw_receivers(axes: Any, design: StarDesign, loop: LoopResult | None, origin: str) -> None:
    # An exact null would squeeze everything else into a line.
    predicted = np.maximum(design.after_dbm, design.before_dbm.max() - 120)
    levels = [(predicted, "x", ORANGE, "solved weights, predicted")]
    if loop is not None:
        levels.append((loop.after_dbm, "o", BLUE, f"closed loop, {origin}"))
    _draw_levels(axes, design.rx.ports, design.before_dbm, levels, design.spec.saturation_dbm)


def _draw_levels(
    axes: Any,
    ports: tuple[int, ...],
    before_dbm: FloatArray,
    afters: list[tuple[FloatArray, str, str, str]],
    saturation_dbm: float,
) -> None:
    place = np.arange(len(ports))
    axes.vlines(place, afters[-1][0], before_dbm, color="#cccccc")
    axes.plot(place, before_dbm, "o", color=GREY, label="conventional beam, predicted")
    for levels_dbm, marker, colour, label in afters:
        axes.plot(place, levels_dbm, marker, color=colour, label=label)
    label = f"saturation, {saturation_dbm:g} dBm"
    axes.axhline(saturation_dbm, color=RED, linestyle="--", label=label)
    every = 1 + len(ports) // 30
    axes.set_xticks(place[::every], [str(port) for port in ports[::every]])
    finish(axes, "receive port", "power (dBm)")


def patterns(geometry: Geometry, design: StarDesign, weights: Weights) -> Figure:
    """A cut through the beam beside the conventional one, and the whole visible region."""
    figure, (left, right) = new_figure(2, 3.9)
    _draw_beams(left, geometry, design, weights)
    draw_uv(figure, right, Pattern(geometry, weights, design.freq_hz), "STAR array factor (dB)")
    return figure


def _draw_beams(axes: Any, geometry: Geometry, design: StarDesign, weights: Weights) -> None:
    spec, freq_hz, aperture = design.spec, design.freq_hz, geometry.select(weights.ports)
    steering = aperture.conventional_beam(freq_hz, spec.theta_deg, spec.phi_deg)
    curves = [
        (Pattern(geometry, Weights(weights.ports, steering), freq_hz), GREY, "conventional"),
        (Pattern(geometry, weights, freq_hz), BLUE, "STAR, predicted"),
    ]
    draw_cuts(axes, spec.phi_deg, curves)


def weight_map(geometry: Geometry, design: StarDesign, weights: Weights) -> Figure:
    """Each transmit element's amplitude, and its phase against the conventional beam's."""
    figure, (left, right) = new_figure(2)
    spec, aperture = design.spec, geometry.select(weights.ports)
    relative = weights.values / aperture.conventional_beam(
        design.freq_hz, spec.theta_deg, spec.phi_deg
    )
    relative = relative * np.exp(-1j * np.angle(relative.sum()))
    points, (x_label, y_label) = seen_from_front(geometry)
    size = min(200, 9000 / geometry.n_ports)
    for axes, values, colours, limits, label in (
        (left, amplitude_db(relative), "viridis", (-24, 1), "amplitude (dB)"),
        (right, np.angle(relative, deg=True), "twilight_shifted", (-180, 180), "phase offset (°)"),
    ):
        dots = axes.scatter(
            *points[port_index(weights.ports)].T, c=values, s=size, cmap=colours, edgecolors=GREY
        )
        dots.set_clim(*limits)
        axes.scatter(
            *points[port_index(design.rx.ports)].T,
            marker="x",
            s=size / 3,
            color=RED,
            label="receives",
        )
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.08)
        figure.colorbar(dots, ax=axes, label=label, shrink=0.9)
        finish(axes, x_label, y_label, legend=axes is left)
    return figure


def dashboard(geometry: Geometry, design: StarDesign, loop: LoopResult | None) -> Figure:
    """The live panel's picture, which keeps its size while the loop comes and goes."""
    figure = NotebookFigure(figsize=(9, 5.6), constrained_layout=True)
    panels = figure.subplot_mosaic("rr;bl")
    _draw_receivers(panels["r"], design, loop, loop.origin if loop else "")
    _draw_beams(panels["b"], geometry, design, loop.weights if loop else design.tx)
    if loop:
        _draw_steps(panels["l"], loop)
    else:
        panels["l"].text(0.5, 0.5, "Transmit closes the loop", ha="center", color=GREY)
        panels["l"].set_axis_off()
    return figure


def loop_history(loop: LoopResult) -> Figure:
    figure, axes = new_figure()
    _draw_steps(axes, loop)
    return figure


def _draw_steps(axes: Any, loop: LoopResult) -> None:
    kinds = np.array([step.kind for step in loop.steps])
    level = np.array([step.suppression_db for step in loop.steps])
    step = np.arange(1, len(level) + 1)
    probes = kinds == "probe"
    if probes.any():
        axes.plot(step[probes], level[probes], ".", color="#bbbbbb", markersize=4, label="probe")
    axes.plot(step[~probes], level[~probes], "o", color=BLUE, markersize=4, label="solved codes")
    if loop.floor_db < level.max() + 40:
        axes.axhline(loop.floor_db, color=RED, linestyle="--", label="floor")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(axes, "apply-and-measure step", "suppression (dB)")


def sweep(designs: Sequence[StarDesign], x: Sequence[float], x_label: str) -> Figure:
    """Predicted suppression over a trade-off curve or a codebook."""
    figure, axes = new_figure()
    predicted = np.minimum([design.suppression_db for design in designs], 120)
    axes.plot(x, predicted, "o-", color=BLUE, label="on ideal hardware")
    axes.plot(
        x, [d.with_error_db for d in designs], "s-", color=ORANGE, label="under hardware error"
    )
    bound = np.array([d.bound_db if d.spec.objective == "total" else np.inf for d in designs])
    if (shown := bound < predicted.max() + 10).any():
        axes.plot(x, np.where(shown, bound, np.nan), "_--", color=RED, label="bound on any codes")
    finish(axes, x_label, "predicted suppression (dB)")
    return figure


def wideband_spectra(found: Wideband) -> Figure:
    figure, panels = new_figure(len(found.bandwidth_hz))
    for axes, width_hz, density_db in zip(
        np.atleast_1d(panels), found.bandwidth_hz, found.density_db, strict=True
    ):
        shown = np.abs(found.offset_hz) <= max(0.7 * width_hz, 15e6)
        looks = zip(STAGES, density_db, (RED, ORANGE, BLUE, GREY), strict=True)
        for stage, levels_db, colour in looks:
            axes.plot(
                found.offset_hz[shown] / 1e6, levels_db[shown], color=colour, label=stage, lw=1
            )
        label = f"MHz from {format_frequency(found.freq_hz)}, {format_frequency(width_hz)} signal"
        finish(axes, label, "dBm/Hz", legend=False)
    figure.legend(*axes.get_legend_handles_labels(), frameon=False, ncol=4, loc="upper center")
    axes.set_title(" ")  # room for the legend
    return figure
