"""CSV tables as spreadsheets and people write them."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, read_text, write_text
from rfsoc_star.units import MAX_PORTS

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_COMMENT = re.compile(r"[!%]|#(?![A-Z/0]+[!?]$|N/A$)")  # #DIV/0! and its kin are damaged data
_MAX_TITLE_ROWS = 30


@dataclass(frozen=True)
class Row:
    """One line of data. Its errors name the file, the line and the column."""

    path: Path
    line: int
    cells: Mapping[str, str]
    has_header: bool = True

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        cell = self.text(column)
        if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
            raise self.error(f"{column} is {repr(cell[:40]) if cell else 'empty'}, not a number")
        return value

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


def read_rows(
    path: PathLike,
    columns: Sequence[str],
    *,
    optional: Sequence[str] = (),
    also: Sequence[str] = (),
    numbers: int = 2,
) -> list[Row]:
    """Read a table that has `columns`, and perhaps the `optional` ones after them.

    The header may lie under a title, in any order and letter case, or be left out. With `also`,
    the names of other known columns, the caller checks which are present. A row of data holds at
    least this many `numbers`.
    """
    path, known = Path(path), [*columns, *optional, *also]
    lines = _split(path, known, numbers)
    header = next((i for i, (_, cells) in enumerate(lines) if _is_header(cells, known)), None)
    if header is None:
        start = next(
            (i for i, (_, cells) in enumerate(lines) if _is_data(cells, numbers)), len(lines)
        )
        if start < len(lines) and start and len(lines[start - 1][1]) > 1 and lines[start - 1][1][1]:
            found = ",".join(lines[start - 1][1])[:80]
            raise InputError(f"{path} has the columns {found}; expected {','.join(columns)}")
        names = [*columns, *optional]
    else:
        start, names = header + 1, [_column_name(cell) for cell in lines[header][1]]
        for name in known:
            if names.count(name) > 1:
                raise InputError(f"{path}, line {lines[header][0]}: two columns are named {name}")
        if not also and (missing := [name for name in columns if name not in names]):
            raise InputError(f"{path} has no column {missing[0]}; expected {','.join(columns)}")

    rows = []
    for line, cells in lines[start:]:
        if [_column_name(cell) for cell in cells] == names:
            continue
        named = dict(zip_longest(names, cells[: len(names)], fillvalue=""))
        rows.append(Row(path, line, named, header is not None))
        if any(cells[len(names) :]):
            raise rows[-1].error(
                f"{len(cells)} cells under {len(names)} columns; with decimal commas, "
                "separate the cells by semicolons"
            )
    if not rows:
        raise InputError(f"{path} has no rows of data; expected {','.join(columns)}")
    return rows


def write_rows(path: PathLike, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Floats keep every digit, and text never becomes a spreadsheet formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows([_cell(value) for value in row] for row in [columns, *rows])
    write_text(path, buffer.getvalue())


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ")[:1] in tuple("=+-@\t\r") else value
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    return "" if value is None else str(value)


def _split(path: Path, known: list[str], numbers: int) -> list[tuple[int, list[str]]]:
    """The cells of each line that holds any, under the separator that suits the file best."""
    text = read_text(path).replace("−", "-").replace("\xa0", " ")
    head = text.split("\n", 2 * _MAX_TITLE_ROWS)[: 2 * _MAX_TITLE_ROWS]

    def cells_of(lines: Iterable[str], separator: str) -> Iterable[tuple[int, list[str]]]:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells[:1] in (["#"], ["%"]) and _is_header(cells[1:], known):
                del cells[0]
            if cells and (not _COMMENT.match(cells[0]) or _is_header(cells, known)):
                yield reader.line_num, cells

    def fit(separator: str) -> tuple[bool, int]:
        rows = [cells for _, cells in cells_of(head, separator)]
        clean = [cells for cells in rows if not re.search(r"[;\t|]|\d +[-+\d]", "x".join(cells))]
        return any(_is_header(cells, known) for cells in rows), sum(
            _is_data(cells, numbers) for cells in clean
        )

    try:
        return list(cells_of(io.StringIO(text), max(";\t|, ", key=fit)))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV table: {error}") from None


def _column_name(cell: str) -> str:
    """``"X (mm)"`` and ``"# x_mm"`` are both ``x_mm``."""
    return "_".join(re.findall(r"[a-z0-9]+", cell.lower()))


def _is_header(cells: list[str], known: list[str]) -> bool:
    return sum(_column_name(cell) in known for cell in cells) >= max(2, len(cells) / 3)


def _is_data(cells: list[str], numbers: int) -> bool:
    return len(cells) > 1 and sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= numbers
