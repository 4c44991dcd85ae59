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
    """The probe's reading for each setting of the array. Its own gain and cable need not be known.

    Attributes
    ----------
    freq_hz : (frequencies,), rising.
    position_m : (3,), the probe's place, in the frame of the elements' positions. It is best on
        the array's normal, ten wavelengths or more away.
    weights : (settings, ports), the nominal weight of each port's codes: 1 at code 0, and 0 when
        the port is off. `probe_settings` gives a good set.
    values : (frequencies, settings). Complex values are coherent readings. Real ones are powers,
        in watts or any other linear unit. NaN was not read.
    position_sigma_m : the standard uncertainty of each coordinate of `position_m`.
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
        return bool(np.iscomplexobj(self.values))


def probe_settings(n_ports: int, coherent: bool, ports: Ports | None = None) -> ComplexArray:
    """The weights to read `ports` with (by default all), shape (settings, `n_ports`).

    A coherent probe reads each port alone, twice, which shows the noise. A power meter reads each
    alone, and then beside the middle one of `ports` at four phases. Turning that one port, and not
    the others, keeps their phase shifters' errors out of the result.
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
