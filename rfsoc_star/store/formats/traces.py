"""Exports with a row for each frequency and columns for each S-parameter.

Keysight heads them ``S21(DB)``, Rohde & Schwarz ``re:Trc2_S21``, and HFSS ``ang_deg(S(2,1))``.
"""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import require_within_limits
from rfsoc_star.store.formats import notation
from rfsoc_star.store.formats.cells import (
    Line,
    split_head,
    split_table,
    units_row,
    with_units,
    without_total,
)
from rfsoc_star.store.formats.phasors import part_in, part_named
from rfsoc_star.store.formats.sweep import NOT_FREQUENCY, check_form, swept_coupling
from rfsoc_star.store.formats.table import Row
from rfsoc_star.store.formats.text import read_data_text
from rfsoc_star.units import MAX_PORTS

_NAME = r"(?:[^,()\[\]]|\[[^\]]*\])+"
_PARAMETER = re.compile(
    rf"(?:(?<![a-z])|(?<=re|im|db)|(?<=mag|ang))st?(?:[(\[]({_NAME}),({_NAME})[)\]]"
    r"|_?(\d+)[_,](\d+)|_?(\d\d)(\d\d)(?!\d)|_?(\d)(\d)(?!\d))",
    re.IGNORECASE,
)
_FORMS = {"ri": ("re", "im"), "db": ("db", "deg"), "ma": ("mag", "deg")}
_AXIS = re.compile(r"(?<![a-z])(freq|f\b|f_|stimulus|time|power)", re.IGNORECASE)

Pair = tuple[str, str]  # the names of the receiving and the driven port


def is_trace_export(head: str) -> bool:
    return bool(_PARAMETER.search(head)) and any(
        _is_header(cells) for _, cells in split_head(head, _is_header)
    )


@dataclass
class _Block:
    """A header and its rows. An analyser writes one for each of its channels."""

    line: int
    headings: list[str]
    rows: list[Line] = field(default_factory=list)


def read_traces(path: Path) -> Coupling:
    """Pairs that have no columns are masked. These files name no impedance, so it is 50 Ω."""
    sweeps = [_sweep(path, block) for block in _blocks(path)]
    port_of = _number_ports(path, {name for *_, traces in sweeps for p in traces for name in p})
    n_ports = max(port_of.values())
    parts = []
    for lines, freq_hz, traces in sweeps:
        require_within_limits(path, len(freq_hz) * len(sweeps), n_ports)
        s = np.full((len(freq_hz), n_ports, n_ports), np.nan, complex)
        for (to, sender), values in traces.items():
            s[:, port_of[to] - 1, port_of[sender] - 1] = values
        parts.append(swept_coupling(path, freq_hz, s, lines))
    if len(parts) == 1:
        return parts[0]
    freq_hz = np.concatenate([part.freq_hz for part in parts])
    order = np.argsort(freq_hz, kind="stable")
    starts = np.repeat([lines[0] for lines, *_ in sweeps], [len(part.s) for part in parts])
    s = np.concatenate([part.s for part in parts])[order]
    return swept_coupling(path, freq_hz[order], s, starts[order].tolist())


def _is_header(cells: list[str]) -> bool:
    others = [cell for cell in cells if not _PARAMETER.search(cell)]
    return len(others) < len(cells) and any(map(_AXIS.search, others))


def _blocks(path: Path) -> list[_Block]:
    blocks: list[_Block] = []
    begun, ended = 0, True
    for line, cells in split_table(path, read_data_text(path), _is_header):
        text = " ".join(cells)
        if marker := re.match(r"\W*(begin|end)\b(?!.*\d\.\d)", text, re.IGNORECASE):
            begun, ended = line if marker[1].lower() == "begin" else 0, True
        elif _AXIS.search(text) and _is_header(cells):
            ended = False
            blocks.append(_Block(line, cells))
        elif not ended:
            blocks[-1].rows.append((line, cells))
        elif blocks and re.match(r"\W*\d", text):
            raise InputError(f"{path}, line {line}: these numbers have no header")
    if begun:
        raise InputError(f"{path}, line {begun}: BEGIN has no END; the file was cut short")
    # A title that mentions a frequency and a trace can pass for a header, but it has no numbers.
    blocks = [b for b in blocks if any(notation.quantity(c) for _, row in b.rows for c in row[:2])]
    if not blocks:
        raise InputError(f"{path} has no data, only a header")
    return blocks


