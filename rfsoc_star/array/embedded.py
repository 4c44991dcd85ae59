"""Each port's own far field, as a solver or a range gave it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rfsoc_star.array.geometry import Geometry, direction, wavenumber
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.errors import InputError

_WIDEST_GAP_DEG = 5.5  # between other samples, where the interpolation is linear
_WIDEST_STEP_DEG = 15.5  # of a grid, where it is cubic
_SAMPLES_COMPARED = 2003  # a prime, so that they do not all fall in one cut of a grid
# Two dipoles a quarter of a wavelength apart have less than this in common.
_ONE_SHAPE = 0.9

Stencil = tuple[IntArray, FloatArray]  # which samples to add, and their weights


@dataclass(frozen=True, eq=False)
class EmbeddedPatterns:
    """Each port's own far field, with the other ports terminated, from a solver or a range.

    Unlike the array factor, these include the elements' patterns and their coupling.
    `read_patterns` reads them from files.

    Attributes
    ----------
    theta_deg, phi_deg : float array, shape (directions,)
        The directions, in degrees. A negative θ means φ + 180°.
    fields : complex array, shape (directions, ports)
        One polarisation of each port's field, in any scale. The phases refer to the origin of the
        elements' positions.
    """

    theta_deg: FloatArray
    phi_deg: FloatArray
    fields: ComplexArray

    @property
    def directions(self) -> FloatArray:
        """The unit vector of each direction, shape (directions, 3)."""
        return direction(self.theta_deg, self.phi_deg)

    def at(self, directions: FloatArray, geometry: Geometry, freq_hz: float) -> ComplexArray:
        """Interpolate the fields toward other directions.

        The phase that is due to each element's position is taken out, the rest is interpolated on
        a θ–φ grid or along a cut, and that phase is put back.

        Parameters
        ----------
        directions : float array, shape (..., 3)
            Unit vectors.
        geometry : Geometry
            The elements' positions.
        freq_hz : float
            The frequency of the patterns, in hertz.

        Returns
        -------
        complex array, shape (..., ports)
            The far field of weights ``w`` is this times ``w``.

        Raises
        ------
        InputError
            If the samples do not surround a direction closely enough.
        """
        self._require_ports(geometry)
        known, found = self.directions, []
        centres = Geometry(geometry.positions_m + self._shared_offset_m(geometry, freq_hz))
        for wanted in np.reshape(directions, (-1, 3)):
            across = np.hypot(*wanted[:2])
            theta = float(np.degrees(np.arctan2(across, wanted[2])))
            phi = float(np.degrees(np.arctan2(wanted[1], wanted[0]))) if across > 1e-12 else 0.0
            if not (stencil := self._on_grid(theta, phi) or _along_cut(known, wanted)):
                raise InputError(
                    f"the patterns have no cut through θ = {theta:.4g}°, φ = {phi:.4g}°, and no "
                    f"grid around it in steps of {int(_WIDEST_STEP_DEG)}° or less"
                )
            samples, weights = stencil
            smooth = self.fields[samples] / centres.response(freq_hz, known[samples])
            found.append(weights @ smooth * centres.response(freq_hz, wanted))
        return np.reshape(found, (*np.shape(directions)[:-1], -1))

    def _require_ports(self, geometry: Geometry) -> None:
        if self.fields.shape[1] != geometry.n_ports:
            raise InputError(
                f"the patterns have {self.fields.shape[1]} ports, not {geometry.n_ports}"
            )

    def _shared_offset_m(self, geometry: Geometry, freq_hz: float) -> FloatArray:
        """Where the elements seem to radiate from, against their positions.

        A solver's origin is seldom that of the positions. The difference turns every port's
        phase alike, which changes no beam but can be too quick to interpolate.
        """
        if not self._grid:
            return np.zeros(3)
        thetas, _, table = self._grid
        close = np.flatnonzero(np.diff(thetas) < _WIDEST_STEP_DEG)
        pairs = np.stack([table[close].ravel(), table[close + 1].ravel()])
        pairs = pairs[:, (pairs >= 0).all(axis=0)]
        if not pairs.size:
            return np.zeros(3)
        pairs = pairs[:, np.linspace(0, pairs.shape[1] - 1, 509).astype(int)]
        ends = direction(self.theta_deg[pairs], self.phi_deg[pairs])
        first, second = self.fields[pairs] / geometry.response(freq_hz, ends)
        turns = (second * first.conj()).sum(axis=1)
        weights = np.abs(turns)
        steps = wavenumber(freq_hz) * (ends[1] - ends[0]) * weights[:, None]
        return np.linalg.lstsq(steps, weights * np.angle(turns), rcond=1e-3)[0]

    @cached_property
    def _grid(self) -> tuple[FloatArray, FloatArray, IntArray] | None:
        """The values of θ and of φ, and the sample at each pair or −1, if they form a grid."""
        thetas, row = np.unique(np.round(self.theta_deg, 6), return_inverse=True)
        phis, column = np.unique(np.round(self.phi_deg, 6) % 360, return_inverse=True)
        if len(thetas) * len(phis) > 2 * len(row):
            return None
        table = np.full((len(thetas), len(phis)), -1)
        table[row, column] = np.arange(len(row))
        for pole in np.flatnonzero(thetas % 180 == 0):  # which may be given only once
            table[pole, table[pole] < 0] = table[pole].max()
        return thetas, np.concatenate([phis - 360, phis, phis + 360]), np.tile(table, 3)

    def _on_grid(self, theta: float, phi: float) -> Stencil | None:
        if not self._grid:
            return None
        thetas, phis, table = self._grid
        # A file may reach the same direction by a θ that is negative or beyond 180°.
        for own_theta, own_phi in ((theta, phi), (-theta, phi + 180), (360 - theta, phi + 180)):
            rows, columns = _lagrange(thetas, own_theta), _lagrange(phis, own_phi % 360)
            if rows and columns and (samples := table[np.ix_(rows[0], columns[0])]).min() >= 0:
                return samples.ravel(), np.outer(rows[1], columns[1]).ravel()
        return None


def about_one_origin(
    patterns: EmbeddedPatterns, geometry: Geometry | None, freq_hz: float
) -> EmbeddedPatterns:
    """The patterns, with the phases of the positions added if they plainly lack them.

    Ports' patterns are alike but for those phases. If they are more alike as they stand, each was
    exported about its own element, and a beam that is steered on them would stay at broadside.
    """
    count = len(patterns.fields)
    some = np.linspace(0, count - 1, min(count, _SAMPLES_COMPARED)).astype(int)
    fields, directions = (
        patterns.fields[some],
        direction(patterns.theta_deg[some], patterns.phi_deg[some]),
    )
    alike = _share_in_common(fields)
    said = "the patterns show no sign of the elements' positions, as if each were about its own"
    if geometry is None:
        is_wide = (directions @ directions[0]).min() < 0.5
        if is_wide and fields.shape[1] > 1 and alike > _ONE_SHAPE:
            warnings.warn(
                f"{said} element; give the positions, or the beam will miss", stacklevel=2
            )
        return patterns
    patterns._require_ports(geometry)
    unlike_without = 1 - _share_in_common(fields / geometry.response(freq_hz, directions))
    if unlike_without < max(2 * (1 - alike), 1 - _ONE_SHAPE):
        return patterns
    warnings.warn(f"{said} element; the phase of each position was added to them", stacklevel=2)
    return replace(
        patterns, fields=patterns.fields * geometry.response(freq_hz, patterns.directions)
    )


def _share_in_common(fields: ComplexArray) -> float:
    """The share of the ports' power that one pattern explains, whatever each port's own gain."""
    shapes = fields / (np.linalg.norm(fields, axis=0) + 1e-300)
    powers = np.linalg.eigvalsh(shapes.conj().T @ shapes)
    return float(powers[-1] / (powers.sum() + 1e-300))


def _lagrange(axis: FloatArray, value: float) -> Stencil | None:
    """A cubic through the four nearest values of a sorted axis that no wide gap parts."""
    nearest = int(np.abs(axis - value).argmin())
    if abs(axis[nearest] - value) < 1e-5:
        return np.array([nearest]), np.ones(1)
    runs = np.cumsum(np.diff(axis, prepend=axis[0]) > _WIDEST_STEP_DEG)
    run = np.flatnonzero(runs == runs[nearest])
    if len(run) < 4 or not axis[run[0]] < value < axis[run[-1]]:
        return None
    used = np.clip(np.searchsorted(axis, value) - 2, run[0], run[-1] - 3) + np.arange(4)
    powers = np.vander((axis[used] - value) / np.ptp(axis[used]), increasing=True)
    return used, np.linalg.inv(powers)[0]


def _along_cut(known: FloatArray, wanted: FloatArray) -> Stencil | None:
    """The nearest sample, and the nearest one straight beyond the wanted direction."""
    away = np.linalg.norm(known - wanted, axis=1)
    first = int(away.argmin())
    if away[first] <= 1e-6:
        return np.array([first]), np.ones(1)
    beyond = (known - wanted) @ (wanted - known[first]) > 0.95 * away * away[first]
    pair = np.array([first, np.where(beyond, away, np.inf).argmin()])
    if not beyond.any() or away[pair].sum() >= np.radians(_WIDEST_GAP_DEG):
        return None
    return pair, away[pair[::-1]] / away[pair].sum()
