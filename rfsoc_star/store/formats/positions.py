"""Element positions, as a table or a bare matrix."""

from __future__ import annotations

import re
import warnings
from itertools import dropwhile
from pathlib import Path

import numpy as np

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.cells import Line
from rfsoc_star.store.formats.csv_rows import write_rows
from rfsoc_star.store.formats.notation import numbers_in_names, quantity, real_number, words
from rfsoc_star.store.formats.table import Row, read_lines, rows_of
from rfsoc_star.store.formats.variables import holds_variables, read_variables
from rfsoc_star.units import MAX_PORTS, format_ports

_AXES = ["x_m", "y_m", "z_m"]
_PORT_NAMES = [
    "port", "element", "antenna", "channel", "index", "id", "no", "n",
    "elem", "ant", "idx", "number", "name", "label",
]  # fmt: skip


def read_positions_table(path: PathLike) -> Geometry:
    """Read ``port,x_m,y_m,z_m``. z is optional, and the lengths may be in another unit.

    Ports may have names or count from 0. Coordinates alone are in the order of the ports, with a
    row for each port or, as MATLAB has them, a row for each axis.
    """
    path = Path(path)
    lines = _bare_matrix(path) or read_lines(path, [*_PORT_NAMES, *_AXES])
    if _has_a_row_for_each_axis(lines):
        lines = _transposed(path, lines)
    rows = rows_of(path, lines, ["port", *_AXES[:2]], optional=_AXES[2:], also=_PORT_NAMES)
    if not rows[0].has_header and _are_bare_coordinates(rows):
        if len(rows) == 1:
            raise rows[0].error("one row with no header is not an array's positions")
        rows = rows_of(path, lines, _AXES[:2], optional=_AXES[2:])
    present = list(rows[0].cells)
    if odd := [n for n in present if re.fullmatch("[xyz]_.*", n) and f"{n[0]}_m" not in present]:
        raise InputError(f"{path} has the column {odd[0]}; give lengths in _m, _cm, _mm or _in")
    if not set(_AXES[:2]) <= set(present):
        raise InputError(f"{path} needs the columns port,x_m,y_m (or x_mm,y_mm), and may have z")
    axes = _AXES if any(row.text("z_m") for row in rows) else _AXES[:2]
    _require_units_throughout(rows, axes)
    found: dict[int, list[float]] = {}
    for port, row in zip(_ports(path, rows), rows, strict=True):
        row.put(found, port, [row.number(axis) for axis in axes], f"port {port}")
    if missing := sorted(set(range(1, max(found) + 1)) - set(found)):
        raise InputError(f"{path} has no position for port {format_ports(missing)}")
    return Geometry(np.array([found[port] for port in sorted(found)]))


def write_positions(path: PathLike, geometry: Geometry) -> None:
    """Write the elements' positions as a table of ``port,x_m,y_m,z_m``.

    Parameters
    ----------
    path : str or path-like
        The file to write. Its ending sets the format: ``.csv``, ``.tsv``, ``.mat`` or ``.npz``.
    geometry : Geometry
        The positions.
    """
    rows = [(port, *position) for port, position in enumerate(geometry.positions_m, 1)]
    write_rows(path, ("port", *_AXES), rows)


def _ports(path: Path, rows: list[Row]) -> list[int]:
    others = [name for name in rows[0].cells if name not in _AXES]
    named = [key for key in _PORT_NAMES for name in others if key == name]
    named += [name for name in others if name.partition("_")[0] in _PORT_NAMES]
    in_order = list(range(1, len(rows) + 1))
    if not others:
        return in_order
    column = (named or others)[0]
    labels = [row.text(column) for row in rows]
    if named and (not all(labels) or any(real_number(label) is not None for label in labels)):
        ports: list[int] | None = [row.whole(column, 0, MAX_PORTS) for row in rows]
    else:
        ports = numbers_in_names(labels)
        if ports and not named and sorted(ports) not in (in_order, [0, *in_order[:-1]]):
            ports = None
    if ports is None or max(ports) > MAX_PORTS:
        warnings.warn(
            f"{path} does not number its ports; its rows are taken in order", stacklevel=3
        )
        return in_order
    if min(ports) > 0:
        return ports
    if sorted(ports) != list(range(len(rows))):
        raise rows[ports.index(0)].error(f"port is 0, but the rest are not 1 to {len(rows) - 1}")
    warnings.warn(f"{path} counts from 0; its element 0 is port 1 here", stacklevel=3)
    return [port + 1 for port in ports]


