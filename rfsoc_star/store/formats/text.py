"""The text of a data file."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, read_text_as_saved, read_text_in_blocks

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TYPOGRAPHY = _FULL_WIDTH | str.maketrans("−–\xa0\u202f\u2009\u3000’", "--    '")
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_NUMBER = re.compile(r"\d+(?:\.(\d*))?((?:[eE][-+]?\d*)?[ij]?)")
_LINES_COMPARED = 8


def read_data_text(path: PathLike) -> str:
    """As `read_text`, in plain characters, and refused if it stops in the middle of a number."""
    text = plain_text(read_text_as_saved(path))
    _check_last_number(path, text)
    return text


def read_data_blocks(path: PathLike) -> Iterator[tuple[int, str]]:
    """As `read_data_text`, in blocks of whole lines, each after the count of the lines above it."""
    above = 0
    for text in map(plain_text, read_text_in_blocks(path)):
        _check_last_number(path, text, above)
        yield above, text if text.endswith("\n") else text + "\n"
        above += text.count("\n")


def plain_text(text: str) -> str:
    """Without the typography and code fences that come with pasting."""
    text = text if text.isascii() else text.translate(_TYPOGRAPHY)
    return _CODE_FENCE.sub("", text) if "```" in text else text


def _check_last_number(path: PathLike, text: str, above: int = 0) -> None:
    """With no line break after it, only its likeness to the others shows that it is whole."""
    if not (text[-1:].isdigit() or text.endswith(".")):
        return
    lines = [line[-200:] for line in text.rsplit("\n", _LINES_COMPARED + 1)[-_LINES_COMPARED - 1 :]]
    if not any(re.search(r"\d\.\d", line) for line in lines):
        lines = [line.replace(",", ".") for line in lines]
    *earlier, own = (
        [(len(decimals), len(tail)) for decimals, tail in _NUMBER.findall(line)] for line in lines
    )
    # Shapes are (decimals, length of the exponent). A header has no decimals.
    earlier = [shapes for shapes in earlier if any(decimals for decimals, _ in shapes)]
    column = [shapes[-1] for shapes in earlier if len(shapes) >= min(len(own), 2)][-3:]
    others = [shape for shape in column if shape[0]]
    if len(others) < 2 and (others or not column):
        others += [shape for shape in own[-4:-1] if shape[0]]
    if not own or not others:
        return
    shortest = min(map(sum, others))
    is_fixed, is_short = len(set(others)) == 1 < len(others), sum(own[-1]) < shortest
    last = above + text.count("\n") + 1
    message = (
        f"{path}, line {last}: the file may be cut short in its last number. "
        "If it is whole, end the line with a line break"
    )
    if is_short and is_fixed and shortest >= 4:
        raise InputError(message)
    # Typed numbers are short and uneven. Long uneven ones are a program's, and show nothing.
    if (is_short and (is_fixed or shortest >= 3)) or (shortest >= 8 and not is_fixed):
        warnings.warn(message, stacklevel=2)
