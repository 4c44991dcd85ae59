"""The array factor of a set of weights: its lobes, sidelobe level and beamwidth."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.geometry import Geometry, direction, wavenumber
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn
from rfsoc_star.errors import InputError
from rfsoc_star.units import amplitude_db

_SAMPLES_PER_LOBE = 6
_MAX_GRID = 1201
_MAX_LOBES = 64
# The highest sidelobe is among the grid's few highest peaks, or within its error of them.
_RIVALS = 3
_GRID_ERROR = 0.85
NO_LOBE = 1e-9  # of the highest: the arithmetic's own ripple in a null
# Over a side this short, in radians, like elements form no null, so lobes are ridges across it.
THIN = np.pi / 2
_STENCIL = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)])


class Pattern(Drawn):
    """The array factor of some weights, ``F(û) = Σ w·exp(+j·k·r·û)``.

    The elements are taken to be isotropic and uncoupled. Lobes are sought over the whole
    half-space that the array faces, up to and including the horizon.

    Parameters
    ----------
    geometry : Geometry
        The positions of the whole array.
    weights : Weights
        The weights, on any N of its ports.
    freq_hz : float
        The frequency in hertz.
    theta_deg, phi_deg : float
        The direction that the beam is meant for, in degrees.
    """

    def __init__(
        self,
        geometry: Geometry,
        weights: Weights,
        freq_hz: float,
        theta_deg: float = 0.0,
        phi_deg: float = 0.0,
    ) -> None:
        self.freq_hz, self.theta_deg, self.phi_deg = freq_hz, theta_deg, phi_deg
        self._aperture = geometry.select(weights.ports)
        self._weights = weights.values

    def field(self, theta_deg: ArrayLike, phi_deg: ArrayLike) -> ComplexArray:
        """The array factor over N, so that the conventional beam peaks at 1.

        Parameters
        ----------
        theta_deg, phi_deg : array_like
            Directions in degrees, broadcast together. A negative θ means φ + 180°.

        Returns
        -------
        complex array
            F / N, in the shape of the directions.
        """
        response = self._aperture.response(self.freq_hz, direction(theta_deg, phi_deg))
        return response @ self._weights / len(self._weights)

    @property
    def gain_loss_db(self) -> float:
        """The gain given up, ``−20·log10(|F| / N)`` in the beam's direction, in dB.

        It includes what the attenuators throw away.
        """
        return float(-amplitude_db(self.field(self.theta_deg, self.phi_deg)))

    @cached_property
    def sidelobe_db(self) -> float:
        """The highest sidelobe, in dB relative to the main lobe, or −inf if there is none."""
        finder = LobeFinder(self._aperture, self.freq_hz, direction(self.theta_deg, self.phi_deg))
        return finder.sidelobe_db(self._weights)

    def beamwidth_deg(self, phi_deg: float | None = None) -> float:
        """The half-power beamwidth in one plane.

        Parameters
        ----------
        phi_deg : float, optional
            The plane, in degrees from +x. By default, the beam's own.

        Returns
        -------
        float
            The width in degrees, or NaN if the beam does not fall by 3 dB on both sides before
            the horizon.
        """
        phi_deg = self.phi_deg if phi_deg is None else phi_deg
        theta_deg = np.linspace(-90, 90, 7201)
        level = amplitude_db(self.field(theta_deg, phi_deg))
        peak = int(
            np.argmax(direction(theta_deg, phi_deg) @ direction(self.theta_deg, self.phi_deg))
        )
        for step in (1, -1):
            while 0 <= peak + step < len(level) and level[peak + step] > level[peak]:
                peak += step
        half_power = level[peak] - 10 * np.log10(2)
        edges = []
        for side in (slice(peak, None), slice(peak, None, -1)):
            below = np.flatnonzero(level[side] < half_power)
            if not len(below):
                return float("nan")
            crossing = [below[0], below[0] - 1]
            edges.append(np.interp(half_power, level[side][crossing], theta_deg[side][crossing]))
        return float(edges[0] - edges[1])


class LobeFinder:
    """Finds the peaks of any weights on one aperture: a grid search, then a climb from each.

    It works in direction cosines (u, v) along the aperture's own principal axes. A line array's
    lobes are cones, so it is searched along u alone.
    """

    def __init__(self, aperture: Geometry, freq_hz: float, look: FloatArray) -> None:
        centred = aperture.positions_m - aperture.positions_m.mean(axis=0)
        self._axes = axes = principal_axes(aperture, look)
        self._phases = wavenumber(freq_hz) * centred @ axes.T
        extent = np.ptp(self._phases, axis=0)
        self._spans = extent > 1e-3
        # A line that is not quite straight has slight peaks along the ridge of its beam.
        self._ridge = np.pi / extent[0] if 1e-3 < extent[1] < min(THIN, extent[0] / 2) else 0
        counts = np.where(self._spans, np.ceil(_SAMPLES_PER_LOBE * extent / (2 * np.pi)) + 12, 0)
        if 2 * counts.max() + 1 > _MAX_GRID * (1 if self._spans[1] else 50):
            raise InputError(
                f"the array is {extent.max() / (2 * np.pi):.0f} wavelengths across, too large to "
                "search for sidelobes; check the unit of the positions"
            )
        self._u, self._v = (np.arange(-n, n + 1) / max(n, 1) for n in counts[:2])
        self._cell = self._spans[:2] / np.maximum(counts[:2], 1)
        self._look = (axes @ look)[:2] * self._spans[:2]

    def lobes(
        self, weights: ComplexArray, *, highest_only: bool = False
    ) -> tuple[float, FloatArray, FloatArray]:
        """Return the main lobe's |F|, and the directions and |F| of the others, highest first."""
        starts, levels = self._grid_peaks(weights)
        if highest_only and len(starts) > _RIVALS and not self._ridge:
            starts = starts[levels > _GRID_ERROR * levels[_RIVALS - 1]]
        points, heights = self._climb(
            np.vstack([self._look, starts]), weights, 1 / 50 if highest_only else 1 / 200
        )
        order = np.append(0, 1 + np.argsort(-heights[1:]))
        points, heights = points[order], heights[order]
        same = (np.abs(points[:, None] - points) <= self._cell / 2).all(axis=2)
        others = ~np.tril(same, -1).any(axis=1) & (heights > NO_LOBE * heights.max())
        others &= np.abs(points[:, 0] - points[0, 0]) >= self._ridge
        others[0] = False
        return float(heights[0]), self._lift(points[others]) @ self._axes, heights[others]

    def sidelobe_db(self, weights: ComplexArray) -> float:
        """The highest other peak, relative to the main lobe's; −inf if there is none."""
        main, _, others = self.lobes(weights, highest_only=True)
        return float(amplitude_db(others[0]) - amplitude_db(main)) if len(others) else -np.inf

    def _lift(self, points: FloatArray) -> FloatArray:
        normal = np.sqrt(np.maximum(1 - (points**2).sum(axis=-1, keepdims=True), 0))
        return np.concatenate([points, normal], axis=-1)

    def _height(self, points: FloatArray, weights: ComplexArray) -> FloatArray:
        return np.abs(np.exp(1j * (self._lift(points) @ self._phases.T)) @ weights)

    def _grid_peaks(self, weights: ComplexArray) -> tuple[FloatArray, FloatArray]:
        grid = np.stack(np.meshgrid(self._u, self._v, indexing="ij"), axis=-1)
        if self._spans[2]:
            height = np.array([self._height(row, weights) for row in grid])
        else:
            along_u = np.exp(1j * np.outer(self._u, self._phases[:, 0])) * weights
            height = np.abs(along_u @ np.exp(1j * np.outer(self._phases[:, 1], self._v)))
        # Cells just past the horizon stand in for the horizon itself.
        visible = np.linalg.norm(np.maximum(np.abs(grid) - self._cell / 2, 0), axis=-1) <= 1
        padded = np.pad(np.where(visible, height, -1), 1, constant_values=-1)
        peak = visible.copy()
        for du, dv in _STENCIL[1:]:
            peak &= height >= padded[1 + du :, 1 + dv :][: len(self._u), : len(self._v)]
        highest = np.argsort(-height[peak])[:_MAX_LOBES]
        return _into_disc(grid[peak][highest]), height[peak][highest]

    def _climb(
        self, points: FloatArray, weights: ComplexArray, finest: float
    ) -> tuple[FloatArray, FloatArray]:
        points = points.copy()
        heights = np.zeros(len(points))
        stride = np.full(len(points), 0.5)
        for _ in range(400):
            moving = np.flatnonzero(stride > finest)
            if not len(moving):
                break
            steps = stride[moving, None, None] * _STENCIL * self._cell
            trials = _into_disc(points[moving, None] + steps)
            trial_heights = self._height(trials, weights)
            trial_heights[:, 1:] *= 1 - 1e-9  # a tie stays put
            best = trial_heights.argmax(axis=1)
            rows = np.arange(len(moving))
            points[moving], heights[moving] = trials[rows, best], trial_heights[rows, best]
            stride[moving[best == 0]] /= 3
        return points, heights


