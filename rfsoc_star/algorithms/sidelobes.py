"""A sidelobe cap over a fixed region: everywhere visible but the main lobe."""

from __future__ import annotations

from typing import Any

import numpy as np

from rfsoc_star.algorithms.optimise.problem import SampledBeam
from rfsoc_star.array.geometry import Geometry, wavenumber
from rfsoc_star.array.pattern import THIN, principal_axes
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import from_db

_ROWS_BUDGET = 6e6  # directions × elements
_PEAKS = 48
_SPARE_WIDTH = 1.2  # of a main lobe, over the least that its sidelobe level allows
_WIDEST_DEG = 80.0
_UNIFORM_DB, _USUAL_CAP_DB = -13.0, -20.0
_GRATING_LOBE = 0.7  # of the beam


class MainLobe:
    """The directions about `look` in which a cap does not hold.

    Its half-width along the aperture's longest side is `half_width_deg`, or a `radius` in direction
    cosines, or else what sidelobes of `cap_db` need. A stated lobe is round, unless the aperture is
    too narrow for that. Its beam is then a fan, and the lobe is an ellipse that takes in the ridge.
    """

    def __init__(
        self,
        aperture: Geometry,
        freq_hz: float,
        look: FloatArray,
        cap_db: float | None,
        *,
        half_width_deg: float | None = None,
        radius: float | None = None,
    ) -> None:
        self._look, self._radius, self._n_ports = look, radius, aperture.n_ports
        self._axes = principal_axes(aperture, look)
        phases = wavenumber(freq_hz) * aperture.positions_m @ self._axes.T
        self._extent = extent = np.ptp(phases, axis=0)
        self._u, self._v, _ = np.clip(self._axes @ look, -1, 1)
        self._is_line = extent[1] < 1e-3
        # Where a Chebyshev beam falls to the cap, in direction cosines along each side.
        cap_db = cap_db or (_UNIFORM_DB if half_width_deg or radius else _USUAL_CAP_DB)
        least = 2 * np.arccosh(from_db(-min(cap_db, _UNIFORM_DB))) / np.maximum(extent, 1e-3)
        needed_deg = min(_angle_deg(self._u, _SPARE_WIDTH * least[0]), _WIDEST_DEG)
        self.half_width_deg = needed_deg if half_width_deg is None else half_width_deg
        self._is_cone, self._across, self._ridge_end = False, np.inf, np.inf
        if self._is_line:
            return
        self._across = _SPARE_WIDTH * least[1]
        self._ridge_end = min(self._across, _width_of_few_rows(phases[:, 1], least[1]))
        if stated := radius or np.sin(np.radians(half_width_deg or 0)):
            aspect = extent[0] / extent[1]
            is_fan = stated < min(least[1], self._ridge_end) and aspect > _SPARE_WIDTH
            self._across = min(self._across, stated * aspect) if is_fan else stated
            self._ridge_end = min(self._ridge_end, self._across) if is_fan else stated
            self._is_cone = not is_fan and radius is None

    @property
    def across_deg(self) -> float:
        """The half-width across the aperture, or NaN for a cone and for a line's endless ridge."""
        return np.nan if self._is_cone or self._is_line else _angle_deg(self._v, self._ridge_end)

    def excludes(self, directions: FloatArray) -> Any:
        """Which are sidelobes or on the edge. A flat aperture's mirror image is its beam too."""
        u, v, normal = np.clip(self._axes @ directions.T, -1, 1)
        normal = np.abs(normal) if self._extent[2] < THIN else normal
        edge = np.radians(self.half_width_deg)
        if self._is_cone:
            return np.column_stack([u, v, normal]) @ self._axes @ self._look <= np.cos(edge) + 1e-12
        if self._radius:
            along = (u - self._u) / self._radius
        else:
            along = (np.arcsin(u) - np.arcsin(self._u)) / edge
        beyond = np.hypot(along, (v - self._v) / self._across) >= 1 - 1e-9
        behind = (normal < -1e-9) & (directions @ self._look < 0)
        return beyond | behind | (np.abs(v - self._v) > self._ridge_end)

    def sidelobe_directions(self, coarseness: float = 1.0) -> tuple[FloatArray, float]:
        """Directions outside the lobe, with its edge and the horizon among them.

        Also returns by what share a peak between the directions may stand higher. A line array's
        lobes are cones, so only the cut through its axis and the beam is taken.
        """
        if self._is_line:
            return self._cut(), 2e-3
        # The pattern turns by at most half the extent for each unit of u.
        step = max(min(0.3 / self._extent[0], 0.02), np.sqrt(np.pi * self._n_ports / _ROWS_BUDGET))
        step *= coarseness
        line = np.arange(-np.ceil(1 / step), np.ceil(1 / step) + 1) * step
        turn = np.arange(0, 2 * np.pi, step)
        circle = np.column_stack([np.cos(turn), np.sin(turn)])
        grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
        directions = self._visible(np.vstack([grid, circle]))
        directions = np.vstack([directions[self.excludes(directions)], self._edge(circle, line)])
        return directions, float((self._extent[0] * step) ** 2 / 16)

    def _cut(self) -> FloatArray:
        low, high = np.arcsin(self._u) + np.radians(self.half_width_deg) * np.array([-1, 1])
        if self._radius is not None:
            sines = self._u - self._radius, self._u + self._radius
            low, high = (np.arcsin(u) if abs(u) <= 1 else 2 * u for u in sines)
        angles = np.linspace(-np.pi / 2, np.pi / 2, 361 + int(30 * self._extent[0]))
        angles = np.append(angles, [low, high])
        angles = angles[((angles <= low) | (angles >= high)) & (np.abs(angles) <= np.pi / 2)]
        normal = _normal(self._axes, self._look)
        return np.outer(np.sin(angles), self._axes[0]) + np.outer(np.cos(angles), normal)

    def _edge(self, circle: FloatArray, line: FloatArray) -> FloatArray:
        edge = np.radians(self.half_width_deg)
        if self._is_cone:
            around = circle @ np.linalg.svd(self._look[None])[2][1:]
            cone = np.cos(edge) * self._look + np.sin(edge) * around
            return cone[cone @ self._axes[2] >= 0]
        cos, sin = circle[::2].T
        if self._across > 1:  # little of the ellipse is visible, so it is sampled along the ridge
            sin = np.tile(np.clip((line - self._v) / self._across, -1, 1), 2)
            cos = np.sqrt(1 - sin**2) * np.repeat([-1, 1], len(line))
        if self._radius:
            u = self._u + self._radius * cos
        else:
            angles = np.arcsin(self._u) + edge * cos
            u = np.where(np.abs(angles) <= np.pi / 2, np.sin(angles), np.inf)
        return self._visible(np.column_stack([u, self._v + self._across * sin]))

    def _visible(self, uv: FloatArray) -> FloatArray:
        uv = uv[(uv**2).sum(axis=1) <= 1 + 1e-12]
        return np.column_stack([uv, np.sqrt(np.maximum(1 - (uv**2).sum(axis=1), 0))]) @ self._axes


