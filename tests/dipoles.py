"""Half-wave dipoles by the induced-EMF method: a judge that shares nothing with the calibration.

The dipoles lie along y in free space. Each mutual impedance is the integral of one dipole's exact
near field over the other's sinusoidal current.
"""

import numpy as np
from support import FREQ_HZ, WAVELENGTH_M

import rfsoc_star as rs

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def dipole_coupling(positions_m):
    apart = (positions_m[:, None] - positions_m)[..., None] / WAVELENGTH_M
    along, across = apart[:, :, 1] + _NODES / 4, np.hypot(apart[:, :, 0], apart[:, :, 2])
    to_ends = np.hypot(across, [along - 0.25, along + 0.25])
    field = (np.exp(-2j * np.pi * to_ends) / to_ends).sum(axis=0)
    z = 30j * field * np.cos(np.pi * _NODES / 2) @ _WEIGHTS / 4
    np.fill_diagonal(z, 73)
    identity = np.eye(len(z))
    return rs.Coupling(FREQ_HZ, (z - 50 * identity) @ np.linalg.inv(z + 50 * identity))


def dipole_grid(rows=4, columns=5):
    return rs.Geometry.grid(rows, columns, 0.5 * WAVELENGTH_M, 0.7 * WAVELENGTH_M)


def jitter_m(geometry, most_m, seed=0):
    """Moves in x and y, with no common part."""
    shift = np.random.default_rng(seed).uniform(-most_m, most_m, (geometry.n_ports, 3)) * [1, 1, 0]
    return shift - shift.mean(axis=0)
