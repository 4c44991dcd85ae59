"""Where the elements are, and the phase of a plane wave at each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.drawn import Drawn
from rfsoc_star.errors import InputError
from rfsoc_star.units import Ports, parse_ports, port_index

SPEED_OF_LIGHT_M_S = 299_792_458.0


def wavenumber(freq_hz: float) -> float:
    return 2 * np.pi * freq_hz / SPEED_OF_LIGHT_M_S


def direction(theta_deg: ArrayLike, phi_deg: ArrayLike) -> FloatArray:
    """Unit vectors, shape (..., 3), with θ from +z and φ from +x."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


@dataclass(frozen=True, eq=False)
class Geometry(Drawn):
    """Where an array's elements are.

    Angles throughout the package are θ from the +z axis and φ from +x toward +y, so an array in
    the x–y plane has its broadside at θ = 0. `read_positions` reads a geometry from a file.

    Attributes
    ----------
    positions_m : float array, shape (ports, 3)
        Each element's x, y and z in metres. Row 0 is port 1. It may be given without z.
    """

    positions_m: FloatArray

    def __post_init__(self) -> None:
        positions = np.array(self.positions_m, dtype=float)
        if positions.ndim != 2 or positions.shape[1] not in (2, 3) or not len(positions):
            raise InputError(f"positions need the shape (ports, 2 or 3), not {positions.shape}")
        if not (finite := np.isfinite(positions).all(axis=1)).all():
            raise InputError(f"the position of port {np.argmin(finite) + 1} is not a number")
        positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
        positions.flags.writeable = False
        object.__setattr__(self, "positions_m", positions)

    @classmethod
    def line(cls, n_ports: int, spacing_m: float) -> Geometry:
        """A uniform line along x, centred on the origin, with port 1 at the −x end.

        Parameters
        ----------
        n_ports : int
            The number of elements.
        spacing_m : float
            The distance between neighbours, in metres.
        """
        return cls.grid(1, n_ports, spacing_m)

    @classmethod
    def grid(cls, rows: int, columns: int, dx_m: float, dy_m: float | None = None) -> Geometry:
        """A rectangular grid in the x–y plane, centred on the origin.

        Port 1 is at the corner toward −x and −y. The ports count along x, row by row.

        Parameters
        ----------
        rows, columns : int
            The number of elements along y and along x.
        dx_m : float
            The spacing along x, in metres.
        dy_m : float, optional
            The spacing along y, in metres. By default, the same.
        """
        row, column = np.divmod(np.arange(rows * columns), columns)
        x = (column - (columns - 1) / 2) * dx_m
        y = (row - (rows - 1) / 2) * (dx_m if dy_m is None else dy_m)
        return cls(np.column_stack([x, y]))

    @classmethod
    def hexagon(cls, rings: int, spacing_m: float) -> Geometry:
        """A hexagonal array on a triangular lattice in the x–y plane, numbered row by row.

        Parameters
        ----------
        rings : int
            The number of rings about the centre element. Four give 61 elements.
        spacing_m : float
            The distance between neighbours, in metres.
        """
        points = [
            (column - (2 * rings - abs(row)) / 2, row * np.sqrt(3) / 2)
            for row in range(-rings, rings + 1)
            for column in range(2 * rings + 1 - abs(row))
        ]
        return cls(np.array(points) * spacing_m)

    @property
    def n_ports(self) -> int:
        """The number of ports."""
        return len(self.positions_m)

    def select(self, ports: Ports) -> Geometry:
        """The geometry of some of the ports, renumbered from 1 in the order given.

        Parameters
        ----------
        ports : str or iterable of int
            The ports to keep, counted from 1, such as ``"1-6,9"``.
        """
        return Geometry(self.positions_m[port_index(parse_ports(ports, self.n_ports))])

    def response(self, freq_hz: float, directions: FloatArray) -> ComplexArray:
        """Each element's phase toward some directions, ``exp(+j·k·r·û)``.

        Parameters
        ----------
        freq_hz : float
            The frequency in hertz.
        directions : float array, shape (..., 3)
            The unit vectors û.

        Returns
        -------
        complex array, shape (..., ports)
            The array factor of weights ``w`` is ``response @ w``.
        """
        return np.exp(1j * wavenumber(freq_hz) * (directions @ self.positions_m.T))

    def conventional_beam(
        self, freq_hz: float, theta_deg: float = 0.0, phi_deg: float = 0.0
    ) -> ComplexArray:
        """The weights that steer a beam with every element at full amplitude.

        Suppression and gain loss are both measured against this beam.

        Parameters
        ----------
        freq_hz : float
            The frequency in hertz.
        theta_deg, phi_deg : float
            The beam's direction û, in degrees.

        Returns
        -------
        complex array, shape (ports,)
            ``exp(−j·k·r·û)``.
        """
        return self.response(freq_hz, direction(theta_deg, phi_deg)).conj()

    def __repr__(self) -> str:
        size = " × ".join(f"{extent:.3g}" for extent in np.ptp(self.positions_m, axis=0))
        return f"Geometry({self.n_ports} ports, {size} m)"
