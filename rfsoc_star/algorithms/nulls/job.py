"""A job of pattern nulls laid on its data: its directions, its limits and what it minimises."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.nulls.design import NullSpec
from rfsoc_star.algorithms.nulls.radiation import Radiation
from rfsoc_star.algorithms.optimise.problem import Beam, NullProblem
from rfsoc_star.algorithms.sidelobes import MainLobe, RegionBeam
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.geometry import Geometry, direction
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.array.weights import assign_roles
from rfsoc_star.errors import InfeasibleError
from rfsoc_star.units import from_db, parse_ports

ANY_GAIN_DB = 26.0


class NullJob:
    """Attributes
    ----------
    size : k times the aperture's length, which sets how fast its pattern turns.
    angles_deg : for each null, the values of θ at which it is held.
    """

    def __init__(
        self,
        coupling: Coupling,
        geometry: Geometry,
        spec: NullSpec,
        patterns: EmbeddedPatterns | None,
    ) -> None:
        self.spec, self.link = spec, _link(coupling, geometry, spec)
        link, look = self.link, direction(spec.theta_deg, spec.phi_deg)
        self.look, self.radiation = (
            look,
            Radiation(link.centre, geometry, link.tx, spec, patterns, look),
        )
        self.lobe = MainLobe(
            self.radiation.aperture,
            link.freq_hz,
            look,
            spec.max_sidelobe_db,
            half_width_deg=spec.main_lobe_deg,
        )
        self.size = max(float(self.radiation.electrical_size(look)[0]), 8)
        self.angles_deg = [self._held_at(*each) for each in spec.sectors_deg]

    @property
    def sectors(self) -> list[FloatArray]:
        """The same as directions."""
        return list(map(direction, self.angles_deg, self.spec.sectors_deg[:, 2]))

    def beam(self, radiation: Radiation | None = None) -> RegionBeam:
        spec, radiation = self.spec, radiation or self.radiation
        if radiation.patterns is None:
            region, between = self.lobe.sidelobe_directions()
            rows = radiation.rows(region)
        else:
            region, rows = radiation.sampled()
            outside = self.lobe.excludes(region)
            region, rows, between = region[outside], rows[outside], 0.0
        loss_db = ANY_GAIN_DB if spec.max_gain_loss_db is None else spec.max_gain_loss_db
        row = radiation.rows(self.look)
        return RegionBeam(row, region, rows, loss_db, spec.max_sidelobe_db, between)

    @property
    def receiver_weight(self) -> float:
        """What puts the waves at the receivers on the scale of the nulls."""
        conventional = np.linalg.norm(self.link.h[0] @ self.link.tx_conventional)
        return float(from_db(-self.spec.star_bias_db) / conventional)

    def problem(self, null_rows: ComplexArray, beam: Beam) -> NullProblem:
        """One group for each null direction, and one for the receivers."""
        rows = null_rows[:, None, :]
        if self.spec.rx is not None:
            h = self.receiver_weight * self.link.h[0]
            rows = np.concatenate([np.pad(rows, ((0, 0), (0, len(h) - 1), (0, 0))), h[None]])
        return NullProblem(rows, np.zeros((len(rows), rows.shape[2])), beam)

    def _held_at(self, first_deg: float, last_deg: float, phi_deg: float) -> FloatArray:
        step_rad = 0.25 / self.size
        count = 1 + int(np.ceil(np.radians(abs(last_deg - first_deg)) / step_rad))
        angles_deg = np.linspace(first_deg, last_deg, count)
        if (direction(angles_deg, phi_deg) @ self.look).max() > np.cos(step_rad):
            raise InfeasibleError(
                f"the null at {first_deg:g}° lies on the beam itself; move one of them"
            )
        return angles_deg


def _link(coupling: Coupling, geometry: Geometry, spec: NullSpec) -> Link:
    """With no receivers, a stand-in for them that couples to nothing."""
    job = StarSpec(
        rx=spec.rx or [1],
        freq_hz=spec.freq_hz,
        theta_deg=spec.theta_deg,
        phi_deg=spec.phi_deg,
        quantizer=spec.quantizer,
        continuous=spec.continuous,
        state_error=spec.state_error,
    )
    if spec.rx is not None:
        return Link(
            coupling, geometry, replace(job, tx=assign_roles(coupling.n_ports, spec.rx, spec.tx)[1])
        )
    tx = parse_ports(spec.tx or range(1, coupling.n_ports + 1), coupling.n_ports)
    link = Link(replace(coupling, s=np.zeros_like(coupling.s)), geometry, replace(job, tx=tx))
    link.centre = coupling.at(link.freq_hz)
    return link
