"""A probe antenna in front of the array, in a room."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.geometry import Geometry, wavenumber
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.bench.config import ProbeSettings
from rfsoc_star.twin.true_field import TrueField
from rfsoc_star.twin.turntable import Turntable
from rfsoc_star.units import from_db

# A small horn facing elements over a ground plane, and its cable.
_GAINS_DB, _CABLE_S = 10.0 + 7.0 - 1.5, 12e-9
_ROOM_EXTRA_M = 2.3


class FieldProbe:
    """It is not quite where the bench file says, and it also hears one echo of the room.

    A turntable turns the array about the point that the probe faces.
    """

    def __init__(
        self,
        probe: ProbeSettings,
        geometry: Geometry,
        echo_db: float,
        field: TrueField | None,
        turntable: Turntable | None,
        rng: np.random.Generator,
    ) -> None:
        self._positions_m, self._echo = geometry.positions_m, from_db(-echo_db)
        self._field, self._turntable = field, turntable
        self._pivot_m = np.array([*probe.position_m[:2], geometry.positions_m[:, 2].mean()])
        self._place_m = np.array(probe.position_m) + rng.normal(0, probe.position_sigma_m, 3)
        toward_wall = rng.normal(size=3)
        self._wall = toward_wall / np.linalg.norm(toward_wall)
        self._echo_m = np.linalg.norm(self._place_m - self._positions_m, axis=1).mean()
        self._echo_m += _ROOM_EXTRA_M

    def angles_deg(self) -> tuple[float, ...]:
        """Where the array truly points, rounded so that a dying swing comes to an end."""
        return tuple(self._turntable.array_deg().round(3).tolist()) if self._turntable else ()

    def wave(self, incident: ComplexArray, currents: ComplexArray, freq_hz: float) -> complex:
        """By Friis's formula, from each element's current: its incident less its returning wave."""
        k, place_m, wall, cut_deg = wavenumber(freq_hz), self._place_m, self._wall, 0.0
        if self._turntable:
            turn = _rotation(*self.angles_deg())
            place_m, wall = self._pivot_m + turn @ (place_m - self._pivot_m), turn @ wall
            cut_deg = round(float(self._turntable.motor_deg()[1]))
        rays_m = place_m - self._positions_m
        range_m = np.linalg.norm(rays_m, axis=1)
        direct, echoed = np.abs(rays_m[:, 2]) / range_m * currents, currents
        if self._field:
            direct, echoed = (
                self._field.sources(rays, cut_deg, incident, currents)
                for rays in (rays_m, np.broadcast_to(wall, rays_m.shape))
            )
        waves = direct * np.exp(-1j * k * range_m)
        waves += self._echo * echoed * np.exp(-1j * k * (self._echo_m - self._positions_m @ wall))
        cable = from_db(_GAINS_DB) * np.exp(-2j * np.pi * freq_hz * _CABLE_S)
        return complex(cable * (waves / (2 * k * range_m)).sum())


def _rotation(theta_deg: float, phi_deg: float) -> FloatArray:
    """From the room's axes to the array's: about y by θ, and then about z by φ."""
    (cos_t, cos_p), (sin_t, sin_p) = (f(np.radians([theta_deg, phi_deg])) for f in (np.cos, np.sin))
    about_y = np.array([[cos_t, 0, sin_t], [0, 1, 0], [-sin_t, 0, cos_t]])
    return np.array([[cos_p, -sin_p, 0], [sin_p, cos_p, 0], [0, 0, 1]]) @ about_y
