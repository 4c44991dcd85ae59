"""What weights radiate: by a coupling model, or by embedded patterns."""

from __future__ import annotations

import warnings
from copy import copy

import numpy as np

from rfsoc_star.algorithms.calibration.compensation import ELEMENTS
from rfsoc_star.algorithms.nulls.design import NullSpec
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.embedded import EmbeddedPatterns, about_one_origin
from rfsoc_star.array.geometry import Geometry, wavenumber
from rfsoc_star.array.pattern import principal_axes
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import port_index

_NAMES = {
    "current": "(I − S), for current-driven elements",
    "voltage": "(I + S), for voltage-driven elements",
    "ideal": "no coupling",
}


def open_circuit_matrix(point: Coupling, load_ohm: float) -> ComplexArray:
    """Luyen's M = (I + Z / Z_L)⁻¹, doubled so that it is I − S for a matched load.

    Z = √z0·(I + S)(I − S)⁻¹·√z0 is never formed, since it need not exist.
    """
    identity, root = np.eye(point.n_ports), np.sqrt(point.z0_ohm[0].real)
    currents = (identity - point.s[0]) / root[:, None]
    voltages = (identity + point.s[0]) * root[:, None]
    return 2 * currents @ np.linalg.inv(currents + voltages / load_ohm)


class Radiation:
    """Gives rows whose product with the transmit weights is the far field.

    They are scaled so that the conventional beam gives 1 in its own direction.
    """

    def __init__(
        self,
        point: Coupling,
        geometry: Geometry,
        tx: tuple[int, ...],
        spec: NullSpec,
        patterns: EmbeddedPatterns | None,
        look: FloatArray,
    ) -> None:
        self.geometry, self.freq_hz = geometry, float(point.freq_hz[0])
        self.patterns = patterns and about_one_origin(patterns, geometry, self.freq_hz)
        self.aperture, self._tx = geometry.select(tx), port_index(tx)
        self.name, self._scale = "embedded patterns", 1.0
        if patterns is None:
            self._model(point, tx, spec)
        self._look = look
        self._normalise()

    def with_currents_changed(self, change: ComplexArray) -> Radiation:
        """Embedded patterns need no such correction, and stay as they are."""
        changed = copy(self)
        if self.patterns is None:
            changed.currents = self.currents + change
            changed._normalise()
        return changed

    def _normalise(self) -> None:
        conventional = self.aperture.response(self.freq_hz, self._look).conj()
        self._scale /= float(np.abs(self.rows(self._look) @ conventional)) + 1e-30

    def _model(self, point: Coupling, tx: tuple[int, ...], spec: NullSpec) -> None:
        if spec.element not in ELEMENTS:
            raise InputError(f"the element must be one of {', '.join(ELEMENTS)}")
        self.name, every = _NAMES[spec.element], range(1, point.n_ports + 1)
        self.currents: ComplexArray = np.eye(point.n_ports, dtype=complex)[:, self._tx]
        if spec.element == "ideal" and spec.load_ohm is None:
            return
        if point.plane != "antenna":
            raise InputError(
                f"coupling at the {point.plane} plane cannot say what radiates; calibrate it "
                "against a reference, or give embedded patterns"
            )
        if point.channels is not None and point.leakage is None:
            warnings.warn(
                "reflections read through circulators include their leakage, which fills the "
                "nulls in; measure with --standards, or give embedded patterns",
                stacklevel=2,
            )
        if spec.load_ohm is None:
            self.currents += ELEMENTS[spec.element] * point.between(every, tx)[0]
        else:
            point.between(every, every)
            self.name = f"open-circuit voltages, with {spec.load_ohm:g} Ω loads"
            self.currents = open_circuit_matrix(point, spec.load_ohm)[:, self._tx]

    def rows(self, directions: FloatArray) -> ComplexArray:
        if self.patterns is not None:
            return (
                self._scale
                * self.patterns.at(directions, self.geometry, self.freq_hz)[..., self._tx]
            )
        return self._scale * self.geometry.response(self.freq_hz, directions) @ self.currents

    def sampled(self) -> tuple[FloatArray, ComplexArray]:
        """The patterns' own directions and rows."""
        assert self.patterns
        return self.patterns.directions, self._scale * self.patterns.fields[:, self._tx]

    def electrical_size(self, look: FloatArray) -> FloatArray:
        """k times the aperture's extent along its principal axes, longest first."""
        along = self.aperture.positions_m @ principal_axes(self.aperture, look).T
        return wavenumber(self.freq_hz) * np.ptp(along, axis=0)
