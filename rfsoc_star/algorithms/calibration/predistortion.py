"""A calibrated beam, on codes."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.optimise.continuous import ContinuousProblem
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.algorithms.sidelobes import MainLobe, RegionBeam
from rfsoc_star.array.codes import NominalTable, Quantizer, nearest_states
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InfeasibleError
from rfsoc_star.units import require_number

_ANY_GAIN_DB = 26.0


def compensated_beam(
    calibration: Calibration,
    geometry: Geometry,
    quantizer: Quantizer,
    theta_deg: float,
    phi_deg: float,
) -> Weights:
    """The codes that make the conventional beam radiate, and the waves they put on the ports."""
    alive = np.flatnonzero(~np.isnan(calibration.tx))
    ports = tuple((alive + 1).tolist())
    wanted = geometry.conventional_beam(calibration.freq_hz, theta_deg, phi_deg)[alive]
    commanded = calibration.predistort(Weights(ports, wanted)).values[alive]
    table = NominalTable(quantizer, calibration.tx[alive] / np.abs(calibration.tx[alive]).mean())
    states = nearest_states(table, commanded * table.gains)
    phase_codes, atten_codes = quantizer.codes(states)
    return Weights(ports, table.values(states), phase_codes=phase_codes, atten_codes=atten_codes)


def tapered_beam(
    aperture: Geometry, freq_hz: float, look: FloatArray, max_sidelobe_db: float | None
) -> ComplexArray:
    """The most directive array factor that keeps the limit, with its largest weight at 1."""
    row = aperture.response(freq_hz, look)
    if max_sidelobe_db is None:
        return row.conj()
    require_number("the sidelobe limit (dB against the main lobe)", max_sidelobe_db, -100, 0)
    region, between = MainLobe(aperture, freq_hz, look, max_sidelobe_db).sidelobe_directions()
    rows, size = aperture.response(freq_hz, region), aperture.n_ports
    beam = RegionBeam(row / size, region, rows / size, _ANY_GAIN_DB, max_sidelobe_db, between)
    problem = NullProblem(np.eye(size, dtype=complex)[None], np.zeros((1, size)), beam)
    best = ContinuousProblem(problem, NominalTable(Quantizer(), np.ones(size, complex))).optimum()
    if best is None:
        raise InfeasibleError(
            f"no taper gives this array sidelobes under {max_sidelobe_db:g} dB; raise that limit"
        )
    return best.weights / np.abs(best.weights).max()
