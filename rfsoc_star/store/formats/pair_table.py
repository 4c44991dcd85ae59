"""A row for each frequency and a column for each pair, as the MERIT data sets have them."""

from __future__ import annotations

import re
from collections import defaultdict
from itertools import dropwhile
from pathlib import Path

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import require_hertz, require_within_limits
from rfsoc_star.store.formats.cells import split_lines
from rfsoc_star.store.formats.folder import Readings, assemble
from rfsoc_star.store.formats.matrix_text import (
    complex_cells,
    has_complex_cells,
    read_complex_lines,
)
from rfsoc_star.store.formats.positions import read_positions_table
from rfsoc_star.store.formats.table import Row, read_rows
from rfsoc_star.store.formats.text import read_data_text
from rfsoc_star.store.runs.run import Run

_PAIRS, _FREQUENCIES, _POSITIONS = "channel_names.csv", "frequencies.csv", "antenna_locations.csv"


def is_pair_table(path: Path, head: str) -> bool:
    """Its own folder says what its rows and columns are, and its cells are complex."""
    if path.is_dir():
        return (path / _PAIRS).exists()
    return path.with_name(_PAIRS).exists() and has_complex_cells(head)


def read_pair_table(path: Path) -> Run:
    """`path` is the table, or a folder that holds only one."""
    path = _only_table(path) if path.is_dir() else path
    pairs = [
        (row.port("to"), row.port("from"))
        for row in read_rows(path.with_name(_PAIRS), ("from", "to"))
    ]
    freq_hz = _read_frequencies(path.with_name(_FREQUENCIES))
    geometry: Geometry | None = None
    if path.with_name(_POSITIONS).exists():
        geometry = read_positions_table(path.with_name(_POSITIONS))
    n_ports = max(int(np.max(pairs)), geometry.n_ports if geometry else 0)
    require_within_limits(path, len(freq_hz), n_ports)

    expected = f"{_PAIRS} lists {len(pairs)}"
    table = [complex_cells(path, line, len(pairs), expected) for line in read_complex_lines(path)]
    if len(table) != len(freq_hz):
        raise InputError(
            f"{path} has {len(table)} rows but {_FREQUENCIES} lists {len(freq_hz)} frequencies"
        )
    readings: Readings = defaultdict(list)
    for pair, column in zip(pairs, np.transpose(table), strict=True):
        readings[pair].append(column)
    return Run(coupling=Coupling(freq_hz, assemble(path, readings, n_ports)), geometry=geometry)


def _only_table(folder: Path) -> Path:
    scans = [
        file
        for file in folder.glob("[!.]*.[cC][sS][vV]")
        if file.name not in (_PAIRS, _FREQUENCIES, _POSITIONS)
    ]
    if len(scans) != 1:
        raise InputError(f"{folder} holds {len(scans)} tables of readings; name the one to read")
    return scans[0]


def _read_frequencies(path: Path) -> FloatArray:
    # With one cell to a line, a comma is part of the number or pads the row.
    rows = split_lines(path, read_data_text(path), ";")
    lines = [(line, cell) for line, cells in rows if (cell := ";".join(cells).strip('",; \t'))]
    found: list[float] = []
    for line, cell in dropwhile(lambda each: not re.match(r"[-+.]*\d", each[1]), lines):
        row = Row(path, line, {"freq_hz": cell})
        found.append(row.number("freq_hz"))
        if len(found) > 1 and found[-1] <= found[-2]:
            raise row.error("the frequency does not rise")
    return require_hertz(path, np.array(found))
