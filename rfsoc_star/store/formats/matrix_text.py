"""Text with complex cells, as MATLAB's ``writematrix`` and NumPy's ``savetxt`` give."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.errors import InputError
from rfsoc_star.store.formats.cells import Line, split_head, split_table
from rfsoc_star.store.formats.matrices import coupling_of_matrix, warn_if_impedances
from rfsoc_star.store.formats.notation import (
    complex_number,
    is_complex,
    numbers_in_names,
    real_number,
)
from rfsoc_star.store.formats.text import read_data_text


def has_complex_cells(head: str) -> bool:
    return any(is_complex(cell) for _, cells in split_head(head) for cell in cells)


def is_matrix_text(head: str) -> bool:
    """Complex cells, or a square of real ones that does not start with a frequency."""
    rows = [cells for _, cells in _data_lines(split_head(head))]
    square = len(rows) > 1 and all(len(cells) == len(rows) for cells in rows)
    first = real_number(rows[0][0]) if square and not re.search("(?i)freq", head) else None
    return has_complex_cells(head) or (first is not None and first < 1e5)


def read_matrix_text(path: Path, freq_hz: ArrayLike | None) -> Coupling:
    """One square matrix, whose rows and columns may be labelled in port order."""
    lines = read_complex_lines(path)
    if len(lines[0][1]) == len(lines) + 1 and not is_complex(lines[0][1][0]):
        labels = numbers_in_names([cells[0] for _, cells in lines])
        if labels not in (list(range(len(lines))), list(range(1, len(lines) + 1))):
            raise InputError(f"{path}: its first column is not the ports, in order")
        lines = [(line, cells[1:]) for line, cells in lines]
    expected = f"a square matrix of {len(lines)} rows needs {max(len(lines), 2)}"
    rows = [complex_cells(path, line, max(len(lines), 2), expected) for line in lines]
    coupling = coupling_of_matrix(path, np.array(rows), freq_hz)
    warn_if_impedances(path, coupling)
    return coupling


def read_complex_lines(path: Path) -> list[Line]:
    """The lines of numbers, below any title or header."""
    text = read_data_text(path)
    if text.count('"') % 2:
        line = text.count("\n", 0, text.rindex('"')) + 1
        raise InputError(f"{path}, line {line}: a quotation mark is not closed")
    if not (lines := _data_lines(split_table(path, text))):
        raise InputError(f"{path} has no rows of numbers like 0.1-0.2i")
    return lines


def complex_cells(path: Path, line: Line, count: int, expected: str) -> list[complex]:
    """A line's `count` numbers. `expected` says where that count comes from."""
    number, cells = line
    values = [value for cell in cells if (value := complex_number(cell)) is not None]
    if len(values) < len(cells):
        cell = next(cell for cell in cells if complex_number(cell) is None)
        raise InputError(f"{path}, line {number}: {cell[:40]!r} is not a number like 0.1-0.2i")
    if len(values) != count:
        raise InputError(f"{path}, line {number}: {len(values)} cells, but {expected}")
    return values


def _data_lines(lines: list[Line]) -> list[Line]:
    for is_data in (is_complex, lambda cell: real_number(cell) is not None):
        for start, (_, cells) in enumerate(lines):
            if any(map(is_data, cells)):
                # A first row may hold nothing but fillers.
                while start and all(cell.lower() in ("0", "nan") for cell in lines[start - 1][1]):
                    start -= 1
                return lines[start:]
    return []
