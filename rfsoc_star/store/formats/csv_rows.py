"""Tables as spreadsheets and people write them, or as columns in a MATLAB or NumPy file."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, write_text
from rfsoc_star.store.formats.names import output_format
from rfsoc_star.store.formats.notation import UNITS, quantity, words
from rfsoc_star.store.formats.text import SEPARATORS, Line, read_data_text, split_cells
from rfsoc_star.store.formats.variables import holds_variables, read_variables, write_variables
from rfsoc_star.units import MAX_PORTS

_COMMENT = re.compile(r"[!%]|#(?![A-Z/0]+[!?]$|N/A$)")  # #DIV/0! and its kin are damaged data
_MAX_TITLE_ROWS = 30
_ANY_UNIT = {unit for family in UNITS.values() for unit in family} | {"lambda", "wavelengths"}


@dataclass(frozen=True)
class Row:
    """One line of data. Its errors name the file, the line and the column.

    A column's name ends in the unit that `number` gives. `units` holds the file's own, where the
    header has another, or ``""`` where it has none.
    """

    path: Path
    line: int
    cells: Mapping[str, str]
    has_header: bool = True
    units: Mapping[str, str] = field(default_factory=dict)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        cell, wanted = self.text(column), _unit_of(column)
        value, unit = quantity(cell) or (None, "")
        if value is None or (unit and not wanted):
            raise self.error(f"{column} is {repr(cell[:40]) if cell else 'empty'}, not a number")
        if not wanted:
            return value
        unit = unit or self.units.get(column, wanted)
        if not unit and (wanted in ("m", "ohm") or (wanted == "hz" and value >= 1e5)):
            return value
        if unit not in UNITS[wanted]:
            raise self.error(
                f"{column.rpartition('_')[0]} is {cell[:40]!r} in {unit or 'no stated unit'}; "
                f"give it in {' or '.join(UNITS[wanted])}, as in the heading {column}"
            )
        return value * UNITS[wanted][unit]

    def whole(self, column: str, low: int, high: int) -> int:
        value = self.number(column)
        if value % 1 or not low <= value <= high:
            raise self.error(f"{column} is {value:g}, not a whole number from {low} to {high}")
        return int(value)

    def port(self, column: str = "port") -> int:
        return self.whole(column, 1, MAX_PORTS)

    def put(self, found: dict[Any, Any], key: Any, value: Any, what: str) -> None:
        if key in found:
            raise self.error(f"{what} appears twice")
        found[key] = value

    def phasor(self) -> complex:
        return complex(self.number("re"), self.number("im"))

    def lacks(self, *columns: str) -> bool:
        """Whether all these cells say that nothing was measured, by being empty or NaN."""
        return all(self.text(column).lower() in ("", "nan") for column in columns)


def read_rows(
    path: PathLike,
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
    also: Sequence[str] = (),
    numbers: int = 2,
) -> list[Row]:
    """Read a table that has `columns`, and perhaps the `optional` ones after them.

    The header may lie under a title, in any order and letter case, or be left out. It may name
    other units than the columns do. With `also`, the names of other known columns, the caller
    checks which are present. A row of data holds at least this many `numbers`.
    """
    lines = read_lines(Path(path), [*columns, *optional, *also], numbers)
    return rows_of(Path(path), lines, columns, optional=optional, also=also, numbers=numbers)


def rows_of(
    path: Path,
    lines: list[Line],
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
    also: Sequence[str] = (),
    numbers: int = 2,
) -> list[Row]:
    """`read_rows`, on lines that are already split."""
    known = [*columns, *optional, *also]
    header = next((i for i, (_, cells) in enumerate(lines) if _is_header(cells, known)), None)
    units: dict[str, str] = {}
    if header is None:
        start = next(
            (i for i, (_, cells) in enumerate(lines) if _is_data(cells, numbers)), len(lines)
        )
        if start < len(lines) and start and len(lines[start - 1][1]) > 1 and lines[start - 1][1][1]:
            found = ",".join(lines[start - 1][1])[:80]
            raise InputError(f"{path} has the columns {found}; expected {','.join(columns)}")
        names, body = [*columns, *optional], lines[start:]
    else:
        body = [line for line in lines[header + 1 :] if line[1] != lines[header][1]]
        below = units_row(body[0][1]) if body else None
        names, units = _headings(path, lines[header], below or [], known)
        body = body[1:] if below else body
        if not also and (missing := [name for name in columns if name not in names]):
            raise InputError(f"{path} has no column {missing[0]}; expected {','.join(columns)}")
    body = body[:-1] if body and is_total(body[-1][1]) else body
    if not body:
        raise InputError(f"{path} has no rows of data; expected {','.join(columns)}")
    _refuse_mixed_marks(path, body)

    rows = []
    for line, cells in body:
        named = dict(zip_longest(names, cells[: len(names)], fillvalue=""))
        rows.append(Row(path, line, named, header is not None, units))
        if any(cells[len(names) :]):
            raise rows[-1].error(
                f"{len(cells)} cells under {len(names)} columns; with decimal commas, "
                "separate the cells by semicolons"
            )
    return rows


def read_lines(path: Path, known: list[str], numbers: int = 2) -> list[Line]:
    """The cells of each line that holds any, under the separator that suits the file best."""
    if holds_variables(path):
        return _lines_of_variables(path, known)
    text = read_data_text(path)
    head = "\n".join(text.split("\n", 2 * _MAX_TITLE_ROWS)[: 2 * _MAX_TITLE_ROWS])

    def cells_of(text: str, separator: str) -> Iterable[Line]:
        for line, cells in split_cells(path, text, separator):
            if cells[0] in ("#", "%") and _is_header(cells[1:], known):
                del cells[0]
            if not is_comment(cells) or _is_header(cells, known):
                yield line, cells

    def fit(separator: str) -> tuple[bool, int]:
        rows = [cells for _, cells in cells_of(head, separator)]
        clean = [cells for cells in rows if not re.search(r"[;\t|]|\d +[-+\d]", "x".join(cells))]
        return any(_is_header(cells, known) for cells in rows), sum(
            _is_data(cells, numbers) for cells in clean
        )

    return list(cells_of(text, max(SEPARATORS, key=fit)))


def write_rows(path: PathLike, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table in the format that `path` names.

    In text, floats keep every digit and nothing becomes a spreadsheet formula. In ``.mat`` and
    ``.npz`` each column is a variable, with NaN for an empty cell, and ``w`` is ``re + j·im``.
    """
    suffix = output_format(path, "table")
    if suffix in (".mat", ".npz"):
        table = list(rows)
        variables = {name: _vector([row[at] for row in table]) for at, name in enumerate(columns)}
        if {"role", "re", "im"} <= set(columns):
            variables["w"] = variables["re"] + 1j * variables["im"]
        write_variables(path, variables)
        return
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t" if suffix == ".tsv" else ",", lineterminator="\n")
    writer.writerows([_cell(value) for value in row] for row in [columns, *rows])
    write_text(path, buffer.getvalue())


