"""A probe antenna in front of the array."""

from __future__ import annotations

import numpy as np
from scipy.constants import speed_of_light

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.bench.config import ProbeSettings
from rfsoc_star.units import from_db

# A small horn facing elements over a ground plane, and its cable.
_GAINS_DB, _CABLE_S = 10.0 + 7.0 - 1.5, 12e-9
_ROOM_DB, _ROOM_EXTRA_M = -40.0, 2.3


class FieldProbe:
    """It is not quite where the bench file says, and it also hears one echo of the room."""

    def __init__(self, probe: ProbeSettings, geometry: Geometry, rng: np.random.Generator) -> None:
        place_m = np.array(probe.position_m) + rng.normal(0, probe.position_sigma_m, 3)
        rays_m = place_m - geometry.positions_m
        self._range_m = np.linalg.norm(rays_m, axis=1)
        self._taper = np.abs(rays_m[:, 2]) / self._range_m
        toward_wall = rng.normal(size=3)
        self._echo_m = self._range_m.mean() + _ROOM_EXTRA_M
        self._echo_m -= geometry.positions_m @ toward_wall / np.linalg.norm(toward_wall)

    def wave(self, currents: ComplexArray, freq_hz: float) -> complex:
        """By Friis's formula, from each element's current: its incident less its returning wave."""
        k = 2 * np.pi * freq_hz / speed_of_light
        paths = self._taper * np.exp(-1j * k * self._range_m)
        paths += from_db(_ROOM_DB) * np.exp(-1j * k * self._echo_m)
        cable = from_db(_GAINS_DB) * np.exp(-2j * np.pi * freq_hz * _CABLE_S)
        return complex(cable * (paths / (2 * k * self._range_m)) @ currents)
