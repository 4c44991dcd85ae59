"""A probe antenna and a turntable in front of the beamformers of `loop_parts`.

It shares no code with the loop or with the twin.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from loop_parts import BeamformerWithDrive, Faults

import rfsoc_star as rs

PROBE_M = np.array([0.0, 0.0, 4.0])
_PROBE_GAIN = 0.03  # from one element at the pivot
_SURVEY_ERROR = 0.01  # rms, in each channel


class RangeBeamformer(BeamformerWithDrive):
    """Its elements radiate their currents. `noise` is also that of the probe's reading."""

    def __init__(
        self,
        coupling: rs.Coupling,
        geometry: rs.Geometry,
        spec: rs.StarSpec,
        faults: Faults,
        seed: int,
        protects: bool,
    ) -> None:
        super().__init__(coupling, geometry, spec, faults, seed)
        self._protects, self._k = protects, 2 * np.pi * self._centre_hz / 299_792_458
        self._places_m = geometry.positions_m - [0, 0, geometry.positions_m[:, 2].mean()]
        self._distance_m = PROBE_M[2] - geometry.positions_m[:, 2].mean()
        s = coupling.at(self._centre_hz).s[0]
        errors = 1 + _SURVEY_ERROR * self._normal((len(self._tx),))
        self._currents = (np.eye(len(s)) - s)[:, self._tx] * errors
        self._on: Any = True

    def apply(self, phase_codes: Any, atten_codes: Any, on: Any = True) -> None:
        super().apply(phase_codes, atten_codes)
        self._on = on

    def turn(self, theta_deg: float, phi_deg: float) -> None:
        self._toward = _unit(theta_deg, phi_deg)
        self.wait(5.0)

    def stray(self, waves: Any, row: Any) -> float:
        return 0.0

    def measure(self, freq_hz: float) -> Any:
        paths = self.tx_paths.copy()
        self.tx_paths *= self._on
        fields = super().measure(freq_hz)[: None if self._protects else 0]
        probe = self.field(self._toward, self._distance_m)
        self.tx_paths = np.where(self._on, self.tx_paths, paths)
        noise = self._noise_rng.normal(size=2) @ [1, 1j] / np.sqrt(2)
        return np.append(fields, probe + self._faults.noise * 10 ** (self.backoff_db / 20) * noise)

    def field(self, toward: Any, distance_m: float = 1e5, waves: Any = None) -> Any:
        """The true one, for unit vectors (..., 3)."""
        range_m = np.linalg.norm(distance_m * toward[..., None, :] - self._places_m, axis=-1)
        paths = np.exp(-1j * self._k * (range_m - distance_m)) * distance_m / range_m
        return _PROBE_GAIN * paths @ self._currents @ (self.waves() if waves is None else waves)

    def level_db(self, theta_deg: Any, phi_deg: float, at_probe: bool = False) -> Any:
        """Against the beam."""
        distance_m = self._distance_m if at_probe else 1e5
        beam = self.field(_unit(self._spec.theta_deg, self._spec.phi_deg), distance_m)
        return 20 * np.log10(np.abs(self.field(_unit(theta_deg, phi_deg), distance_m) / beam))

    def gain_loss_db(self) -> float:
        aim = self._spec.theta_deg, self._spec.phi_deg
        plain = self._geometry.conventional_beam(self._centre_hz, *aim)[self._tx]
        fields = [self.field(_unit(*aim), waves=waves) for waves in (plain, None)]
        return float(20 * np.log10(abs(fields[0] / fields[1])))


def _unit(theta_deg: Any, phi_deg: float) -> Any:
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)
