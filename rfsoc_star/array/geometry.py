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
    """Element positions in metres, shape (ports, 3). Row 0 is port 1; z may be left out."""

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
        """A line along x, centred on the origin."""
        return cls.grid(1, n_ports, spacing_m)

    @classmethod
    def grid(cls, rows: int, columns: int, dx_m: float, dy_m: float | None = None) -> Geometry:
        """A centred rectangular grid. Ports run row by row, x fastest."""
        row, column = np.divmod(np.arange(rows * columns), columns)
        x = (column - (columns - 1) / 2) * dx_m
        y = (row - (rows - 1) / 2) * (dx_m if dy_m is None else dy_m)
        return cls(np.column_stack([x, y]))

    @classmethod
    def hexagon(cls, rings: int, spacing_m: float) -> Geometry:
        """A centre element and `rings` rings on a triangular lattice, row by row."""
        points = [
            (column - (2 * rings - abs(row)) / 2, row * np.sqrt(3) / 2)
            for row in range(-rings, rings + 1)
            for column in range(2 * rings + 1 - abs(row))
        ]
        return cls(np.array(points) * spacing_m)

    @property
    def n_ports(self) -> int:
        return len(self.positions_m)

    def select(self, ports: Ports) -> Geometry:
        """The sub-array of `ports`, renumbered from 1 in the order given."""
        return Geometry(self.positions_m[port_index(parse_ports(ports, self.n_ports))])

    def response(self, freq_hz: float, directions: FloatArray) -> ComplexArray:
        """exp(+jk r·û), shape (..., ports): the array factor is ``response @ weights``."""
        return np.exp(1j * wavenumber(freq_hz) * (directions @ self.positions_m.T))

    def conventional_beam(
        self, freq_hz: float, theta_deg: float = 0.0, phi_deg: float = 0.0
    ) -> ComplexArray:
        """The unit weights that steer the beam to (θ, φ)."""
        return self.response(freq_hz, direction(theta_deg, phi_deg)).conj()

    def __repr__(self) -> str:
        size = " × ".join(f"{extent:.3g}" for extent in np.ptp(self.positions_m, axis=0))
        return f"Geometry({self.n_ports} ports, {size} m)"
