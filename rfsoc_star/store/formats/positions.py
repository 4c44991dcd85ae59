"""Element positions, as CSV."""

from __future__ import annotations

import re

import numpy as np

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import Row, read_rows, write_rows
from rfsoc_star.units import format_ports

_METRES = {"_m": 1.0, "_mm": 1e-3, "_cm": 1e-2, "": 1.0}
_PORT_NAMES = ("port", "element", "antenna", "channel", "index", "id", "no", "n")


def read_positions_csv(path: PathLike) -> Geometry:
    """Read ``port,x_m,y_m,z_m``. z is optional, and ``_mm`` or ``_cm`` may replace ``_m``.

    A table of coordinates alone is in the order of the ports.
    """
    names = [axis + unit for axis in "xyz" for unit in _METRES]
    rows = read_rows(path, ["port", "x_m", "y_m"], optional=["z_m"], also=names)
    if not rows[0].has_header and _are_bare_coordinates(rows):
        rows = read_rows(path, ["x_m", "y_m"], optional=["z_m"])
    present = set(rows[0].cells)
    if odd := [name for name in present - set(names) if re.fullmatch("[xyz]_.*", name)]:
        raise InputError(f"{path} has the column {odd[0]}; give lengths in _m, _cm or _mm")
    columns = {name[0]: name for name in names if name in present}
    if sum(name in present for name in names) > len(columns):
        raise InputError(f"{path} gives an axis in two units; keep one")
    numbering = next((name for name in _PORT_NAMES if name in present), None)
    if "x" not in columns or "y" not in columns or (not numbering and present - set(names)):
        raise InputError(f"{path} needs the columns port,x_m,y_m (or x_mm,y_mm), and may have z")
    if "z" in columns and not any(row.text(columns["z"]) for row in rows):
        del columns["z"]
    found: dict[int, list[float]] = {}
    for place, row in enumerate(rows, 1):
        position = [row.number(name) * _METRES[name[1:]] for name in columns.values()]
        port = row.port(numbering) if numbering else place
        row.put(found, port, position, f"port {port}")
    if missing := sorted(set(range(1, max(found) + 1)) - set(found)):
        raise InputError(f"{path} has no position for port {format_ports(missing)}")
    return Geometry(np.array([found[port] for port in sorted(found)]))


def _are_bare_coordinates(rows: list[Row]) -> bool:
    """With no header, a first column that counts is taken to be the ports."""
    if any(row.text("z_m") for row in rows):
        return False
    first = [row.number("port") for row in rows]
    counts = any(first) and all(value >= 0 and not value % 1 for value in first)
    numbered = sorted(first) == list(range(1, len(rows) + 1))
    return not (numbered or (counts and any(row.text("y_m") for row in rows)))


def write_positions(path: PathLike, geometry: Geometry) -> None:
    """Write ``port,x_m,y_m,z_m``."""
    rows = [(port, *position) for port, position in enumerate(geometry.positions_m, 1)]
    write_rows(path, ("port", "x_m", "y_m", "z_m"), rows)
