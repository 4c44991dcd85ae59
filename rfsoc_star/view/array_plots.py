"""Figures of the plain data: coupling, positions, weights and an array factor."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.array.types import FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.units import amplitude_db, format_frequency
from rfsoc_star.view.style import BLUE, GREY, Canvas, colour_bar, finish, new_figure, whole_ticks

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


WEIGHTS = "The amplitude and phase of the signal at each antenna port. 0 dB is full power."
_PATTERN_FLOOR_DB = -40
_MOST_LABELS = 150


def coupling_map(coupling: Coupling, freq_hz: float, canvas: Canvas = new_figure) -> Figure:
    """Level and phase of every pair. Grey was not measured."""
    figure, (left, right) = canvas(2, 3.6)
    s, at = coupling.at(freq_hz).s[0], format_frequency(freq_hz)
    level = amplitude_db(s)
    top = np.nanmax(level) if np.isfinite(level).any() else 0
    draw_matrix(left, level, "viridis", (top - 60, top), f"level at {at} (dB)")
    draw_matrix(right, np.angle(s, deg=True), "twilight", (-180, 180), f"phase at {at} (°)")
    return figure


def draw_matrix(axes: Any, values: Any, colours: str, limits: Any, label: str) -> None:
    """One cell for each pair of ports, grey where the value is NaN."""
    extent = (0.5, len(values) + 0.5, len(values) + 0.5, 0.5)
    image = axes.imshow(values, cmap=colours, extent=extent, interpolation="nearest")
    image.set_clim(*limits)
    axes.set(xlabel="from port", ylabel="to port", facecolor="#bbbbbb")
    for axis in (axes.xaxis, axes.yaxis):
        whole_ticks(axis)
    colour_bar(axes, image, label)


def frequency_axis(freq_hz: FloatArray) -> tuple[FloatArray, str]:
    scale, unit = (1e9, "GHz") if freq_hz[-1] >= 1e9 else (1e6, "MHz")
    return freq_hz / scale, f"frequency ({unit})"


def coupling_over_frequency(coupling: Coupling, canvas: Canvas = new_figure) -> Figure:
    """The range and the median over the ports, since there are too many pairs to draw each."""
    figure, axes = canvas(1, 3.2)
    own = np.eye(coupling.n_ports, dtype=bool)
    every_x, x_label = frequency_axis(coupling.freq_hz)
    for entries, colour, label in ((own, GREY, "reflection"), (~own, BLUE, "coupling")):
        levels = np.abs(coupling.s[:, entries])
        levels[levels == 0] = np.nan
        if (known := np.isfinite(levels).any(axis=1)).any():
            low, median, high = amplitude_db(np.nanpercentile(levels[known], (0, 50, 100), axis=1))
            x = every_x[known]
            axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
            axes.plot(x, median, color=colour, label=f"{label}: median and range")
    finish(axes, x_label, "level (dB)")
    return figure


def positions(geometry: Geometry, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.6)
    points, (x_label, y_label) = seen_from_front(geometry)
    axes.scatter(*points.T, s=min(60, 4000 / len(points)), color=BLUE)
    for port, point in enumerate(points if len(points) <= _MOST_LABELS else (), 1):
        axes.annotate(str(port), point, (4, 4), textcoords="offset points", fontsize=8)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)
    finish(axes, x_label, y_label, legend=False)
    return figure


def weights_by_port(weights: Weights, canvas: Canvas = new_figure) -> Figure:
    figure, panels = canvas(2, 3.0)
    columns = {
        "amplitude (dB)": np.maximum(amplitude_db(weights.values), -80),
        "phase (°)": np.angle(weights.values, deg=True),
    }
    for axes, (label, values) in zip(panels, columns.items(), strict=True):
        axes.vlines(weights.ports, 0, values, color="#cccccc")
        axes.plot(weights.ports, values, "o", color=BLUE, markersize=4)
        whole_ticks(axes.xaxis)
        finish(axes, "port", label, legend=False)
    return figure


def array_factor(pattern: Pattern, canvas: Canvas = new_figure) -> Figure:
    figure, (left, right) = canvas(2, 3.6)
    draw_cuts(left, pattern.phi_deg, [(pattern, BLUE, "")])
    draw_uv(right, pattern, "array factor (dB)")
    return figure


def draw_cuts(axes: Any, phi_deg: float, curves: list[tuple[Pattern, str, str]]) -> None:
    """Each curve is a pattern, its colour and its label."""
    theta = np.linspace(-90, 90, 721)
    for pattern, colour, label in curves:
        axes.plot(theta, amplitude_db(pattern.field(theta, phi_deg)), color=colour, label=label)
    axes.set(xlim=(-90, 90), ylim=(_PATTERN_FLOOR_DB, 2), xticks=range(-90, 91, 30))
    finish(axes, f"θ (°) in the cut φ = {phi_deg:g}°", "array factor (dB)", len(curves) > 1)


def draw_uv(axes: Any, pattern: Pattern, label: str, offset_db: float = 0) -> None:
    u, v = np.meshgrid(*[np.linspace(-1, 1, 201)] * 2)
    radius = np.hypot(u, v)
    angles = np.degrees(np.arcsin(np.minimum(radius, 1))), np.degrees(np.arctan2(v, u))
    level = amplitude_db(np.array([pattern.field(*row) for row in zip(*angles, strict=True)]))
    image = axes.imshow(
        np.where(radius <= 1, level + offset_db, np.nan), origin="lower", extent=(-1, 1, -1, 1)
    )
    image.set_clim(_PATTERN_FLOOR_DB, 0)
    axes.set(xlabel="u = sin θ cos φ", ylabel="v = sin θ sin φ")
    colour_bar(axes, image, label)


def seen_from_front(geometry: Geometry) -> tuple[Any, list[str]]:
    """Positions in millimetres, seen along the axis in which the array is thinnest."""
    across = np.sort(np.argsort(-np.ptp(geometry.positions_m, axis=0), kind="stable")[:2])
    return geometry.positions_m[:, across] * 1e3, [f"{'xyz'[axis]} (mm)" for axis in across]


def pattern_caption(source: str) -> str:
    return (
        f"The radiated beam, predicted from {source} for isotropic elements: a cut through it, "
        "then every direction in front of the array. 0 dB is the conventional beam's peak."
    )
