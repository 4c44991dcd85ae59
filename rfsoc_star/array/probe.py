"""What one probe antenna at a known place read from the array."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import Ports, parse_ports, port_index, require_number

_QUARTER_TURNS = (1, 1j, -1, -1j)


@dataclass(frozen=True, eq=False, kw_only=True)
class ProbeReadings:
    """What a probe antenna at a known place received, for each of some settings of the array.

    `calibrate` finds each transmitter's gain and phase error from these. The probe's own gain and
    cable need not be known.

    Attributes
    ----------
    freq_hz : float array, shape (frequencies,)
        The frequencies in hertz, rising.
    position_m : float array, shape (3,)
        The probe's x, y and z in metres, on the same axes as the elements. It is best on the
        array's normal, ten wavelengths or more away.
    weights : complex array, shape (settings, ports)
        Each port's nominal weight in each setting: 1 with no phase shift or attenuation, and 0
        when the port is off. `ProbeReadings.settings` gives a good set.
    values : complex or float array, shape (frequencies, settings)
        Complex values are readings with phase, as from a network analyser. Real values are
        powers, in watts or any other linear unit. NaN was not read.
    position_sigma_m : float
        The standard uncertainty of each coordinate of `position_m`, in metres.
    """

    freq_hz: FloatArray
    position_m: FloatArray
    weights: ComplexArray
    values: ComplexArray | FloatArray
    position_sigma_m: float = 0.002

    def __post_init__(self) -> None:
        freq_hz = np.atleast_1d(np.asarray(self.freq_hz, dtype=float))
        position_m = np.asarray(self.position_m, dtype=float)
        weights, values = np.asarray(self.weights, dtype=complex), np.atleast_2d(self.values) * 1.0
        if not (np.isfinite(freq_hz).all() and (np.diff(freq_hz, prepend=0) > 0).all()):
            raise InputError("the probe's frequencies must be finite, positive and rising")
        if position_m.shape != (3,) or not np.isfinite(position_m).all():
            raise InputError("the probe's position must be three numbers: x, y and z in metres")
        require_number("the uncertainty of the probe's position (m)", self.position_sigma_m, 0)
        if weights.ndim != 2 or not np.isfinite(weights).all() or not weights.any():
            raise InputError("the probe's weights need the shape (settings, ports), with a port on")
        if values.shape != (len(freq_hz), len(weights)) or np.isinf(values).any():
            raise InputError(
                f"the probe's readings must be finite, of shape ({len(freq_hz)} frequencies, "
                f"{len(weights)} settings), not {values.shape}"
            )
        if not np.iscomplexobj(values) and (values < 0).any():
            raise InputError("a power cannot be negative; give the probe's in watts, not in dBm")
        checked = {"freq_hz": freq_hz, "position_m": position_m, "weights": weights}
        for name, value in (checked | {"values": values}).items():
            object.__setattr__(self, name, value)

    @property
    def coherent(self) -> bool:
        """Whether the readings have phase, and are not just powers."""
        return bool(np.iscomplexobj(self.values))

    @staticmethod
    def settings(n_ports: int, coherent: bool, ports: Ports | None = None) -> ComplexArray:
        """The settings at which to read a probe.

        A probe with phase reads each port alone, twice, which shows the noise. A power meter
        reads each port alone, and then together with the middle port at four phases. Turning only
        that port keeps the other phase shifters' errors out of the result.

        Parameters
        ----------
        n_ports : int
            How many ports the array has.
        coherent : bool
            Whether the probe measures phase too.
        ports : str or iterable of int, optional
            The ports to calibrate, counted from 1. By default, all.

        Returns
        -------
        complex array, shape (settings, n_ports)
            The weights to set, one row at a time.
        """
        alone = np.eye(n_ports, dtype=complex)
        if ports is not None:
            alone = alone[port_index(parse_ports(ports, n_ports))]
        if coherent:
            return np.vstack([alone, alone])
        middle = len(alone) // 2
        others = np.delete(alone, middle, axis=0)
        pairs = [other + turn * alone[middle] for other in others for turn in _QUARTER_TURNS]
        return np.vstack([alone, *pairs])
