"""CITIfile, as Keysight's analysers and simulators write it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, require_within_limits
from rfsoc_star.store.formats.cells import Line
from rfsoc_star.store.formats.notation import from_pairs, real_number
from rfsoc_star.store.formats.sweep import NOT_FREQUENCY, check_form, swept_coupling
from rfsoc_star.store.formats.text import read_data_text
from rfsoc_star.units import MAX_PORTS

_FORMS = {"RI": "ri", "MAGANGLE": "ma", "MA": "ma", "DBANGLE": "db", "DB": "db"}
_ENTRY = re.compile(r"S(?:\[(\d{1,4}),(\d{1,4})\]|(\d)(\d))?")
_PORT_IMPEDANCE = re.compile(r"PORTZ\[(\d{1,4})\]")


def is_citi(head: str) -> bool:
    return bool(re.search(r"^\s*CITIFILE\b", head, re.MULTILINE | re.IGNORECASE))


@dataclass
class _Package:
    """A header and the arrays that it declares. Analysers may write one for each trace."""

    line: int
    variables: list[tuple[str, int]] = field(default_factory=list)  # name, count of values
    values: list[list[float]] = field(default_factory=list)
    declared: list[tuple[int, str, str]] = field(default_factory=list)  # line, name, form
    arrays: list[tuple[int, list[list[float]]]] = field(default_factory=list)


def read_citi(path: Path) -> Coupling:
    """Read the arrays ``S[m,k]`` and ``PortZ[m]`` of one sweep over frequency."""
    packages = _packages(path)
    sweeps = [_frequencies(path, package) for package in packages]
    freq_hz = np.array(sweeps[0])
    found: dict[str, tuple[str, np.ndarray]] = {}
    for package, sweep in zip(packages, sweeps, strict=True):
        if sweep != sweeps[0]:
            raise InputError(f"{path}, line {package.line}: this package has other frequencies")
        if len(package.arrays) != len(package.declared):
            raise InputError(
                f"{path}, line {package.line}: {len(package.declared)} arrays are declared but "
                f"{len(package.arrays)} follow; the file may have been cut short"
            )
        for (line, name, form), (start, pairs) in zip(
            package.declared, package.arrays, strict=True
        ):
            if not (_ENTRY.fullmatch(name) or _PORT_IMPEDANCE.fullmatch(name)):
                continue
            if name in found:
                raise InputError(f"{path}, line {line}: {name} appears twice")
            if form not in _FORMS:
                raise InputError(
                    f"{path}, line {line}: {name} is {form[:20]}; a null needs magnitude and "
                    "phase, as RI, MAGANGLE or DBANGLE"
                )
            if len(pairs) != len(sweep) or any(len(pair) != 2 for pair in pairs):
                raise InputError(
                    f"{path}, line {start}: {name} needs {len(sweep)} lines of two numbers"
                )
            found[name] = _FORMS[form], np.transpose(pairs)
    return _coupling(path, freq_hz, found)


def _coupling(
    path: Path, freq_hz: np.ndarray, found: dict[str, tuple[str, np.ndarray]]
) -> Coupling:
    entries = {
        name: [int(port) for port in match.groups() if port] or [1, 1]
        for name in found
        if (match := _ENTRY.fullmatch(name))
    }
    ports = [port for pair in entries.values() for port in pair]
    if not ports or not 1 <= min(ports) <= max(ports) <= MAX_PORTS:
        raise InputError(f"{path} needs arrays named like S[2,1], with ports counted from 1")
    require_within_limits(path, len(freq_hz), max(ports))
    for form in {found[name][0] for name in entries}:
        pairs = np.hstack([found[name][1] for name in entries if found[name][0] == form])
        check_form(str(path), form, *pairs)
    values = {name: from_pairs(form, *pairs) for name, (form, pairs) in found.items()}
    s = np.full((len(freq_hz), max(ports), max(ports)), np.nan, complex)
    for name, (to, sender) in entries.items():
        s[:, to - 1, sender - 1] = values[name]
    default = np.full(len(freq_hz), 50.0)
    z0_ohm = np.transpose([values.get(f"PORTZ[{n + 1}]", default) for n in range(max(ports))])
    return swept_coupling(path, freq_hz, s, z0_ohm=np.real_if_close(z0_ohm), waves="power")


def _frequencies(path: Path, package: _Package) -> list[float]:
    place = f"{path}, line {package.line}"
    if not package.variables or len(package.values) != len(package.variables):
        raise InputError(f"{place}: the package does not list its frequencies")
    found = None
    for (name, count), values in zip(package.variables, package.values, strict=True):
        if len(values) != count or not count:
            raise InputError(f"{place}: {name} declares {count} values but lists {len(values)}")
        if name.startswith("FREQ"):
            found = values
        elif count > 1:
            cause = NOT_FREQUENCY if name in ("TIME", "POWER") else "export one value of it"
            raise InputError(f"{place}: the data are swept over {name[:20]}; {cause}")
    if found is None:
        raise InputError(f"{place}: the package has no VAR FREQ")
    return found


def _packages(path: Path) -> list[_Package]:
    numbered = enumerate(read_data_text(path).upper().split("\n"), 1)
    lines = (
        (line, text.split())
        for line, text in numbered
        if text.strip() and not text.lstrip().startswith(("#", "!", "COMMENT"))
    )
    packages: list[_Package] = []
    for line, (keyword, *rest) in lines:
        if keyword == "CITIFILE":
            packages.append(_Package(line))
        elif not packages:
            continue
        elif keyword == "VAR" and len(rest) == 3 and rest[2].isdecimal():
            packages[-1].variables.append((rest[0], int(rest[2][:12])))
        elif keyword == "DATA" and len(rest) >= 2:
            packages[-1].declared.append((line, "".join(rest[:-1]), rest[-1]))
        elif keyword == "BEGIN":
            packages[-1].arrays.append((line, list(_block(path, line, lines))))
        elif keyword == "VAR_LIST_BEGIN":
            packages[-1].values.append(
                [value for row in _block(path, line, lines) for value in row]
            )
        elif keyword == "SEG_LIST_BEGIN":
            packages[-1].values.append(_segments(path, line, lines))
        elif keyword in ("VAR", "DATA") or not keyword[0].isalpha():
            # The format asks that unknown keywords be passed over, but not stray numbers.
            raise InputError(f"{path}, line {line}: {keyword[:30]!r} is incomplete or out of place")
    if not packages:
        raise InputError(f"{path} has no line that starts with CITIFILE")
    return packages


def _segments(path: Path, start: int, lines: Iterator[Line]) -> list[float]:
    found: list[float] = []
    for row in _block(path, start, lines, "SEG"):
        if len(row) != 3 or row[2] % 1 or not 1 <= row[2] <= MAX_ENTRIES - len(found):
            raise InputError(f"{path}, line {start}: a segment is SEG start stop points")
        found += np.linspace(row[0], row[1], int(row[2])).tolist()
    return found


def _block(path: Path, start: int, lines: Iterator[Line], label: str = "") -> Iterator[list[float]]:
    """The numbers on each line, up to the block's end."""
    for line, cells in lines:
        if cells[0] in ("END", "VAR_LIST_END", "SEG_LIST_END"):
            return
        text = " ".join(cells).removeprefix(label)
        numbers = [real_number(word) for word in text.replace(",", " ").split()]
        if None in numbers:
            raise InputError(f"{path}, line {line}: {text[:40]!r} is not numbers")
        yield [number for number in numbers if number is not None]
    raise InputError(f"{path}, line {start}: this block has no END; the file was cut short")
