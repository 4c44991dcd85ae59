"""An ALSTAR job laid on its data, and the figures of any weights on it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rfsoc_star.algorithms.alstar.alternate import Objective
from rfsoc_star.algorithms.alstar.design import AlstarDesign, AlstarSpec
from rfsoc_star.algorithms.alstar.model import NoiseModel
from rfsoc_star.algorithms.optimise.problem import Beam
from rfsoc_star.algorithms.sidelobes import MainLobe, RegionBeam
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.embedded import EmbeddedPatterns, about_one_origin
from rfsoc_star.array.geometry import Geometry, direction
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.array.weights import Weights, assign_roles
from rfsoc_star.errors import InputError
from rfsoc_star.units import amplitude_db, from_db, port_index, power_db


def antenna_point(coupling: Coupling, geometry: Geometry, spec: AlstarSpec) -> Coupling:
    if geometry.n_ports != coupling.n_ports:
        raise InputError(f"there are {geometry.n_ports} positions for {coupling.n_ports} ports")
    if coupling.plane != "antenna":
        raise InputError(
            "a digital array's isolation (EII) needs the true coupling at the antenna ports; "
            "calibrate it first"
        )
    return coupling.at(spec.freq_hz or coupling.centre_hz).with_leakage()


def element_fields(
    geometry: Geometry,
    freq_hz: float,
    spec: AlstarSpec,
    theta_deg: float,
    patterns: EmbeddedPatterns | None,
) -> ComplexArray:
    """Each port's field toward the beam, scaled so that its square is a gain."""
    look, peak = direction(theta_deg, spec.phi_deg), from_db(spec.element_gain_db)
    if patterns is not None:
        strongest = (np.abs(patterns.fields) ** 2).mean(axis=1).max()
        return peak * patterns.at(look, geometry, freq_hz) / np.sqrt(strongest)
    if spec.element == "cosine":
        if look[2] < 1e-6:
            raise InputError(f"a cosine element radiates nothing at θ = {theta_deg:g}°")
        peak *= np.sqrt(look[2])
    return peak * geometry.response(freq_hz, look)


class AlstarJob:
    def __init__(
        self,
        coupling: Coupling,
        geometry: Geometry,
        spec: AlstarSpec,
        patterns: EmbeddedPatterns | None,
    ) -> None:
        if spec.rx is None:
            raise InputError("say which ports receive, such as rx='5-8'")
        point = antenna_point(coupling, geometry, spec)
        self.spec, self.geometry, self.freq_hz = spec, geometry, float(point.freq_hz[0])
        self._patterns = patterns and about_one_origin(patterns, geometry, self.freq_hz)
        self.rx, self.tx = assign_roles(coupling.n_ports, spec.rx, spec.tx)
        self.model = NoiseModel(point.between(self.rx, self.tx)[0], spec)

    def objective(self, thetas_deg: Sequence[float]) -> Objective:
        spec, tx, rx = self.spec, port_index(self.tx), port_index(self.rx)
        steer = self.geometry.response(self.freq_hz, direction(thetas_deg, spec.phi_deg)).conj()
        row = steer * [self._fields(theta_deg) for theta_deg in thetas_deg]
        eii, eirp, eis = np.array(spec.trade) / sum(spec.trade)
        return Objective(
            self.model, steer[:, tx], steer[:, rx], row[:, tx], row[:, rx], eii + eirp, eii + eis
        )

    def beam(self, ports: tuple[int, ...], theta_deg: float) -> Beam:
        """The cap is on the array factor."""
        spec, aperture = self.spec, self.geometry.select(ports)
        look = direction(theta_deg, spec.phi_deg)
        if spec.main_lobe_radius is None:
            return Beam(aperture, self.freq_hz, look, 0, spec.max_sidelobe_db)
        lobe = MainLobe(
            aperture, self.freq_hz, look, spec.max_sidelobe_db, radius=spec.main_lobe_radius
        )
        region, between = lobe.sidelobe_directions()
        row, rows = (aperture.response(self.freq_hz, at) / len(ports) for at in (look, region))
        return RegionBeam(row, region, rows, 0, spec.max_sidelobe_db, between)

    def figures(self, t: ComplexArray, r: ComplexArray, theta_deg: float) -> dict[str, float]:
        spec, fields = self.spec, self._fields(theta_deg)
        gains, ceilings = [], []
        for weights, ports in ((t, self.tx), (r, self.rx)):
            row = fields[port_index(ports)]
            gains.append(power_db(abs(row @ weights) ** 2 / np.vdot(weights, weights).real))
            ceilings.append(power_db(np.vdot(row, row).real))
        noise_dbm = spec.noise_floor_dbm + power_db(self.model.excess(t, r))
        eirp_dbm, eis_dbm = spec.power_dbm + gains[0], noise_dbm - gains[1]
        best_eirp_dbm, best_eis_dbm = (
            spec.power_dbm + ceilings[0],
            spec.noise_floor_dbm - ceilings[1],
        )
        short_db = best_eirp_dbm - eirp_dbm, eis_dbm - best_eis_dbm
        found = {
            "theta_deg": theta_deg,
            "power_dbm": spec.power_dbm,
            "eii_db": eirp_dbm - eis_dbm,
            "eirp_dbm": eirp_dbm,
            "eis_dbm": eis_dbm,
            "noise_dbm": noise_dbm,
            "eii_ceiling_db": best_eirp_dbm - best_eis_dbm,
            "eirp_ceiling_dbm": best_eirp_dbm,
            "eis_ceiling_dbm": best_eis_dbm,
            "shortfall_db": np.average([sum(short_db), *short_db], weights=spec.trade),
        }
        return {name: float(value) for name, value in found.items()}

    def design(self, tx: Weights, rx: Weights, method: str) -> AlstarDesign:
        theta_deg = self.spec.theta_deg
        tx_db, rx_db = (
            float(amplitude_db(self.beam(w.ports, theta_deg).sidelobes(w.values)[1].max(initial=0)))
            for w in (tx, rx)
        )
        return AlstarDesign(
            tx=tx,
            rx=rx,
            method=method,
            freq_hz=self.freq_hz,
            phi_deg=self.spec.phi_deg,
            noise_floor_dbm=self.spec.noise_floor_dbm,
            tx_dynamic_range_db=self.spec.tx_dynamic_range_db,
            rx_dynamic_range_db=self.spec.rx_dynamic_range_db,
            tx_sidelobe_db=tx_db,
            rx_sidelobe_db=rx_db,
            geometry=self.geometry,
            **self.figures(tx.values, rx.values, theta_deg),
        )

    def _fields(self, theta_deg: float) -> ComplexArray:
        return element_fields(self.geometry, self.freq_hz, self.spec, theta_deg, self._patterns)
