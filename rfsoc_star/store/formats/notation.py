"""Numbers, units and port names as instruments, spreadsheets and people spell them."""

from __future__ import annotations

import cmath
import math
import re
from collections.abc import Sequence

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray

# Each unit that names a column here, and the size in it of the others that a file may use.
UNITS: dict[str, dict[str, float]] = {
    "m": {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "mil": 2.54e-5, "ft": 0.3048},
    "hz": {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12},
    "deg": {"deg": 1, "rad": 180 / math.pi},
    "db": {"db": 1},
    "ohm": {"ohm": 1},
}
ANY_UNIT = {unit for family in UNITS.values() for unit in family} | {"lambda", "wavelengths"}
_SYNONYMS = {
    "metre": "m", "meter": "m", "centimetre": "cm", "centimeter": "cm", "millimetre": "mm",
    "millimeter": "mm", "inch": "in", "inche": "in", "degree": "deg", "radian": "rad",
    "hertz": "hz", "ohm": "ohm", "mil": "mil", "frequency": "freq", "frequencie": "freq",
    "real": "re", "imag": "im", "imaginary": "im",
}  # fmt: skip
_SYMBOLS = str.maketrans({"°": " deg", "µ": "u", "μ": "u", "ω": " ohm", "λ": " lambda"})

_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_IMAGINARY = re.compile(r"[\d.n] ?\*?[ij](?![a-z\d])|[-+] ?[ij]\*?\d", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.*[\d.)-]) ?(°|[^\W\d_]{1,12})")


def words(text: str) -> list[str]:
    """``"Frequency (Hertz)"`` is ``["freq", "hz"]``."""
    found = re.findall(r"[a-z0-9]+", text.lower().translate(_SYMBOLS))
    return [_SYNONYMS.get(word.removesuffix("s"), word) for word in found]


def real_number(cell: str) -> float | None:
    """With a decimal point or comma, groups of thousands, or a spreadsheet's ``(5)`` or ``5-``."""
    if not _PLAIN.fullmatch(cell):
        if negative := re.fullmatch(r"\((\d.*)\)|(\d.*)-", cell):
            cell = f"-{negative[1] or negative[2]}"
        if not _PLAIN.fullmatch(cell):
            if not (grouped := _GROUPED.fullmatch(cell)):
                return None
            cell = cell.replace(grouped[1], "")
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


def quantity(cell: str) -> tuple[float, str] | None:
    """The number in a cell, and the unit beside it, which may be ``""``."""
    if (value := real_number(cell)) is not None:
        return value, ""
    match = _WITH_UNIT.fullmatch(cell)
    if match and (value := real_number(match[1])) is not None and words(match[2]):
        return value, "_".join(words(match[2]))
    return None


def complex_number(cell: str) -> complex | None:
    """``0.1-0.2i``, ``(0.1-0.2j)`` or ``0,1 - j0,2``. It may be NaN, but not infinite."""
    if re.search(r"\d\s+\d", cell):
        return None
    plain = re.sub(r"[\s*]", "", cell.lower()).replace(",", ".").replace("+-", "-")
    plain = re.sub(r"j([\d.][-+\d.e]*)(\)?)$", r"\1j\2", plain.replace("i", "j"))
    try:
        value = complex(plain)
    except ValueError:
        return None
    return None if cmath.isinf(value) or re.search(r"_|(?<![\d.n])j", plain) else value


def is_complex(cell: str) -> bool:
    """Whether a cell is a number that is written with an imaginary part."""
    return bool(_IMAGINARY.search(cell)) and complex_number(cell) is not None


def from_pairs(form: str, first: FloatArray, second: FloatArray) -> ComplexArray:
    """Complex numbers from ``"ri"``, or from ``"ma"`` or ``"db"`` with angles in degrees."""
    if form == "ri":
        return first + 1j * second
    with np.errstate(over="ignore", invalid="ignore"):
        magnitude = 10 ** (first / 20) if form == "db" else first
        return np.where(np.isinf(magnitude), np.inf, magnitude * np.exp(1j * second * np.pi / 180))


def numbers_in(name: str) -> list[int]:
    """To sort by, so that ``port10`` follows ``port9``."""
    return [int(digits) for digits in re.findall(r"\d+", name)]


def numbers_in_names(names: Sequence[str]) -> list[int] | None:
    """The one number in which names such as ``Port1_T1`` and ``Port2_T1`` differ, if only one."""
    parts = [re.split(r"([0-9]{1,9})", name.lower()) for name in names]
    if len({tuple(each[::2]) for each in parts}) != 1:
        return None
    columns = list(zip(*([int(word) for word in each[1::2]] for each in parts), strict=True))
    varying = [column for column in columns if len(set(column)) > 1] or columns
    return list(varying[0]) if len(varying) == 1 else None