def _require_units_throughout(rows: list[Row], axes: list[str]) -> None:
    """A bare number is in metres only if no other length in the table has another unit."""
    lengths = []
    for row in rows:
        for axis in axes:
            value, unit = quantity(row.text(axis)) or (0.0, "")
            lengths.append((row, axis, value, unit or row.units.get(axis, "")))
    if any(unit not in ("", "m") for *_, unit in lengths):
        for row, axis, value, unit in lengths:
            if value and not unit:
                raise row.error(f"{axis[0]} has no unit, while other lengths have one")


def _bare_matrix(path: Path) -> list[Line] | None:
    """The one matrix of two or three coordinates in a MATLAB or NumPy file, if there is one."""
    if not holds_variables(path):
        return None
    found = {
        name.lower(): value
        for name, value in read_variables(path).items()
        if value.ndim == 2 and value.dtype.kind in "iuf" and min(value.shape) in (2, 3)
    }
    names = [name for name in found if re.search("pos|xy|loc|coord", name)] or list(found)
    if len(names) != 1:
        return None
    matrix, unit = found[names[0]], "".join(re.findall("_(mm|cm)$", names[0]))
    if matrix.shape[1] > 3 or len(np.unique(matrix, axis=0)) < len(matrix) <= 3:
        matrix = matrix.T
    header = [f"{axis}_{unit or 'm'}" for axis in "xyz"[: matrix.shape[1]]]
    return list(enumerate([header, *([repr(value) for value in row] for row in matrix.tolist())]))


def _has_a_row_for_each_axis(lines: list[Line]) -> bool:
    table = [cells for _, cells in lines if len(cells) > 1]
    labels = ["".join(words(cells[0])[:1]) for cells in table]
    if "x" in labels and "y" in labels:
        return True
    if len(table) not in (2, 3) or not all(quantity(cell) for cell in table[0]):
        return False
    first = [real_number(cells[0]) for cells in table]
    if len(table[0]) == 3:  # either way round, unless one way puts two ports in one place
        return len({tuple(map(real_number, cells)) for cells in table}) < len(table)
    numbered = all(first) or len(set(first)) == len(first)
    counts = numbered and all(value is not None and value >= 0 and not value % 1 for value in first)
    return len(table[0]) > 4 or (len(table[0]) == 4 and not counts)


def _transposed(path: Path, lines: list[Line]) -> list[Line]:
    """A row for each port, under a header. Errors name the first line."""
    lines = list(dropwhile(lambda line: len(line[1]) == 1, lines))
    (first, top), *_ = lines
    for line, cells in lines:
        if len(cells) != len(top):
            raise InputError(f"{path}, line {line}: {len(cells)} cells, but {len(top)} above")
        if odd := [cell for cell in cells[1:] if line > first and not quantity(cell)]:
            raise InputError(f"{path}, line {line}: {odd[0][:40]!r} is not a number")
    columns = [list(column) for column in zip(*(cells for _, cells in lines), strict=True)]
    header = [list("xyz"[: len(lines)])] if quantity(top[0]) else []
    return [(first, cells) for cells in header + columns]


def _are_bare_coordinates(rows: list[Row]) -> bool:
    """With no header, a first column that counts or names is taken to be the ports."""
    if any(row.text("z_m") for row in rows) or not any(quantity(r.text("port")) for r in rows):
        return False
    if any(real_number(row.text("port")) is None for row in rows):
        return True
    first = [row.number("port") for row in rows]
    counts = any(first) and all(value >= 0 and not value % 1 for value in first)
    numbered = sorted(first) == list(range(1, len(rows) + 1))
    return not (numbered or (counts and any(row.text("y_m") for row in rows)))
