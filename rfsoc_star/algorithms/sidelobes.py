"""A sidelobe cap over a fixed region: everywhere visible but a stated main lobe."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.optimise.problem import SampledBeam
from rfsoc_star.array.geometry import Geometry, wavenumber
from rfsoc_star.array.pattern import principal_axes
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import from_db

_ROWS_BUDGET = 6e6  # directions × elements
_PEAKS = 48


def sidelobe_directions(
    aperture: Geometry,
    freq_hz: float,
    look: FloatArray,
    half_width_deg: float = 0.0,
    *,
    radius: float | None = None,
    coarseness: float = 1.0,
) -> tuple[FloatArray, float]:
    """Directions outside the main lobe, with its edge and the horizon among them.

    The main lobe is a cone of `half_width_deg` about `look`, or a circle of `radius` in u and v.
    Also returns by what share a peak between the directions may stand higher. A line array's
    lobes are cones, so only the cut through its axis and `look` is taken.
    """
    axes, edge = principal_axes(aperture, look), np.radians(half_width_deg)
    extent = wavenumber(freq_hz) * np.ptp(aperture.positions_m @ axes.T, axis=0)
    if extent[1] < 1e-3:
        sine = np.clip(axes[0] @ look, -1, 1)
        low, high = np.arcsin(sine) + np.array([-edge, edge])
        if radius is not None:
            low, high = (
                np.arcsin(u) if abs(u) <= 1 else 2 * u for u in (sine - radius, sine + radius)
            )
        angles = np.append(
            np.linspace(-np.pi / 2, np.pi / 2, 361 + int(30 * extent[0])), [low, high]
        )
        angles = angles[((angles <= low) | (angles >= high)) & (np.abs(angles) <= np.pi / 2)]
        return np.outer(np.sin(angles), axes[0]) + np.outer(
            np.cos(angles), _normal(axes, look)
        ), 2e-3

    # The pattern turns by at most half the extent for each unit of u.
    step = max(min(0.3 / extent[0], 0.02), np.sqrt(np.pi * aperture.n_ports / _ROWS_BUDGET))
    step *= coarseness
    line = np.arange(-np.ceil(1 / step), np.ceil(1 / step) + 1) * step
    turn = np.arange(0, 2 * np.pi, step)
    circle, centre = np.column_stack([np.cos(turn), np.sin(turn)]), axes[:2] @ look
    uv = np.vstack([np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2), circle])
    if radius is not None:
        uv = np.vstack(
            [uv[np.linalg.norm(uv - centre, axis=1) >= radius], centre + radius * circle[::2]]
        )
    uv = uv[(uv**2).sum(axis=1) <= 1 + 1e-12]
    directions = np.column_stack([uv, np.sqrt(np.maximum(1 - (uv**2).sum(axis=1), 0))]) @ axes
    if radius is None:
        cone = np.cos(edge) * look + np.sin(edge) * circle @ np.linalg.svd(look[None])[2][1:]
        directions = np.vstack(
            [directions[directions @ look <= np.cos(edge)], cone[cone @ axes[2] >= 0]]
        )
    return directions, float((extent[0] * step) ** 2 / 16)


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
