"""Read a table with named columns, as spreadsheets and people write it, or from MATLAB or NumPy."""

from __future__ import annotations

import cmath
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.cells import (
    HEAD_LINES,
    Line,
    is_data,
    split_table,
    units_row,
    with_units,
    without_total,
)
from rfsoc_star.store.formats.csv_rows import as_cell
from rfsoc_star.store.formats.notation import ANY_UNIT, UNITS, is_complex, quantity, words
from rfsoc_star.store.formats.phasors import ANGLES, Spelling, find_spellings, part_in
from rfsoc_star.store.formats.text import read_data_text
from rfsoc_star.store.formats.variables import holds_variables, read_variables
from rfsoc_star.units import MAX_PORTS

# A data sheet lists such pairs beside the value itself.
_NOT_THE_VALUE = re.compile(r"err|nominal|ideal|target|expected|rms|std|return|s11|s22|^set|state")


@dataclass(frozen=True)
class Row:
    """One line of data. Its errors name the file, the line and the column.

    A column's name ends in the unit that `number` gives. `units` holds the file's own, where the
    header has another, or ``""`` where it has none. `is_polar` says that the file gave ``re``
    and ``im`` as a magnitude and a phase.
    """

    path: Path
    line: int
    cells: Mapping[str, str]
    has_header: bool = True
    units: Mapping[str, str] = field(default_factory=dict)
    is_polar: bool = False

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

    The columns ``re`` and ``im`` stand for a complex value in any spelling that `phasors` knows.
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
    header = _find_header(lines[:HEAD_LINES], known, numbers)
    units: dict[str, str] = {}
    headings: list[str] = []
    expected = ",".join(columns) + " (or, for re,im, gain_db,phase_deg)" * ("re" in columns)
    if header is None:
        start = next((i for i, line in enumerate(lines) if is_data(line[1], numbers)), len(lines))
        if start < len(lines) and start and len(lines[start - 1][1]) > 1 and lines[start - 1][1][1]:
            found = ",".join(lines[start - 1][1])[:80]
            raise InputError(f"{path} has the columns {found}; expected {expected}")
        names, body = [*columns, *optional], lines[start:]
        if "re" in names and names.index("re") in _complex_columns(body):
            names[names.index("re") : names.index("im") + 1] = ["value"]
    else:
        body = [line for line in lines[header + 1 :] if line[1] != lines[header][1]]
        below = units_row(body[0][1]) if body else None
        names, units = _headings(path, lines[header], below or [], known)
        headings, body = with_units(lines[header][1], below), body[1:] if below else body
    spelling = _spelling(path, names, headings, body, known)
    present = [*names, *(("re", "im") if spelling else ())]
    if not also and (missing := [name for name in columns if name not in present]):
        raise InputError(f"{path} has no column {missing[0]}; expected {expected}")
    if not (body := without_total(body)):
        raise InputError(f"{path} has no rows of data; expected {expected}")
    _refuse_mixed_marks(path, body)

    if spelling:
        names = [f"#{at}" if at in spelling.columns else name for at, name in enumerate(names)]
    rows = []
    for line, cells in body:
        named = dict(zip_longest(names, cells[: len(names)], fillvalue=""))
        rows.append(Row(path, line, named, header is not None, units))
        if any(cells[len(names) :]):
            raise rows[-1].error(
                f"{len(cells)} cells under {len(names)} columns; with decimal commas, "
                "separate the cells by semicolons"
            )
    return _with_re_and_im(rows, spelling, headings) if spelling else rows


def read_lines(path: Path, known: list[str], numbers: int = 2) -> list[Line]:
    """The cells of each line that holds any, under the separator that suits the file best."""
    if holds_variables(path):
        return _lines_of_variables(path, known)
    text = read_data_text(path)
    return split_table(path, text, lambda cells: bool(_count_named(cells, known)), numbers)


def _find_header(lines: list[Line], known: list[str], numbers: int) -> int | None:
    """A title may pass for a header, so the line above the data that names most columns is it."""
    rows = [cells for _, cells in lines]
    counts: list[int] = []
    for cells, below in pairwise([*rows, []]):
        count = _count_named(cells, known)
        if not count and any(counts) and is_data(cells, numbers):
            break
        if not count and not is_data(cells, numbers):
            count = _count_named(with_units(cells, units_row(below)), known, below)
        counts.append(count)
    return counts.index(max(counts)) if any(counts) else None