def _angle_deg(sine: float, width: float) -> float:
    """A half-width in direction cosines as an angle, on the side where that is larger."""
    ends = np.arcsin(np.clip([sine - width, sine + width], -1, 1))
    return float(np.degrees(np.abs(ends - np.arcsin(sine)).max()))


def _width_of_few_rows(phases: FloatArray, least: float) -> float:
    """The half-width for rows so few that their grating lobe is near; otherwise infinity.

    `least` is that of a continuous aperture as long, which overstates it.
    """
    offsets = np.linspace(0, 4 * least, 400)
    level = np.abs(np.exp(1j * np.outer(offsets, phases)).mean(axis=1))
    peaks = (level[1:-1] > np.maximum(level[:-2], _GRATING_LOBE)) & (level[1:-1] >= level[2:])
    if not peaks.any():
        return np.inf
    period = offsets[1:-1][peaks][0]
    dolph = period / np.pi * np.arccos(1 / np.cosh(np.pi * least / period))
    return float(min(_SPARE_WIDTH * dolph, period / 2))


def _normal(axes: FloatArray, look: FloatArray) -> FloatArray:
    across = look - (look @ axes[0]) * axes[0]
    return across / np.linalg.norm(across) if np.linalg.norm(across) > 1e-9 else axes[2]


class RegionBeam(SampledBeam):
    """A `Beam` whose pattern is given as rows, and whose cap holds at each of `region_rows`."""

    def __init__(
        self,
        row: ComplexArray,
        region: FloatArray,
        region_rows: ComplexArray,
        max_gain_loss_db: float,
        max_sidelobe_db: float | None,
        between_samples: float = 0.0,
    ) -> None:
        if not len(region) and max_sidelobe_db is not None:
            raise InputError(
                "the main lobe covers every direction, so there are no sidelobes to limit"
            )
        self.row, self.min_gain = row, float(from_db(-max_gain_loss_db))
        self.cap = (
            None if max_sidelobe_db is None else from_db(max_sidelobe_db) * (1 - between_samples)
        )
        self._region, self._rows = region, region_rows
        lobes = np.linalg.matrix_rank(region_rows[:: 1 + len(region) // 200]) if len(region) else 1
        self._apart = 0.5 / (lobes if np.linalg.matrix_rank(region[::7]) < 3 else np.sqrt(lobes))

    def sidelobes(self, weights: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        """The highest point, then the highest that is not close to it, and so on."""
        heights = np.abs(self._rows @ weights) / max(self.gain(weights), 1e-30)
        left = np.flatnonzero(heights >= 0.6 * heights.max(initial=0))
        left = left[np.argsort(-heights[left])]
        peaks: list[int] = []
        while len(left) and len(peaks) < _PEAKS:
            peaks.append(left[0])
            left = left[self._region[left] @ self._region[left[0]] < np.cos(self._apart)]
        return self._rows[peaks], heights[peaks]