def _sweep(path: Path, block: _Block) -> tuple[list[int], np.ndarray, dict[Pair, ComplexArray]]:
    units = units_row(block.rows[0][1])
    headings, rows = with_units(block.headings, units), without_total(block.rows[bool(units) :])
    for line, cells in rows:
        if len(cells) != len(headings):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(headings)} columns"
            )
    place = f"{path}, line {block.line}"
    freq_hz = _frequencies(path, place, headings, rows)

    parts: dict[Pair, dict[str, np.ndarray]] = {}
    for at, heading in enumerate(headings):
        matches = list(_PARAMETER.finditer(heading))
        if len(matches) != 1 or re.search(r"(?<![a-z])mem\d|active", heading.lower()):
            continue  # a formula, a memory trace or something else
        to, sender = (name.strip().removesuffix(":1") for name in matches[0].groups() if name)
        part = part_named(heading.replace(matches[0][0], " "))[0] or "complex"
        part = {"angle": "deg", "loss": "db"}.get(part, part)
        if part == "complex" and not re.search(r"[ij]", rows[0][1][at].lower()):
            parts.setdefault((to, sender), {})
            continue
        values = np.array([_value(path, line, heading, cells[at], part) for line, cells in rows])
        part, values = ("deg", np.degrees(values)) if part == "rad" else (part, values)
        earlier = parts.setdefault((to, sender), {}).setdefault(part, values)
        if not np.allclose(earlier, values, equal_nan=True):
            raise InputError(f"{place}: {heading[:60]} repeats a trace with other values")
    if not parts:
        raise InputError(f"{place}: no column is a plain S-parameter")
    return [line for line, _ in rows], freq_hz, _complex_traces(place, parts)


def _frequencies(path: Path, place: str, headings: list[str], rows: list[Line]) -> np.ndarray:
    for at, heading in enumerate(headings):
        name, *rest = notation.words(heading) or [""]
        if named := re.fullmatch(r"(?:freq|frequency|f|stimulus)([kmg]?hz)?", name):
            unit = {"freq_hz": named[1] or "_".join(rest[-1:])}
            if unit["freq_hz"] not in ("s", "ms", "ns", "dbm"):
                found = (Row(path, n, {"freq_hz": cells[at]}, units=unit) for n, cells in rows)
                return np.array([row.number("freq_hz") for row in found])
    raise InputError(f"{place}: no column is the frequency; {NOT_FREQUENCY}")


def _value(path: Path, line: int, heading: str, cell: str, part: str) -> complex | float:
    if (value := part_in(cell, part)) is None:
        raise InputError(f"{path}, line {line}: {heading[:40]} is {cell[:40]!r}, not a number")
    return value


def _complex_traces(
    place: str, parts: dict[Pair, dict[str, np.ndarray]]
) -> dict[Pair, ComplexArray]:
    traces = {pair: held["complex"] for pair, held in parts.items() if "complex" in held}
    for form, (first, second) in _FORMS.items():
        chosen = [p for p, held in parts.items() if p not in traces and {first, second} <= {*held}]
        columns = [np.array([parts[pair][name] for pair in chosen]) for name in (first, second)]
        check_form(place, form, *columns)
        traces |= zip(chosen, notation.from_pairs(form, *columns), strict=True)
    if lacking := next((pair for pair in parts if pair not in traces), None):
        raise InputError(
            f"{place}: S({','.join(lacking)}) needs real and imaginary parts, or a magnitude "
            "and a phase; no null can be solved without phase"
        )
    return traces


def _number_ports(path: Path, found: set[str]) -> dict[str, int]:
    """By the number in each name, or else in the order of the names."""
    names = sorted(found, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(9), name.lower()))
    ports = notation.numbers_in_names(names)
    if not ports or min(ports) < 1:
        ports = list(range(1, len(names) + 1))
        listed = ", ".join(names[:8]) + (", …" if len(names) > 8 else "")
        warnings.warn(f"the ports of {path} are numbered from 1 as {listed}", stacklevel=2)
    if max(ports) > MAX_PORTS:
        raise InputError(f"{path} names port {max(ports)}; up to {MAX_PORTS} can be read")
    return dict(zip(names, ports, strict=True))
