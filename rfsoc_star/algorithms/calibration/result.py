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
        a ``"probe"`` antenna, or a regular ``"lattice"``.
    tx, rx : the errors themselves, each scaled to a mean of 0 dB and 0°. Those that rest on a
        model are drawn toward that mean by as much as they are uncertain.
    tx_sigma_db, tx_sigma_deg, rx_sigma_db, rx_sigma_deg : their standard uncertainties, from noise,
        the model's error and the survey's.
    faults : for each port, what is wrong with it, or an empty string.
    residual_db : the typical misfit of a pair, relative to its own level.
    displacement_m, displacement_sigma_m : (ports, 3), position errors against a reference, up to
        a rigid motion.
    error_matrix : from commanded weights to radiating currents, at the elements' nominal places.
        Unless `coupling_undone`, it is to the weights that give those currents on the array as
        it was designed.
    compensation : its inverse, with rows and columns of zeros for unknown channels.
    model_error_db : how far a strong pair is from the reference or the lattice beyond its noise,
        relative to its own level. NaN on other routes.
    probe_check_deg : the rms difference from a probe's transmit phases, where one was read and
        another route was used. Otherwise NaN.
    scanned_beams : how many beams' scan reflections stand in for pairs in `error_matrix`.
    coupling_undone : whether `compensation` undoes the coupling too. None in an older file.
    cautions : the warnings that were given.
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
    model_error_db: float = np.nan
    probe_check_deg: float = np.nan
    scanned_beams: int = 0
    coupling_undone: bool | None = None
    cautions: tuple[str, ...] = ()
    geometry: Geometry | None = None  # for pictures

    def predistort(self, wanted: Weights) -> Weights:
        """The weights to command so that `wanted` radiates, with the largest scaled to 1.

        They are for every port, since undoing coupling takes the neighbours too. If the coupling
        is not undone, they radiate as `wanted` would from the array with no errors.
        """
        values = self.compensation[:, port_index(wanted.ports)] @ wanted.values
        return Weights(tuple(range(1, len(values) + 1)), values / np.abs(values).max())

    def __repr__(self) -> str:
        faulty = sum(map(bool, self.faults))
        return f"Calibration({len(self.tx)} ports by {self.route}, {faulty} with faults)"