class SampledLobes:
    """Finds the sidelobes of a pattern that is known only at `directions`, shape (samples, 3).

    A sample is a peak if none near it is higher. Nearness is taken along the aperture, so the
    cone of a line array's lobe is one lobe, and so are a flat array's lobe and its mirror image.
    """

    def __init__(
        self, aperture: Geometry, freq_hz: float, look: FloatArray, directions: FloatArray
    ) -> None:
        self._aperture, self._freq_hz = aperture, freq_hz
        self._look, self._directions = look, directions

    def sidelobes(self, levels: FloatArray) -> IntArray:
        """The samples at which `levels` peaks outside the main lobe, highest first."""
        cell_of, first, second, main = self._cells
        rising = np.argsort(levels)
        rank = np.zeros(cell_of.max() + 1, dtype=np.int64)
        np.maximum.at(rank, cell_of[rising], np.arange(len(rising)))
        highest_near = rank.copy()
        np.maximum.at(highest_near, first, rank[second])
        while highest_near[main] > rank[main]:
            main = cell_of[rising[highest_near[main]]]
        peaks = rising[np.sort(rank[(rank == highest_near) & (rank != rank[main])])[::-1]]
        return peaks[levels[peaks] > NO_LOBE * levels.max()][:_MAX_LOBES]

    @cached_property
    def _cells(self) -> tuple[IntArray, IntArray, IntArray, int]:
        """Each sample's cell, both ends of each pair of neighbouring cells, and the beam's cell."""
        from scipy.spatial import cKDTree

        axes = principal_axes(self._aperture, self._look)
        extent = np.ptp(self._aperture.positions_m @ axes.T, axis=0) * wavenumber(self._freq_hz)
        extent[1:] *= extent[1:] >= THIN
        to_cells = axes.T * extent * _SAMPLES_PER_LOBE / (2 * np.pi)
        cells, cell_of = np.unique(
            np.rint(self._directions @ to_cells), axis=0, return_inverse=True
        )
        tree = cKDTree(cells)
        # Coarse samples leave cells empty, so reach as far as the widest gap between them.
        gap = np.nan_to_num(tree.query(cells, 2)[0][:, 1], posinf=0).max()
        first, second = tree.query_pairs(1.5 * max(gap, 1), output_type="ndarray").T
        main = int(tree.query(self._look @ to_cells)[1])
        return cell_of.ravel(), np.append(first, second), np.append(second, first), main


def principal_axes(aperture: Geometry, look: FloatArray) -> FloatArray:
    """Rows along the aperture's longest and second sides, then its normal on the side of `look`."""
    centred = aperture.positions_m - aperture.positions_m.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1].T[::-1].copy()
    axes[2] *= -1 if axes[2] @ look < 0 else 1
    return axes


def _into_disc(points: FloatArray) -> FloatArray:
    return points / np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), 1)
