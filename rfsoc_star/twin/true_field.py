"""The field near an array whose embedded far fields a solver has given."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.geometry import Geometry, direction
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError

_STEP_DEG, _RIDGE = 0.5, 1e-4


class TrueField:
    """Splits each port's pattern among the elements that radiate it, each from its own place.

    Far away they add up to the file's pattern exactly. Beyond its widest angle, each element's
    own radiation stays as it is there.
    """

    def __init__(
        self, patterns: EmbeddedPatterns, geometry: Geometry, s: ComplexArray, freq_hz: float
    ) -> None:
        if (count := patterns.fields.shape[1]) != geometry.n_ports:
            raise InputError(f"twin.patterns has {count} ports, not {geometry.n_ports}")
        self._patterns, self._geometry, self._freq_hz = patterns, geometry, freq_hz
        self._currents = np.eye(count) - s
        self._cut = lru_cache(maxsize=64)(self._split)

    def sources(
        self, rays: FloatArray, phi_deg: float, incident: ComplexArray, currents: ComplexArray
    ) -> ComplexArray:
        """What each element radiates along its own ray, which is in or near the cut `phi_deg`."""
        theta_deg, element, mixing, rest = self._cut(phi_deg)
        angles = np.degrees(np.arctan2(rays @ direction(90, phi_deg), rays[:, 2]))
        index = np.interp(angles, theta_deg, np.arange(len(theta_deg)))
        below = np.minimum(index.astype(int), len(theta_deg) - 2)
        share, ports = index - below, np.arange(len(rays))
        own = (1 - share) * rest[below, ports] + share * rest[below + 1, ports]
        shared = np.interp(angles, theta_deg, element)
        return shared * (currents + mixing @ incident) + own * incident

    def _split(self, phi_deg: float) -> tuple[FloatArray, ComplexArray, ComplexArray, ComplexArray]:
        """The angles; the pattern that all elements share; how their currents differ from
        I − S; and what is left of each port's pattern."""
        theta_deg = self._angles(phi_deg)
        toward = direction(theta_deg, phi_deg)
        try:
            fields = self._patterns.at(toward, self._geometry, self._freq_hz)
        except InputError as error:
            raise InputError(f"twin.patterns: {error}") from None
        phases = self._geometry.response(self._freq_hz, toward)
        plain = phases @ self._currents
        element = (plain.conj() * fields).sum(axis=1) / (np.abs(plain) ** 2).sum(axis=1)
        scale = np.abs(element).max()
        element, fields = element / scale, fields / scale
        each = element[:, None] * phases
        gram = each.conj().T @ each
        ridge = _RIDGE * np.trace(gram).real * np.eye(len(gram)) / len(gram)
        mixing = np.linalg.solve(gram + ridge, each.conj().T @ (fields - each @ self._currents))
        return theta_deg, element, mixing, (fields - each @ (self._currents + mixing)) / phases

    def _angles(self, phi_deg: float) -> FloatArray:
        """The span of the file's samples in this cut or, if it has none there, of them all."""
        known = self._patterns.directions
        in_cut = np.abs(known @ direction(90, phi_deg + 90)) < 1e-6
        signed = np.degrees(np.arctan2(known @ direction(90, phi_deg), known[:, 2]))[in_cut]
        if not signed.size or np.ptp(signed) < _STEP_DEG:
            signed = np.degrees(np.arccos(known[:, 2].min())) * np.array([-1, 1])
        return np.linspace(signed.min(), signed.max(), round(np.ptp(signed) / _STEP_DEG) + 2)
