"""How a value lies in a group of a run file, as data that the one reader and writer follow."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

ANY_SHAPE = "..."
"""In place of axes, for an array that keeps the shape in which a user gave it."""

Fields = Mapping[str, Any]
_UNITS = {"hz": "Hz", "db": "dB", "dbm": "dBm", "deg": "degree", "m": "m", "s": "s", "ohm": "ohm"}


@dataclass(frozen=True)
class Layout:
    """Names are spelled out, not taken from a class, so that no new field changes the format.

    A field that is None or an empty tuple is not written. One that is not in the file is not
    passed to `build`, so a default there is how older files stay readable.

    Attributes
    ----------
    build : makes the value from the fields that were read, as keywords.
    datasets : for each set of axes, the names of the fields that have them.
    groups : the fields that have layouts of their own.
    attributes : the fields that are stored as attributes.
    fields : gives a value's fields, by name.
    derived : fields that are written for other programs' sake, and never read.
    inherits : fields that the run stores once for all: ``geometry`` or ``origin``.
    later : fields that earlier releases did not write, which so do not help to recognise a group.
    """

    build: Callable[..., Any]
    datasets: Mapping[str, str] = field(default_factory=dict)
    groups: Mapping[str, AnyLayout] = field(default_factory=dict)
    attributes: str = ""
    fields: Callable[[Any], Fields] = vars
    derived: str = ""
    inherits: str = ""
    later: str = ""

    @property
    def axes_of(self) -> dict[str, str]:
        return {name: axes for axes, names in self.datasets.items() for name in names.split()}


@dataclass(frozen=True)
class ByName:
    """A dict with any keys: attributes whose values are of a type, or groups of a layout."""

    each: type | Layout


class Grids:
    """Grids by name: a group for each, with a dataset for each variable, which names its axes."""


AnyLayout = Layout | ByName | Grids


def unit_of(name: str) -> str | None:
    """The one that ends a field's name."""
    stem, _, suffix = name.rpartition("_")
    return _UNITS.get(suffix) if stem else None


def as_columns(rows: Sequence[Any], names: Iterable[str]) -> dict[str, list[Any]]:
    """The fields of several records, as one list for each name."""
    return {name: [getattr(row, name) for row in rows] for name in names}


def as_rows(columns: Fields) -> list[dict[str, Any]]:
    """The inverse of `as_columns`, with plain numbers where a row has only one."""
    lists = [each.tolist() if getattr(each, "ndim", 0) == 1 else each for each in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