def write_columns(path: PathLike, columns: Mapping[str, Iterable[Any]]) -> None:
    write_rows(path, list(columns), zip(*columns.values(), strict=True))


def is_comment(cells: list[str]) -> bool:
    return bool(_COMMENT.match(cells[0]))


def is_total(cells: list[str]) -> bool:
    """A spreadsheet's summary, below the data."""
    return words(cells[0])[:1] in (["total"], ["totals"], ["sum"], ["mean"], ["average"])


def units_row(cells: list[str]) -> list[str] | None:
    """Each column's unit, if this line below a header holds units and no number."""
    if any(re.search(r"\d", cell) for cell in cells):
        return None
    units = ["_".join(words(cell)) for cell in cells]
    bracketed = all(cell[0] in "[(-" for cell in cells if cell)
    return units if bracketed or _ANY_UNIT.intersection(units) else None


def _headings(
    path: Path, header: Line, below: list[str], known: list[str]
) -> tuple[list[str], dict[str, str]]:
    """The columns' names, and the units of those that are not in the unit of their name."""
    line, cells = header
    names: list[str] = []
    units: dict[str, str] = {}
    for cell, under in zip(cells, [*below, *[""] * len(cells)], strict=False):
        name, unit = _column(cell, known)
        if name in known and name in names:
            twice = "is given in two units" if unit != units.get(name) else "names two columns"
            raise InputError(f"{path}, line {line}: {name} {twice}; keep one")
        implied = unit or ("" if _unit_of(name) else "none")
        if name in known and under in _ANY_UNIT and implied not in ("", under):
            raise InputError(f"{path}, line {line}: {cell[:40]} has the unit {under} below it")
        names.append(name)
        units[name] = unit or under
    return names, units


def _column(cell: str, known: list[str]) -> tuple[str, str]:
    """``"X (mm)"`` is the column ``x_m``, in mm."""
    said = words(cell)
    plain = "_".join(re.findall(r"[a-z0-9]+", cell.lower()))
    if plain in known:
        return plain, _unit_of(plain)
    said = [word for word in said if word not in ("pos", "position", "coord", "coordinate", "part")]
    for name in known:
        *stem, wanted = name.split("_")
        if said == [*stem, wanted]:
            return name, _unit_of(name)
        if stem and wanted in UNITS and said[: len(stem)] == stem:
            unit = "_".join(said[len(stem) :])
            if not unit or unit in _ANY_UNIT:
                return name, unit
    return plain, _unit_of(plain)


def _unit_of(column: str) -> str:
    stem, _, unit = column.rpartition("_")
    return unit if stem and unit in UNITS else ""


def _is_header(cells: list[str], known: list[str]) -> bool:
    named = sum(_column(cell, known)[0] in known for cell in cells if not cell[:1].isdigit())
    return named >= max(2, len(cells) / 3)


def _is_data(cells: list[str], numbers: int) -> bool:
    return len(cells) > 1 and sum(quantity(cell) is not None for cell in cells) >= numbers


def _refuse_mixed_marks(path: Path, body: list[Line]) -> None:
    """``1,250`` beside ``0.5`` could be a decimal or a thousand."""
    marked = [(line, cell) for line, cells in body for cell in cells if "," in cell]
    if not marked or not any(re.fullmatch(r"[-+]?\d+\.\d+", c) for _, row in body for c in row):
        return
    for line, cell in marked:
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
            raise InputError(
                f"{path}, line {line}: {cell} is ambiguous beside numbers with decimal points; "
                "write it without the comma"
            )


def _lines_of_variables(path: Path, known: list[str]) -> list[Line]:
    """A header of the variables' names as line 0, and then their rows."""
    vectors = {
        name.rpartition(".")[2]: np.ravel(value).tolist()
        for name, value in read_variables(path).items()
    }
    lengths = [len(value) for name, value in vectors.items() if _column(name, known)[0] in known]
    if len(lengths) < 2 or len(set(lengths)) > 1:
        raise InputError(f"{path} needs vectors of one length, named {', '.join(known[:6])}")
    names = [name for name, value in vectors.items() if len(value) == lengths[0]]
    rows = zip(*(vectors[name] for name in names), strict=True)
    return list(enumerate([names, *([_cell(value).strip() for value in row] for row in rows)]))


def _vector(values: list[Any]) -> np.ndarray:
    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else str(value) for value in values])
    return np.array([np.nan if value is None else value for value in values], dtype=float)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ")[:1] in tuple("=+-@\t\r") else value
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    return "" if value is None else str(value)