def _count_named(cells: list[str], known: list[str], below: Sequence[str] = ()) -> int:
    """How many of the known columns this line heads, or 0 if they are too few for a header."""
    texts = {at: cell for at, cell in enumerate(cells) if not re.match(r"[-+.]*\d", cell)}
    others = {at: cell for at, cell in texts.items() if _column(cell, known)[0] not in known}
    count = len(texts) - len(others)
    if "re" in known:
        count += len({at for each in find_spellings(others) for at in each.columns})
        count += any(is_complex(cell) for at, cell in enumerate(below) if at in others)
    return count if count >= max(2, len(cells) / 3) else 0


def _complex_columns(body: list[Line]) -> set[int]:
    return {at for _, row in body[:HEAD_LINES] for at, cell in enumerate(row) if is_complex(cell)}


def _spelling(
    path: Path, names: list[str], headings: list[str], body: list[Line], known: list[str]
) -> Spelling | None:
    """How the table gives its complex value, if it has one and that is not as ``re`` and ``im``."""
    if "re" not in known or {"re", "im"} <= set(names):
        return None
    whole = [at for at in sorted(_complex_columns(body)) if at < len(names)]
    free = [at for at, name in enumerate(names) if name not in known or name in ("re", "im")]
    found = [Spelling(names[at], (at,), ("complex",)) for at in whole if at in free]
    found = found or find_spellings({at: headings[at] for at in free if headings})
    found = [each for each in found if not _NOT_THE_VALUE.search(each.name)]
    found = [each for each in found if each.name != "s12"] or found  # beside S21, the way back
    if len(found) > 1:
        first, second = (" and ".join(headings[at][:40] for at in s.columns) for s in found[:2])
        raise InputError(f"{path} has a value in {first}, and another in {second}; keep one")
    return found[0] if found else None


def _with_re_and_im(rows: list[Row], spelling: Spelling, headings: list[str]) -> list[Row]:
    """The rows with those two cells in place of the value's own, and empty if those all are."""
    keys = [f"#{at}" for at in spelling.columns]
    table = []
    for row in rows:
        cells = ["nan" if row.lacks(*keys) else row.text(key) for key in keys]
        table.append(list(map(part_in, cells, spelling.parts)))
        if None in table[-1]:
            at = table[-1].index(None)
            name = headings[spelling.columns[at]][:40] if headings else "the value"
            said = repr(cells[at][:40]) if cells[at] else "empty"
            raise row.error(f"{name} is {said}, not a number")
    values = spelling.combine(str(rows[0].path), list(np.array(table).T))
    respelled = []
    for row, value in zip(rows, values.tolist(), strict=True):
        parts = ("", "") if cmath.isnan(value) else (repr(value.real), repr(value.imag))
        kept = {name: cell for name, cell in row.cells.items() if name not in keys}
        kept["re"], kept["im"] = parts
        respelled.append(replace(row, cells=kept, is_polar=spelling.parts[-1] in ANGLES))
    return respelled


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
        if name in known and under in ANY_UNIT and implied not in ("", under):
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
            if not unit or unit in ANY_UNIT:
                return name, unit
    return plain, _unit_of(plain)


def _unit_of(column: str) -> str:
    stem, _, unit = column.rpartition("_")
    return unit if stem and unit in UNITS else ""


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
    listed = list(vectors)
    used = [name for name in listed if _column(name, known)[0] in known]
    if "re" in known and not {"re", "im"} <= set(used):
        used += [listed[at] for s in find_spellings(dict(enumerate(listed))) for at in s.columns]
        used += [name for name, value in vectors.items() if np.iscomplexobj(value)]
    lengths = [len(vectors[name]) for name in used]
    if len(lengths) < 2 or len(set(lengths)) > 1:
        raise InputError(f"{path} needs vectors of one length, named {', '.join(known[:6])}")
    names = [name for name, value in vectors.items() if len(value) == lengths[0]]
    rows = zip(*(vectors[name] for name in names), strict=True)
    return list(enumerate([names, *([as_cell(value).strip() for value in row] for row in rows)]))
