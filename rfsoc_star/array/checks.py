"""Do these positions belong with this coupling, is it passive, and is every port alive?"""

from __future__ import annotations

import warnings

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import SPEED_OF_LIGHT_M_S, Geometry
from rfsoc_star.array.neighbours import distances_m
from rfsoc_star.array.types import BoolArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency, format_ports, from_db, port_index

# Inches read as metres make half a wavelength 20; metres read as millimetres make it 0.0005.
_PLAUSIBLE_WAVELENGTHS = (0.005, 15.0)
_PORTS_TO_JUDGE_ORDER = 8
_MOST_POLARISATIONS = 3
# A port is dead if its strongest coupling is this far under a typical port's. Where its
# neighbours were not measured, distance alone can take the first figure.
_DEAD_DB, _DEAD_AMONG_GAPS_DB = -40.0, -80.0
_MOST_PASSIVE = 1.1


def is_passive(coupling: Coupling) -> bool:
    """No antennas give back more than they are sent, so such numbers are a radio's raw readings."""
    return not (np.abs(coupling.s) > _MOST_PASSIVE).any()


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
    together = apart_m == 0
    sharing = together.sum(axis=1)
    if sharing.max() > _MOST_POLARISATIONS:
        raise InputError(_same_place(source, together[sharing.argmax()]))
    if together.all():
        return

    point = coupling.at(freq_hz)
    nearest_m = np.where(together, np.inf, apart_m).min(axis=1)
    spacing = np.median(nearest_m) * freq_hz / SPEED_OF_LIGHT_M_S
    if not _PLAUSIBLE_WAVELENGTHS[0] < spacing < _PLAUSIBLE_WAVELENGTHS[1]:
        raise InputError(
            f"{source} puts neighbours {spacing:.3g} wavelengths apart at "
            f"{format_frequency(freq_hz)}, which looks like the wrong unit; in a table, head the "
            "columns x_m,y_m for metres or x_mm,y_mm for millimetres"
        )

    is_near = np.ones(count, dtype=bool)
    if count >= _PORTS_TO_JUDGE_ORDER and point.mask.mean() > 0.9:
        level = np.nan_to_num(np.abs(point.s[0])) * ~np.eye(count, dtype=bool)
        # Along a dipole's axis a close neighbour couples weakly, so allow the next ring too.
        is_near = apart_m[np.arange(count), level.argmax(axis=1)] < 1.8 * nearest_m
    # The polarisations of one element share its place. A few ports that do may be a slip.
    if 0 < (sharing > 1).mean() < 0.5:
        if (misplaced := (sharing > 1) & ~is_near).any():
            port = int(misplaced.argmax())
            raise InputError(
                f"{_same_place(source, together[port])}, but port {port + 1} couples most "
                "strongly to an element far from there"
            )
        warnings.warn(
            f"{_same_place(source, together[sharing.argmax()])}, though most ports have their "
            "own; that is right only for the polarisations of one element",
            stacklevel=2,
        )
    if is_near.mean() < 0.7:
        warnings.warn(
            f"by {source}, {(~is_near).sum()} of {count} ports couple most strongly to an "
            "element that is not a neighbour; check that it numbers the ports as the "
            "coupling does",
            stacklevel=2,
        )


def _same_place(source: str, sharing: BoolArray) -> str:
    *others, last = (np.flatnonzero(sharing) + 1).tolist()
    return f"{source} puts ports {format_ports(others)} and {last} in the same place"


def dead_ports(point: Coupling, ports: tuple[int, ...]) -> tuple[int, ...]:
    """Those of `ports` that send almost nothing to any other port, at `point`'s one frequency."""
    index = port_index(ports)
    level = np.abs(point.s[0][:, index])
    level[index, np.arange(len(index))] = 0
    strongest = np.nan_to_num(level).max(axis=0)
    threshold_db = np.where(np.isnan(level).mean(axis=0) < 0.1, _DEAD_DB, _DEAD_AMONG_GAPS_DB)
    dead = strongest < from_db(threshold_db) * np.median(strongest)
    return tuple(port for port, is_dead in zip(ports, dead, strict=True) if is_dead)
