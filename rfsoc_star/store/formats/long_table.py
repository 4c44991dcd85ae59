"""A table of numbers that may run to millions of rows, read a block at a time into arrays."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike
from rfsoc_star.store.formats.cells import (
    HEAD_LINES,
    Line,
    find_separator,
    split_lines,
    units_row,
    with_units,
    without_total,
)
from rfsoc_star.store.formats.notation import is_complex, quantity
from rfsoc_star.store.formats.phasors import Spelling, find_spellings, part_in, part_named
from rfsoc_star.store.formats.text import read_data_blocks

_MAX_NUMBERS = 4 * MAX_ENTRIES
_EMPTY_ROW = re.compile(r"^[,;]+$", re.MULTILINE)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
_TITLE = re.compile(r"^[^\W\d]|[^\W\d]{2}|\d+([-/:.])\d+\1\d\d")


@dataclass(frozen=True, eq=False)
class LongTable:
    """The columns that hold numbers, each float or complex, with NaN for an empty cell.

    A column of text is left out. With no header, every heading is ``""``.
    """

    path: Path
    headings: list[str]
    columns: list[np.ndarray]

    def spellings(self) -> list[Spelling]:
        """Each complex value: a column of cells like ``1+2i``, or a pair that the header names."""
        whole = [at for at, column in enumerate(self.columns) if column.dtype.kind == "c"]
        found = find_spellings({at: h for at, h in enumerate(self.headings) if at not in whole})
        if len({at for each in found for at in each.columns}) < 2 * len(found):
            raise InputError(f"{self.path} has two columns for the same part; name them apart")
        found += [Spelling(self.headings[at], (at,), ("complex",)) for at in whole]
        return sorted(found, key=lambda spelling: spelling.columns)

    def phasors(self, spelling: Spelling) -> ComplexArray:
        return spelling.combine(str(self.path), [self.columns[at] for at in spelling.columns])


def read_long_table(path: PathLike) -> LongTable:
    """Read a table in any of the forms that `read_rows` takes, whatever its headings."""
    path = Path(path)
    blocks = read_data_blocks(path)
    _, head = next(blocks)
    layout, start = _find_layout(path, head)
    *top, body = head.split("\n", start)
    while top and _EMPTY_ROW.fullmatch(top[-1]):
        body, start = f"{top.pop()}\n{body}", start - 1
    pieces: list[list[np.ndarray]] = [[] for _ in layout.parts]
    count = 0
    for above, text in chain([(start, body)], blocks):
        block = layout.parse_plain(text) or layout.parse(text, above)
        if (count := count + len(block) * len(block[0])) > _MAX_NUMBERS:
            raise InputError(f"{path} holds more than {_MAX_NUMBERS} numbers, which is the limit")
        for held, column in zip(pieces, block, strict=True):
            held.append(column)
    columns = [np.concatenate(pieces.pop(0)) for _ in layout.parts]
    return LongTable(path, [layout.headings[at] for at in layout.parts], columns)


@dataclass(frozen=True)
class _Layout:
    """`parts` has each column of numbers, and what it holds as `part_in` names it."""

    path: Path
    separator: str
    header: list[str]
    headings: list[str]
    parts: dict[int, str]

    def parse_plain(self, text: str) -> list[np.ndarray] | None:
        """As `parse`, and many times quicker, if every line is bare numbers as programs write."""
        if "_" in text:  # Python would read 1_0 as ten
            return None
        separator, lines = self.separator, text.count("\n")
        if separator != ",":
            text = text.replace(",", ".")
        if "complex" in self.parts.values():
            text = text.replace("i", "j").replace("+-", "-")
            text = text if separator == " " else text.replace(" ", "")
        # Each line ends in a cell of its own, which shows that all are of one length.
        marked = text.replace(f"{separator}\n", "\n").replace("\n", f"{separator}${separator}")
        cells = marked.split(separator.strip(" ") or None)
        step = len(self.headings) + 1
        if cells[step - 1 :: step] != ["$"] * lines:
            return None
        with suppress(ValueError):
            kinds = {at: complex if part == "complex" else float for at, part in self.parts.items()}
            found = [np.fromiter(map(t, cells[at::step]), t, lines) for at, t in kinds.items()]
            return None if any(np.isinf(column).any() for column in found) else found
        return None

    def parse(self, text: str, above: int) -> list[np.ndarray]:
        if empty := _EMPTY_ROW.search(text.rstrip(",;\n")):
            line = above + text.count("\n", 0, empty.start()) + 1
            warnings.warn(
                f"{self.path}, line {line}: rows of empty cells are passed over; write NaN in "
                "those that stand for missing samples",
                stacklevel=2,
            )
        lines = split_lines(self.path, text, self.separator, above=above)
        rows = without_total([line for line in lines if line[1] != self.header])
        table = np.array([self._row(*row) for row in rows], complex).reshape(-1, len(self.parts))
        return [
            column if part == "complex" else column.real
            for column, part in zip(table.T, self.parts.values(), strict=True)
        ]

    def _row(self, line: int, cells: list[str]) -> list[complex | float]:
        place = f"{self.path}, line {line}"
        if not max(self.parts) < len(cells) <= len(self.headings):
            raise InputError(f"{place}: {len(cells)} cells under {len(self.headings)} columns")
        values = []
        for at, part in self.parts.items():
            if (value := part_in(cells[at] or "nan", part)) is None:
                name = self.headings[at][:40] or f"column {at + 1}"
                raise InputError(f"{place}: {name} is {cells[at][:40]!r}, not a number")
            values.append(value)
        return values


def _find_layout(path: Path, head: str) -> tuple[_Layout, int]:
    """Also the number of lines above the data."""
    separator = find_separator(head, _names_a_value)
    if separator == "," and _is_one_column_of_decimal_commas(head):
        separator = ";"
    lines = list(islice(split_lines(path, head, separator, _names_a_value), HEAD_LINES))
    named = next((i + 1 for i, (_, cells) in enumerate(lines) if _names_a_value(cells)), 0)
    shapes = [tuple(at for at, cell in enumerate(cells) if _is_number(cell)) for _, cells in lines]
    # Settings above the data may hold numbers too, but not in the same columns as most lines.
    usual = Counter(filter(None, reversed(shapes[named:]))).most_common(1)
    if not usual:
        raise InputError(f"{path} has no rows of numbers")
    numeric = usual[0][0]
    first = shapes.index(numeric, named)
    width = len(lines[first][1])
    # A damaged first row is to be refused, and not passed over as a title.
    while first > named and _was_data(lines[first - 1][1], shapes[first - 1], bool(named)):
        first -= 1
    if first == 1 and shapes[0] and len(lines[0][1]) == width and lines[0][1][0]:
        warnings.warn(f"{path}, line {lines[0][0]} is taken as a title, not data", stacklevel=3)
    rows = [cells for _, cells in lines[first:]]
    header, headings = _headings(lines[:first], named, width)
    for each in find_spellings(dict(enumerate(headings))):
        if len(lacking := set(each.columns) - set(numeric)) == 1:
            raise InputError(f"{path} has no numbers under {headings[lacking.pop()][:40]}")
    parts = {
        at: "complex"
        if any(is_complex(cell) for cells in rows for cell in cells[at : at + 1])
        else part_named(headings[at])[0] or ""
        for at in numeric
    }
    return _Layout(path, separator, header, headings, parts), lines[first][0] - 1


def _was_data(cells: list[str], numeric: tuple[int, ...], is_under_header: bool) -> bool:
    """Whether a line just above the data is a damaged row. A title has words or a date."""
    if cells == ["", *map(str, range(len(cells) - 1))]:  # the header that pandas makes up
        return False
    if numeric and (is_under_header or numeric[0] == 0):
        return True
    text = _SPREADSHEET_ERROR.sub("0", ",".join(cells))
    return bool(re.search(r"\d", text)) and not _TITLE.search(text)


def _headings(above: list[Line], named: int, width: int) -> tuple[list[str], list[str]]:
    """The header's own cells, and a heading with its unit for each of at least `width` columns."""
    rows = [cells for _, cells in above]
    units = units_row(rows[-1]) if len(rows) > 1 and len(rows[-2]) >= width else None
    header = rows[-2] if units else rows[named - 1] if named else rows[-1] if rows else []
    if not named and (len(header) != width or any(map(_is_number, header))):
        header = []
    return header, with_units([*header, *[""] * (width - len(header))], units)


def _names_a_value(cells: list[str]) -> bool:
    return not any(map(_is_number, cells)) and bool(find_spellings(dict(enumerate(cells))))


def _is_number(cell: str) -> bool:
    return bool(quantity(cell)) or is_complex(cell) or cell.lower().lstrip("-") in ("nan", "inf")


def _is_one_column_of_decimal_commas(head: str) -> bool:
    """No program writes the pair of integers 0 and 25 as ``0,025``."""
    rows = re.findall(r"(?m)^ *[-+]?\d.*", head[: 2**14])[:-1]
    return any(re.search(r",0\d", row) for row in rows) and all(
        re.fullmatch(r" *[-+]?\d+(,\d+([eE][-+]?\d+)?)? *", row) for row in rows
    )
