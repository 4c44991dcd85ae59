"""Each port's own far field, as a solver or a range gave it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.array.geometry import Geometry, direction
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError

_WIDEST_GAP_DEG = 5.5


@dataclass(frozen=True, eq=False)
class EmbeddedPatterns:
    """Each port's far field with the others terminated, shape (directions, ports).

    Phases are against the origin of the positions. Negative θ means φ + 180°.
    """

    theta_deg: FloatArray
    phi_deg: FloatArray
    fields: ComplexArray

    @property
    def directions(self) -> FloatArray:
        return direction(self.theta_deg, self.phi_deg)

    def at(self, directions: FloatArray, geometry: Geometry, freq_hz: float) -> ComplexArray:
        """Interpolate along a cut, once the phase that is due to position is taken out."""
        if self.fields.shape[1] != geometry.n_ports:
            raise InputError(
                f"the patterns have {self.fields.shape[1]} ports, not {geometry.n_ports}"
            )
        known, found = self.directions, []
        for wanted in np.reshape(directions, (-1, 3)):
            away = np.linalg.norm(known - wanted, axis=1)
            first = int(away.argmin())
            beyond = (known - wanted) @ (wanted - known[first]) > 0.95 * away * away[first]
            second = int(np.where(beyond, away, np.inf).argmin()) if away[first] > 1e-6 else first
            if away[first] > 1e-6 and not (
                beyond.any() and away[[first, second]].sum() < np.radians(_WIDEST_GAP_DEG)
            ):
                theta, phi = np.degrees([np.arccos(wanted[2]), np.arctan2(wanted[1], wanted[0])])
                raise InputError(
                    f"the patterns have no cut through θ = {theta:.4g}°, φ = {phi:.4g}°"
                )
            pair = [first, second]
            smooth = self.fields[pair] / geometry.response(freq_hz, known[pair])
            share = away[first] / (away[pair].sum() + 1e-30)
            found.append(
                ((1 - share) * smooth[0] + share * smooth[1]) * geometry.response(freq_hz, wanted)
            )
        return np.reshape(found, (*np.shape(directions)[:-1], -1))
