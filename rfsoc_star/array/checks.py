"""Do these positions belong with this coupling?"""

from __future__ import annotations

import warnings

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import SPEED_OF_LIGHT_M_S, Geometry
from rfsoc_star.array.neighbours import distances_m
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency

# Inches read as metres make half a wavelength 20; metres read as millimetres make it 0.0005.
_PLAUSIBLE_WAVELENGTHS = (0.005, 15.0)
_PORTS_TO_JUDGE_ORDER = 8


def check_layout(geometry: Geometry, coupling: Coupling, freq_hz: float, source: str) -> None:
    """Refuse positions that cannot be right, and warn of a suspect port order."""
    count = geometry.n_ports
    if count != coupling.n_ports:
        raise InputError(
            f"{source} has {count} positions but the coupling has {coupling.n_ports} ports"
        )
    if count == 1:
        return
    apart_m = distances_m(geometry)
    np.fill_diagonal(apart_m, np.inf)
    if apart_m.min() == 0:
        first, second = np.argwhere(apart_m == 0)[0] + 1
        raise InputError(f"{source} puts ports {first} and {second} in the same place")

    point = coupling.at(freq_hz)
    nearest_m = apart_m.min(axis=1)
    spacing = np.median(nearest_m) * freq_hz / SPEED_OF_LIGHT_M_S
    if not _PLAUSIBLE_WAVELENGTHS[0] < spacing < _PLAUSIBLE_WAVELENGTHS[1]:
        raise InputError(
            f"{source} puts neighbours {spacing:.3g} wavelengths apart at "
            f"{format_frequency(freq_hz)}, which looks like the wrong unit; head the columns "
            "x_m,y_m for metres or x_mm,y_mm for millimetres"
        )

    if count >= _PORTS_TO_JUDGE_ORDER and point.mask.mean() > 0.9:
        level = np.nan_to_num(np.abs(point.s[0])) * ~np.eye(count, dtype=bool)
        # Along a dipole's axis a close neighbour couples weakly, so allow the next ring too.
        is_near = apart_m[np.arange(count), level.argmax(axis=1)] < 1.8 * nearest_m
        if is_near.mean() < 0.7:
            warnings.warn(
                f"by {source}, {(~is_near).sum()} of {count} ports couple most strongly to an "
                "element that is not a neighbour; check that it numbers the ports as the "
                "coupling does",
                stacklevel=2,
            )
