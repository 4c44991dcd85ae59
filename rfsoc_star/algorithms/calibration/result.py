"""What a calibration found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn
from rfsoc_star.units import port_index


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Drawn):
    """Each channel's error at one frequency. A channel that cannot be known is NaN.

    Attributes
    ----------
    route : what made the errors knowable: a ``"reference"`` matrix, known receive ``"paths"``,
        or a regular ``"lattice"``.
    tx, rx : the errors themselves, each scaled to a mean of 0 dB and 0°.
    tx_sigma_db, tx_sigma_deg, rx_sigma_db, rx_sigma_deg : their standard uncertainties.
    faults : for each port, what is wrong with it, or an empty string.
    residual_db : the typical misfit of a pair, relative to its own level.
    displacement_m, displacement_sigma_m : (ports, 3), coarse position errors against a
        reference, up to a rigid motion.
    error_matrix : from commanded weights to radiating currents.
    compensation : its inverse, with rows and columns of zeros for unknown channels.
    """

    freq_hz: float
    route: str
    tx: ComplexArray
    rx: ComplexArray
    tx_sigma_db: FloatArray
    tx_sigma_deg: FloatArray
    rx_sigma_db: FloatArray
    rx_sigma_deg: FloatArray
    faults: tuple[str, ...]
    residual_db: float
    displacement_m: FloatArray
    displacement_sigma_m: FloatArray
    error_matrix: ComplexArray
    compensation: ComplexArray
    inverse_method: str
    inverse_residual: float
    geometry: Geometry | None = None  # for pictures

    def predistort(self, wanted: Weights) -> Weights:
        """The weights to command so that `wanted` radiates, with the largest scaled to 1.

        They are for every port, since undoing coupling takes the neighbours too.
        """
        values = self.compensation[:, port_index(wanted.ports)] @ wanted.values
        return Weights(tuple(range(1, len(values) + 1)), values / np.abs(values).max())

    def __repr__(self) -> str:
        faulty = sum(map(bool, self.faults))
        return f"Calibration({len(self.tx)} ports by {self.route}, {faulty} with faults)"
