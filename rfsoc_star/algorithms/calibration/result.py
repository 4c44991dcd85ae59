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
    """Each transmitter's and receiver's gain and phase error at one frequency, and the remedy.

    `calibrate` makes one. An error that cannot be known is NaN.

    Attributes
    ----------
    freq_hz : float
        The frequency, in hertz.
    route : {"reference", "paths", "probe", "lattice"}
        What told transmit errors from receive errors: the antennas' own S-parameters, measured
        receive paths, a probe antenna, or the equal coupling of like pairs in a regular array.
    tx, rx : complex array, shape (ports,)
        The errors as complex gains, each set scaled to a mean of 0 dB and 0°. Those that rest on a
        model are drawn toward that mean by as much as they are uncertain.
    tx_sigma_db, tx_sigma_deg, rx_sigma_db, rx_sigma_deg : float array, shape (ports,)
        Their standard uncertainties in dB and degrees, from the noise and from the errors of the
        model and of the measured paths.
    faults : tuple of str
        What is wrong with each port, or an empty string.
    residual_db : float
        The typical misfit of a pair of ports, in dB relative to its own level.
    displacement_m, displacement_sigma_m : float array, shape (ports, 3)
        How far each element is from its place in the reference, apart from a motion of the whole
        array, and the uncertainty of that, in metres.
    error_matrix : complex array, shape (ports, ports)
        From the weights that are set to the currents that radiate, at the elements' nominal
        places. Unless `coupling_undone`, it is to the weights that would give those currents on
        the array as it was designed.
    compensation : complex array, shape (ports, ports)
        Its inverse, with rows and columns of zeros for ports whose error is unknown.
    inverse_method : str
        The method of `invert` that gave it.
    inverse_residual : float
        That inverse's residual, ``‖I − M·X‖₂``.
    model_error_db : float
        How far a strong pair is from the reference or the lattice beyond its noise, in dB relative
        to its own level. NaN on the other routes.
    probe_check_deg : float
        The rms difference from a probe's transmit phases in degrees, where a probe was read and
        another route was used. Otherwise NaN.
    scanned_beams : int
        How many beams' measured reflections stand in for unmeasured pairs in `error_matrix`.
    coupling_undone : bool or None
        Whether `compensation` undoes the coupling too. None in an older file.
    cautions : tuple of str
        The warnings that were given.
    geometry : Geometry or None
        The elements' positions, for plots.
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
    geometry: Geometry | None = None

    def predistort(self, wanted: Weights) -> Weights:
        """The weights to set so that the array radiates the wanted ones.

        If the coupling is not undone, they radiate as `wanted` would from the array with no
        errors.

        Parameters
        ----------
        wanted : Weights
            The weights that should radiate, on any of the ports.

        Returns
        -------
        Weights
            Continuous weights with the largest scaled to 1. They are for every port, since undoing
            the coupling takes the neighbours too.
        """
        values = self.compensation[:, port_index(wanted.ports)] @ wanted.values
        return Weights(tuple(range(1, len(values) + 1)), values / np.abs(values).max())

    def __repr__(self) -> str:
        faulty = sum(map(bool, self.faults))
        return f"Calibration({len(self.tx)} ports by {self.route}, {faulty} with faults)"
