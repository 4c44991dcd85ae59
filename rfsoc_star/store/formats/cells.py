"""How the text of any table falls into cells: its separator, its comments and its header."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from rfsoc_star.errors import InputError
from rfsoc_star.store.formats.notation import ANY_UNIT, is_complex, quantity, words

Line = tuple[int, list[str]]  # its number in the file, and its cells
HeaderTest = Callable[[list[str]], bool]
HEAD_LINES = 200  # of a table, in which its header and its first numbers are looked for

_HEAD_CHARACTERS = 2**16
_SEPARATORS = ";\t|, "  # of those that suit a file equally well, the first is taken
_COMMENT = re.compile(r"[!%]|//|#(?![A-Z/0]+[!?]$|N/A$)")  # #DIV/0! and its kin are damaged data
_RULE = re.compile(r"[-=_:+ ]*[-=_]{3}[-=_:+ ]*")
_SEVERAL_CELLS = re.compile(r"[;\t|]|\d +[-+\d]")
_SPACED_SIGN = re.compile(r"(?<=\d) +([-+]) *(?=[\d.,]+(e[-+]?\d+)?\*?[ij])", re.IGNORECASE)


def no_header(_: list[str]) -> bool:
    return False


def split_table(
    path: Path, text: str, is_header: HeaderTest = no_header, numbers: int = 2
) -> list[Line]:
    """The lines of a table, under the separator that suits it best.

    `is_header` knows the format's own headings. A row of data holds at least this many `numbers`.
    """
    return list(split_lines(path, text, find_separator(text, is_header, numbers), is_header))


def split_head(text: str, is_header: HeaderTest = no_header) -> list[Line]:
    """The first lines of what may not be a table at all, to tell its format by."""
    return _head(text, find_separator(text, is_header), is_header)


def find_separator(text: str, is_header: HeaderTest = no_header, numbers: int = 2) -> str:
    """The one that shows a header, and then the most rows of numbers."""

    def fit(separator: str) -> tuple[bool, int, int]:
        rows = [cells for _, cells in _head(text, separator, is_header)]
        split = [
            cells
            for cells in rows
            if not any(_SEVERAL_CELLS.search(cell) and not is_complex(cell) for cell in cells)
        ]
        counts = (sum(is_data(cells, least) for cells in split) for least in (numbers, 1))
        return any(map(is_header, rows)), next(counts), next(counts)

    return max(_SEPARATORS, key=fit)


def _head(text: str, separator: str, is_header: HeaderTest) -> list[Line]:
    lines = split_lines(Path(), text[:_HEAD_CHARACTERS], separator, is_header)
    return list(islice(lines, HEAD_LINES))


def split_lines(
    path: Path, text: str, separator: str, is_header: HeaderTest = no_header, above: int = 0
) -> Iterator[Line]:
    """Each line that holds anything, without the empty cells at its end.

    Comments are left out, but for one that is a header. `above` lines of the file precede `text`.
    """
    if separator == " ":
        text = _SPACED_SIGN.sub(r"\1", text)  # 1 + 2i, as MATLAB displays it
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = _rejoined([cell.strip() for cell in row], separator)
            while cells and not cells[-1]:
                cells.pop()
            if cells and _COMMENT.match(cells[0]):
                first = cells[0].lstrip("#%!/ ")
                # Before a comma, a lone # heads a column of row numbers.
                cells = [first, *cells[1:]] if first or separator not in " \t" else cells[1:]
                cells = cells if is_header(cells) else []
            if not all(_RULE.fullmatch(cell) for cell in cells if cell):
                yield above + reader.line_num, cells
    except csv.Error as error:
        line = above + reader.line_num
        raise InputError(f"{path}, line {line}: not a CSV table: {error}") from None


def _rejoined(cells: list[str], separator: str) -> list[str]:
    """Unquoted, ``S(2,1)`` falls apart at its comma, and ``Freq [GHz]`` at its space."""
    if separator not in ", " or not re.search(r"[(\[]", "".join(cells)):
        return cells
    joined: list[str] = []
    depth = 0
    for cell in cells:
        is_unit = separator == " " and re.match(r"[(\[]\D*$", cell)
        if depth > 0 or (is_unit and joined and joined[-1][:1].isalpha()):
            joined[-1] += separator + cell
        else:
            joined.append(cell)
        depth = max(0, depth + sum(map(cell.count, "([")) - sum(map(cell.count, ")]")))
    return joined[:-1] + joined[-1].split(separator) if depth else joined  # it was never closed


def is_data(cells: list[str], numbers: int = 2) -> bool:
    """Whether a line holds this many numbers. A complex one counts as two."""
    if any(map(is_complex, cells)):
        return True
    found = (cell for cell in cells if quantity(cell))
    return len(cells) > 1 and len(list(islice(found, numbers))) == numbers


def units_row(cells: list[str]) -> list[str] | None:
    """Each column's unit, if this line below a header holds units and no number."""
    if any(re.search(r"\d", cell) for cell in cells):
        return None
    units = ["_".join(words(cell)) for cell in cells]
    bracketed = all(cell[0] in "[(-" for cell in cells if cell)
    return units if bracketed or ANY_UNIT.intersection(units) else None


def with_units(headings: list[str], units: list[str] | None) -> list[str]:
    """The headings, each followed by the unit that stands below it."""
    below = [*(units or []), *[""] * len(headings)]
    return [f"{heading} {unit}".strip() for heading, unit in zip(headings, below, strict=False)]


def without_total(rows: list[Line]) -> list[Line]:
    """Without a spreadsheet's summary below the data."""
    summaries = (["total"], ["totals"], ["sum"], ["mean"], ["average"])
    return rows[:-1] if rows and words(rows[-1][1][0])[:1] in summaries else rows
