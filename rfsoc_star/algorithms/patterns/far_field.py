"""From what a probe reads at its finite distance to the far field.

Even at 2D²/λ the wave's curvature fills a null in to about −25 dB. So sources are fitted to the
readings, one at each element with a smooth pattern of its own, and their far field is taken. What
they do not explain is added back as it was read, but for the share of it that is noise.
"""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.geometry import Geometry, direction, wavenumber
from rfsoc_star.array.types import ComplexArray, FloatArray

# An element's pattern is a short Fourier series in θ, whose terms have these rms sizes.
_ORDERS = np.arange(-4, 5)
_SIZES = np.exp(-((_ORDERS / 2.5) ** 2))
# Over the power of the expected excitation: that of the errors in it, and that left unexplained.
_ERRORS, _UNEXPLAINED = 0.1, 1e-4
_MOST_FITTED = 720


class Range:
    """A probe at `probe_m` while θ is 0, and an array that turns about the point that it faces."""

    def __init__(self, geometry: Geometry, probe_m: FloatArray, freq_hz: float) -> None:
        self._geometry, self._freq_hz = geometry, freq_hz
        self.pivot_m = np.array([*probe_m[:2], geometry.positions_m[:, 2].mean()])
        self.distance_m = float(probe_m[2] - self.pivot_m[2])

    def far(self, theta_deg: FloatArray, phi_deg: float) -> ComplexArray:
        """(directions, ports), the field of an isotropic source at each element."""
        return self._geometry.response(self._freq_hz, direction(theta_deg, phi_deg))

    def near(self, theta_deg: FloatArray, phi_deg: float) -> ComplexArray:
        """The same at the probe, over that of a source at the pivot."""
        range_m = np.linalg.norm(self._rays_m(theta_deg, phi_deg), axis=-1)
        turns = np.exp(-1j * wavenumber(self._freq_hz) * (range_m - self.distance_m))
        return turns * self.distance_m / range_m

    def to_far_field(
        self,
        theta_deg: FloatArray,
        phi_deg: float,
        readings: ComplexArray,
        sigma: FloatArray,
        expected: ComplexArray,
        read_deg: FloatArray,
    ) -> ComplexArray:
        """One cut's fields, with phases that refer to the positions' origin.

        `readings` and their noise `sigma` are (directions, settings), and were taken at `read_deg`,
        which may be a little off. `expected` is (settings, ports), roughly each element's
        excitation. It settles what the cut cannot, such as how the rows across it share the power.
        """
        rays_m, k = self._rays_m(read_deg, phi_deg), wavenumber(self._freq_hz)
        seen_at = np.arctan2(rays_m @ direction(90, phi_deg), rays_m[..., 2])
        near = self.near(read_deg, phi_deg)[..., None] * _series(seen_at)
        far = self.far(theta_deg, phi_deg)[..., None] * _series(np.radians(theta_deg)[:, None])
        to_origin = np.exp(1j * k * direction(theta_deg, phi_deg) @ self.pivot_m)

        used = np.unique(np.linspace(0, len(near) - 1, _MOST_FITTED).round().astype(int))
        spread = np.sqrt(_ERRORS / near.shape[1])
        each = spread * near[used].reshape(len(used), -1)
        of_errors, fields = each @ each.conj().T, np.empty_like(readings)
        for index, currents in enumerate(expected / np.linalg.norm(expected, axis=1)[:, None]):
            read, noise, together = readings[:, index], sigma[:, index] ** 2, currents @ near[used]
            covariance = of_errors + together @ together.conj().T
            scale = np.mean(np.abs(read) ** 2) / covariance.diagonal().real.mean() + 1e-60
            covariance += np.diag(_UNEXPLAINED + noise[used] / scale)
            dual = np.linalg.solve(covariance, read[used])
            sources = spread * (dual @ each.conj()).reshape(near.shape[1:])
            sources += np.outer(currents, dual @ together.conj())
            rest = read - np.tensordot(near, sources)
            real = np.average(
                np.abs(rest) ** 2 - noise, weights=(noise + scale * _UNEXPLAINED) ** -2
            )
            real = max(real, scale * _UNEXPLAINED)
            fields[:, index] = np.tensordot(far, sources) + to_origin * rest * real / (real + noise)
        return fields

    def _rays_m(self, theta_deg: FloatArray, phi_deg: float) -> FloatArray:
        probe_m = self.pivot_m + self.distance_m * direction(theta_deg, phi_deg)
        return probe_m[:, None] - self._geometry.positions_m


def _series(angles: FloatArray) -> ComplexArray:
    return _SIZES * np.exp(1j * angles[..., None] * _ORDERS)
