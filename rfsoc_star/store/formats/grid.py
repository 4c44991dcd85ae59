"""A regular array's positions as a few words, which stand wherever a positions file would."""

from __future__ import annotations

import re

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.errors import InputError
from rfsoc_star.units import MAX_PORTS, parse_length

_NAME = re.compile(r"grid (\d+[x×]\d+) +(\S.*)")


def grid_name(shape: str, spacing: str) -> str:
    """``"grid 5x8 62.5mm"``, from the rows by columns and the spacing as a person typed them."""
    counts = re.fullmatch(r"\s*([0-9]{1,5})\s*[x×]\s*([0-9]{1,5})\s*", shape.lower())
    if not counts:
        raise InputError(f"{shape!r} is not rows by columns such as 5x8, or 1x8 for a line")
    _spacings_m(spacing)
    return f"grid {counts[1]}x{counts[2]} {''.join(spacing.split())}"


def is_grid_name(source: object) -> bool:
    """A file called ``grid 5x8 old.csv`` is not one."""
    named = _NAME.fullmatch(source) if isinstance(source, str) else None
    return named is not None and not re.search(r"\.[a-z]|[/\\]", named[2], re.IGNORECASE)


def read_grid(name: str) -> Geometry:
    """The positions of ``"grid 5x8 62.5mm"``. A second spacing, after a comma, is along y."""
    _, shape, spacing = name.split(maxsplit=2)
    rows, columns = map(int, re.split("[x×]", shape))
    if not 1 <= rows * columns <= MAX_PORTS:
        raise InputError(f"a grid needs 1 to {MAX_PORTS} elements, not {rows} × {columns}")
    return Geometry.grid(rows, columns, *_spacings_m(spacing))


def _spacings_m(text: str) -> list[float]:
    """Each has its own unit, so a decimal comma cannot pass for two lengths."""
    try:
        lengths_m = [parse_length(part) for part in text.split(",")]
    except InputError:
        lengths_m = []
    if len(lengths_m) not in (1, 2) or not all(lengths_m):
        raise InputError(
            f"the spacing {text!r} must be a length with its unit (m, cm, mm or in), such as "
            "62.5mm, or one along x and one along y, such as 62.5mm,70mm"
        )
    return lengths_m
