"""A calibrated beam, on codes."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.array.codes import NominalTable, Quantizer, nearest_states
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.weights import Weights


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
