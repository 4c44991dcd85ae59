"""Figures of STAR weights and the closed loop."""

from __future__ import annotations

from itertools import takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.array.types import FloatArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.store.runs.kinds.loop import LoopResult
from rfsoc_star.units import EXACT_DB, amplitude_db, port_index
from rfsoc_star.view.array_plots import draw_cuts, draw_uv, seen_from_front
from rfsoc_star.view.facts import plain_origin
from rfsoc_star.view.style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Canvas,
    colour_bar,
    finish,
    new_figure,
    whole_ticks,
)

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


def receiver_power(
    design: StarDesign, loop: LoopResult | None, origin: str, canvas: Canvas = new_figure
) -> Figure:
    figure, axes = canvas(1, 3.6)
    _draw_receivers(axes, design, loop, origin)
    return figure


def _draw_receivers(axes: Any, design: StarDesign, loop: LoopResult | None, origin: str) -> None:
    # An exact null would squeeze everything else into a line.
    predicted = np.maximum(design.after_dbm, design.before_dbm.max() - 120)
    levels = [(predicted, "x", ORANGE, "solved weights, predicted")]
    if loop is not None:
        how = "inferred" if loop.has_receive_codes else plain_origin(origin)
        levels.append((loop.after_dbm, "o", BLUE, f"closed loop, {how}"))
    draw_levels(axes, design.rx.ports, design.before_dbm, levels, design.spec.saturation_dbm)


def draw_levels(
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
    axes.set_xlim(-0.5, len(ports) - 0.5)
    every = 1 + len(ports) // 20
    axes.set_xticks(place[::every], [str(port) for port in ports[::every]])
    finish(axes, "receive port", "power (dBm)")


def patterns(
    geometry: Geometry, design: StarDesign, weights: Weights, canvas: Canvas = new_figure
) -> Figure:
    """A cut through the beam beside the conventional one, and the whole visible region."""
    figure, (left, right) = canvas(2, 3.6)
    _draw_beams(left, geometry, design, weights)
    draw_uv(right, Pattern(geometry, weights, design.freq_hz), "array factor (dB)")
    return figure


def _draw_beams(axes: Any, geometry: Geometry, design: StarDesign, weights: Weights) -> None:
    spec, freq_hz, aperture = design.spec, design.freq_hz, geometry.select(weights.ports)
    steering = aperture.conventional_beam(freq_hz, spec.theta_deg, spec.phi_deg)
    curves = [
        (Pattern(geometry, Weights(weights.ports, steering), freq_hz), GREY, "conventional"),
        (Pattern(geometry, weights, freq_hz), BLUE, "these weights"),
    ]
    draw_cuts(axes, spec.phi_deg, curves)


def weight_map(
    geometry: Geometry, design: StarDesign, weights: Weights, canvas: Canvas = new_figure
) -> Figure:
    """Each transmit element's amplitude, and its phase against the conventional beam's."""
    figure, (left, right) = canvas(2, 3.6)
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
            label="receiving element",
        )
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.08)
        colour_bar(axes, dots, label)
        finish(axes, x_label, y_label)
    return figure


def dashboard(geometry: Geometry, design: StarDesign, loop: LoopResult | None) -> Figure:
    """The live panel's picture, which keeps its size while the loop comes and goes."""
    from rfsoc_star.view.figure import NotebookFigure

    figure = NotebookFigure(figsize=(9, 5.6), constrained_layout=True)
    panels = figure.subplot_mosaic("rr;bl")
    _draw_receivers(panels["r"], design, loop, loop.origin if loop else "")
    _draw_beams(panels["b"], geometry, design, loop.weights if loop else design.tx)
    if loop:
        _draw_steps(panels["l"], loop)
    else:
        panels["l"].text(0.5, 0.5, "Press Transmit to run the closed loop", ha="center", color=GREY)
        panels["l"].set_axis_off()
    return figure


def loop_history(loop: LoopResult, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.6)
    _draw_steps(axes, loop)
    return figure


def best_so_far(loop: LoopResult) -> tuple[IntArray, FloatArray]:
    """Each step's number, and the best reading of any solved codes until then.

    A probe is no candidate for the answer, and tracking starts once the answer stands.
    """
    search = list(takewhile(lambda step: step.kind != "track", loop.steps))
    levels_db = [np.nan if step.kind == "probe" else step.suppression_db for step in search]
    # One number passes the floor by chance, which makes it no better.
    most_db = min(loop.floor_db, EXACT_DB) if loop.objective == "beam" else EXACT_DB
    return np.arange(1, len(search) + 1), np.fmax.accumulate(np.minimum(levels_db, most_db))


def _draw_steps(axes: Any, loop: LoopResult) -> None:
    kinds = np.array([step.kind for step in loop.steps])
    level = np.minimum([step.suppression_db for step in loop.steps], EXACT_DB)
    step = np.arange(1, len(level) + 1)
    for shown, marker, colour, label in (
        (kinds == "probe", ".", "#bbbbbb", "probe"),
        ((kinds == "solve") | (kinds == "check"), "o", "#7fb8d8", "solved weights"),
        (kinds == "track", ".", ORANGE, "following drift"),
    ):
        if shown.any():
            axes.plot(step[shown], level[shown], marker, color=colour, markersize=4, label=label)
    axes.step(*best_so_far(loop), where="post", color=BLUE, linewidth=2, label="best so far")
    result_db = min(loop.closed_loop_db, EXACT_DB)
    axes.plot(len(step), result_db, "*", color="k", markersize=10, label="result")
    if (tracking := step[kinds == "track"]).size:
        held_db = [min(loop.held_db, EXACT_DB)] * 2
        axes.plot(tracking[[0, -1]], held_db, color="k", linewidth=1, label="held")
    if loop.floor_db < min(level.max() + 40, EXACT_DB):
        axes.axhline(loop.floor_db, color=RED, linestyle="--", label="floor")
    whole_ticks(axes.xaxis)
    finish(axes, "step", f"{loop.figure} (dB)")
