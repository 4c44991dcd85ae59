"""Figures of coupling, STAR weights and the closed loop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.design import StarDesign
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.array.records import LoopResult
from rfsoc_star.array.weights import Weights
from rfsoc_star.array.wideband import STAGES, Wideband
from rfsoc_star.units import amplitude_db, format_frequency, port_index
from rfsoc_star.view.style import BLUE, GREY, ORANGE, RED, finish, new_figure

_PATTERN_FLOOR_DB = -40


def coupling_map(coupling: Coupling, freq_hz: float) -> Figure:
    """Level and phase of every pair. Grey was not measured."""
    figure, (left, right) = new_figure(2, 3.9)
    s, count = coupling.at(freq_hz).s[0], coupling.n_ports
    level = amplitude_db(s)
    top = np.nanmax(level) if np.isfinite(level).any() else 0
    for axes, values, colours, limits, label in (
        (left, level, "viridis", (top - 60, top), "level (dB)"),
        (right, np.angle(s, deg=True), "twilight", (-180, 180), "phase (°)"),
    ):
        extent = (0.5, count + 0.5, count + 0.5, 0.5)
        image = axes.imshow(values, cmap=colours, extent=extent, interpolation="nearest")
        image.set_clim(*limits)
        axes.set(xlabel="from port", ylabel="to port", facecolor="#bbbbbb")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
        figure.colorbar(image, ax=axes, label=label, shrink=0.9)
    figure.suptitle(format_frequency(freq_hz), fontsize=10)
    return figure


def receiver_power(design: StarDesign, loop: LoopResult | None, origin: str) -> Figure:
    figure, axes = new_figure()
    place, ports = np.arange(len(design.rx.ports)), design.rx.ports
    # An exact null would squeeze everything else into a line.
    lowest = design.before_dbm.max() - 120
    predicted = np.maximum(design.after_dbm, lowest)
    after = predicted if loop is None else loop.after_dbm
    axes.vlines(place, after, design.before_dbm, color="#cccccc")
    axes.plot(place, design.before_dbm, "o", color=GREY, label="conventional beam, predicted")
    axes.plot(place, predicted, "x", color=ORANGE, label="solved codes, predicted")
    if loop is not None:
        axes.plot(place, after, "o", color=BLUE, label=f"closed loop, {origin}")
    saturation = design.spec.saturation_dbm
    axes.axhline(saturation, color=RED, linestyle="--", label=f"saturation, {saturation:g} dBm")
    every = 1 + len(ports) // 30
    axes.set_xticks(place[::every], [str(port) for port in ports[::every]])
    finish(axes, "receive port", "power (dBm)")
    return figure


def patterns(geometry: Geometry, design: StarDesign, weights: Weights) -> Figure:
    """A cut through the beam beside the conventional one, and the whole visible region."""
    figure, (left, right) = new_figure(2, 3.9)
    spec, freq_hz = design.spec, design.freq_hz
    steering = geometry.select(weights.ports).conventional_beam(
        freq_hz, spec.theta_deg, spec.phi_deg
    )
    star, conventional = (
        Pattern(geometry, w, freq_hz) for w in (weights, Weights(weights.ports, steering))
    )
    theta = np.linspace(-90, 90, 721)
    left.plot(
        theta,
        amplitude_db(conventional.field(theta, spec.phi_deg)),
        color=GREY,
        label="conventional",
    )
    left.plot(theta, amplitude_db(star.field(theta, spec.phi_deg)), color=BLUE, label="STAR")
    left.set(xlim=(-90, 90), ylim=(_PATTERN_FLOOR_DB, 2), xticks=range(-90, 91, 30))
    finish(left, f"θ (°) in the cut φ = {spec.phi_deg:g}°", "array factor (dB)")

    draw_uv(figure, right, star, "STAR array factor (dB)")
    return figure


def draw_uv(figure: Figure, axes: Any, pattern: Pattern, label: str, offset_db: float = 0) -> None:
    u, v = np.meshgrid(*[np.linspace(-1, 1, 201)] * 2)
    radius = np.hypot(u, v)
    angles = np.degrees(np.arcsin(np.minimum(radius, 1))), np.degrees(np.arctan2(v, u))
    level = amplitude_db(np.array([pattern.field(*row) for row in zip(*angles, strict=True)]))
    image = axes.imshow(
        np.where(radius <= 1, level + offset_db, np.nan), origin="lower", extent=(-1, 1, -1, 1)
    )
    image.set_clim(_PATTERN_FLOOR_DB, 0)
    axes.set(xlabel="u", ylabel="v")
    figure.colorbar(image, ax=axes, label=label, shrink=0.9)


def seen_from_front(geometry: Geometry) -> tuple[Any, list[str]]:
    """Positions in millimetres, seen along the axis in which the array is thinnest."""
    across = np.sort(np.argsort(-np.ptp(geometry.positions_m, axis=0), kind="stable")[:2])
    return geometry.positions_m[:, across] * 1e3, [f"{'xyz'[axis]} (mm)" for axis in across]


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


def loop_history(loop: LoopResult) -> Figure:
    figure, axes = new_figure()
    kinds = np.array([step.kind for step in loop.steps])
    level = np.array([step.suppression_db for step in loop.steps])
    step = np.arange(1, len(level) + 1)
    probes = kinds == "probe"
    if probes.any():
        axes.plot(
            step[probes], level[probes], ".", color="#bbbbbb", markersize=4, label="probing a state"
        )
    axes.plot(step[~probes], level[~probes], "o", color=BLUE, markersize=5, label="solved codes")
    if loop.floor_db < level.max() + 40:
        axes.axhline(loop.floor_db, color=RED, linestyle="--", label="measurement floor")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(axes, "apply-and-measure step", "suppression (dB)")
    return figure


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
