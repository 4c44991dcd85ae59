"""The ways in which a table's columns spell a complex value."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.formats.notation import complex_number, from_pairs, quantity, words

# The first that a heading mentions counts, so that "mag (dB)" is in decibels.
_PARTS = (
    ("rad", {"rad"}),
    ("deg", {"deg"}),
    ("angle", {"ang", "angle", "phase", "pha", "ph", "arg", "cang"}),  # in no stated unit
    ("db", {"db", "dbi", "dbm", "dbv", "dbfs", "log", "logmag", "mlog"}),
    ("re", {"re", "inphase"}),
    ("im", {"im", "quadrature"}),
    ("mag", {"mag", "magnitude", "amp", "ampl", "amplitude", "lin", "linear", "linmag", "mlin"}),
    ("mag", {"abs"}),
    ("re", {"i"}),
    ("im", {"q"}),
)
ANGLES = ("deg", "rad", "angle")
_LOSS = {"loss", "il", "atten", "attenuation"}
_SIZES = ("db", "mag", "loss")
_PAIRS = [("re", "im"), *product(_SIZES, ANGLES)]
# These words do not tell one value from another.
_FILLERS = {"part", "gain", "level", "insertion", "relative", "rel", "shift", "unwrapped", "v", "m"}
_FILLERS = _FILLERS.union(_LOSS, *(names for _, names in _PARTS))
# Nor do these, but they tell the reading from a setting that is listed beside it.
_MEASURED = {"s21", "measured", "meas", "actual"}


def part_named(heading: str) -> tuple[str | None, list[str]]:
    """``"Re(S21)"`` is the part ``"re"`` of the value that the words ``["s21"]`` name."""
    spaced = re.sub(r"dB(?:FS|[imV](?![a-z]))?", " db ", heading)
    spaced = re.sub(r"(?i)\bin.phase", "inphase", spaced)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\d)(?=[A-Za-z])", " ", spaced)
    said = words(re.sub(r"(?i)(?<![a-z])(re|im|real|imag|i|q|db|mag|phase)(?=\d)", r"\1 ", spaced))
    part = next((part for part, names in _PARTS if names.intersection(said)), None)
    if part == "db" and _LOSS.intersection(said):
        part = "loss"
    return part, [word for word in said if word not in _FILLERS]


@dataclass(frozen=True)
class Spelling:
    """One complex value: the columns that hold it, counted from 0, and the part in each."""

    name: str
    columns: tuple[int, ...]
    parts: tuple[str, ...]

    def combine(self, place: str, values: Sequence[np.ndarray]) -> ComplexArray:
        """From the numbers in its columns. NaN stays NaN, and `place` starts any message."""
        if self.parts == ("complex",):
            return values[0]
        (size, angle), (first, second) = self.parts, values
        if size == "re":
            return from_pairs("ri", first, second)
        if size == "mag" and (first < 0).any():
            raise InputError(f"{place}: a magnitude is negative; if it is in dB, head it so")
        if angle == "angle" and 0 < np.abs(np.nan_to_num(second)).max() < 6.3:
            raise InputError(
                f"{place}: the phases may be in degrees or radians; head them phase_deg or "
                "phase_rad"
            )
        # Data sheets give a loss with either sign.
        sign = -1 if size == "loss" and np.nansum(first) > 0 else 1
        degrees = np.degrees(second) if angle == "rad" else second
        found = from_pairs("ma" if size == "mag" else "db", sign * first, degrees)
        if np.isinf(found).any():
            raise InputError(f"{place}: a level of {np.nanmax(sign * first):g} dB is far too large")
        return found


def find_spellings(headings: Mapping[int, str]) -> list[Spelling]:
    """The pairs among these columns that make a complex value, from left to right."""
    columns: dict[str, dict[int, str | None]] = defaultdict(dict)
    measured = set()
    for at, heading in headings.items():
        part, said = part_named(heading)
        columns["_".join(word for word in said if word not in _MEASURED)][at] = part
        measured |= {at} if _MEASURED.intersection(said) else set()
    found: list[Spelling] = []
    for name, held in columns.items():
        for kind in (_SIZES, ANGLES):
            if any(held.get(at) in kind for at in measured):
                held = {at: part for at, part in held.items() if at in measured or part not in kind}
        if parts := next((pair for pair in _PAIRS if set(pair) <= set(held.values())), None):
            # Repeated headings give every pairing, for the caller to refuse.
            each = ([at for at in held if held[at] == part] for part in parts)
            found += [Spelling(name, pair, parts) for pair in product(*each)]
    return sorted(found, key=lambda spelling: spelling.columns)


def part_in(cell: str, part: str) -> complex | float | None:
    """The number in a cell that holds this part, or ``"complex"``. It may be NaN, or −∞ dB."""
    if cell.lower() == "nan" or (part == "db" and cell.lower() in ("-inf", "-infinity")):
        return float(cell)
    if part == "complex":
        return complex_number(cell)
    value, unit = quantity(cell) or (None, "")
    return value if unit in ("", {"loss": "db", "angle": "deg"}.get(part, part)) else None
