"""CST's export of a far-field plot as text: two components, each as a magnitude and a phase."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import read_head
from rfsoc_star.store.formats.far_fields import FarField
from rfsoc_star.store.formats.long_table import LongTable, read_long_table
from rfsoc_star.store.formats.notation import UNITS, real_number

_HEADER = re.compile(r"^.*\[deg\.?\].*Abs ?\(.*Phase ?\(", re.IGNORECASE | re.MULTILINE)
_ROOT_HALF = np.sqrt(0.5)
# Each pair of components but θ and φ, and their x and y parts in Ludwig's third definition.
_BASES = {
    ("horiz", "vert"): [[1, 0], [0, 1]],
    ("cross", "copol"): [[1, 0], [0, 1]],
    ("left", "right"): [[_ROOT_HALF, 1j * _ROOT_HALF], [_ROOT_HALF, -1j * _ROOT_HALF]],
}


def is_cst_text(path: Path) -> bool:
    return path.is_file() and bool(_HEADER.search(read_head(path)))


def read_cst_text(path: Path, near_hz: float | None = None) -> Iterator[FarField]:
    """Only its name, as in ``farfield (f=2.4) [1].txt``, has the frequency, in the project's own
    unit. That is taken to be the unit that brings it closest to `near_hz`, or else GHz."""
    table = read_long_table(path)
    names = [re.sub(r"\s", "", heading.lower()) for heading in table.headings]
    axes = [name.partition("[")[0] for name in names[:2]]
    if sorted(axes) != ["phi", "theta"]:
        raise InputError(f"{path} is not over θ and φ; export it in spherical coordinates")
    if np.isnan(table.columns).any():
        raise InputError(f"{path} has an empty cell, or one that is not a number")
    theta_deg, phi_deg = (table.columns[axes.index(axis)] for axis in ("theta", "phi"))
    found = _components(table, names)
    pair = next((p for p in [("theta", "phi"), *_BASES] if set(p) <= set(found)), None)
    if pair is None:
        raise InputError(
            f"{path} has the components {', '.join(found) or 'of no known kind'}; export Theta "
            "and Phi, each with its phase"
        )
    volts = np.column_stack([found[name] for name in pair])
    if pair in _BASES:
        x, y = (volts @ np.array(_BASES[pair])).T
        cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
        volts = np.column_stack([cos * x + sin * y, cos * y - sin * x])
    yield FarField(np.column_stack([theta_deg, phi_deg]), volts, _frequency(path, near_hz))


def _components(table: LongTable, names: list[str]) -> dict[str, ComplexArray]:
    """Each one's field, up to a factor. The third column is the total, and says of what."""
    plotted = next(name for name in names if name.startswith("abs("))
    if "rcs" in plotted:
        raise InputError(f"{table.path} is a scattered field (RCS), not an antenna's")
    if re.match(r"abs\((dir|gain)", plotted):
        warnings.warn(
            f"the far fields in {table.path.parent} are directivity or gain, which hide the ports' "
            "unequal mismatch; export realized gain or the E-field",
            stacklevel=2,
        )
    is_power = not re.match(r"abs\([eh]\b", plotted)
    # Of the units, only dB matters here, and some would pass for part of a component's name.
    plain = [re.sub(r"\[.*", " dB" * ("db" in name.partition("[")[2]), name) for name in names]
    table = replace(table, headings=["", "", *(n.replace("phase", "deg") for n in plain[2:])])
    found = {}
    for spelling in table.spellings():
        field = table.phasors(spelling)
        if is_power and spelling.parts[0] == "mag":
            field = np.sqrt(np.abs(field)) * np.exp(1j * np.angle(field))
        found[re.sub("^(horiz|vert|copol|cross).*", r"\1", spelling.name)] = field
    return found


def _frequency(path: Path, near_hz: float | None) -> float | None:
    named = re.search(r"(?i)(?<![a-z])f ?= ?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)", path.name)
    if not (value := named and real_number(named[1])):
        return None
    if near_hz is None:
        return value * 1e9
    return min(
        (value * unit for unit in UNITS["hz"].values()), key=lambda f: abs(np.log(f / near_hz))
    )
