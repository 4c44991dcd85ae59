"""All that a calibration is given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.array.codes import StateError
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import SPEED_OF_LIGHT_M_S, Geometry
from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import parse_ports

_NEAREST_WAVELENGTHS = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationJob:
    """Readings r·S·t and all else that is known. `calibrate_run` describes the settings.

    `transmit`, (frequencies, ports), fixes the common factor of the route by paths.
    """

    readings: Coupling
    geometry: Geometry
    reference: Coupling | None
    receive: ComplexArray | None
    transmit: ComplexArray | None
    probe: ProbeReadings | None
    survey_error: StateError
    tier: int | None
    known_phases_deg: Mapping[int, float]
    use_reflections: bool
    undo_coupling: bool | None
    element: str
    inverse: str
    word_bits: int | None

    def __post_init__(self) -> None:
        count = self.readings.n_ports
        if self.receive is not None and self.receive.shape != self.readings.s.shape[:2]:
            raise InputError(f"the receive paths need the shape {self.readings.s.shape[:2]}")
        if self.reference is not None and self.reference.n_ports != count:
            raise InputError(f"the reference has {self.reference.n_ports} ports, not {count}")
        if self.probe is not None:
            if self.probe.weights.shape[1] != count:
                raise InputError(f"the probe read {self.probe.weights.shape[1]} ports, not {count}")
            _require_clear(self.probe, self.geometry)
        if self.known_phases_deg:
            parse_ports(self.known_phases_deg, count)

    @property
    def reflections_are_true(self) -> bool:
        """Whether the diagonal is free of circulator leakage."""
        return self.use_reflections or self.readings.leakage is not None

    def only(self, point: int) -> CalibrationJob:
        """The same job at frequency number `point` alone."""
        return replace(
            self,
            readings=self.readings.at(self.readings.freq_hz[point]),
            receive=None if self.receive is None else self.receive[[point]],
            transmit=None if self.transmit is None else self.transmit[[point]],
        )

    def probe_point(self, point: int) -> int | None:
        """Where the probe has the readings' frequency number `point`, if it does."""
        if self.probe is None:
            return None
        same = np.isclose(self.probe.freq_hz, self.readings.freq_hz[point], rtol=1e-7, atol=0)
        return int(same.argmax()) if same.any() else None


def _require_clear(probe: ProbeReadings, geometry: Geometry) -> None:
    """Refuse a probe so near that its field is no outgoing wave, and that it loads the array."""
    distance_m = np.linalg.norm(geometry.positions_m - probe.position_m, axis=1)
    least_m = _NEAREST_WAVELENGTHS * SPEED_OF_LIGHT_M_S / probe.freq_hz[0]
    if distance_m.min() < least_m:
        raise InputError(
            f"the probe is {distance_m.min():.3g} m from port {distance_m.argmin() + 1}; it must "
            f"stand at least {least_m:.3g} m from every element, and its position is in metres"
        )
