"""Measured state tables: one table, or a folder with a two-port file for each state."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.paths import interpolate_polar
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.formats.notation import numbers_in_names
from rfsoc_star.store.formats.state_labels import codes_of, labels_in_names, ports_of
from rfsoc_star.store.formats.table import Row, read_rows
from rfsoc_star.store.formats.touchstone import read_touchstone
from rfsoc_star.store.formats.weights import MAX_CODE
from rfsoc_star.units import MAX_PORTS, format_frequency

_COLUMNS = ("port", "phase_code", "atten_code", "re", "im")
_ATTENUATOR = "att|attn|atten|attenuator|attenuation|dsa"
_SETTING = "code|state|word|setting|register"
_UNIT = "(no|num|number|index|id|dec|decimal|hex|bin|binary|deg|degrees?|db)?"
# What people head each column, less spaces and marks, the likeliest first. The columns that hold
# the value are gone by then, so a further phase or attenuation is a setting.
_HEADINGS = {
    "port": ["port", "(tx)?(port|element|elem|channel|chan|ch|antenna|ant)"],
    "phase_code": [
        "phasecode",
        f"(phase|ps|shifter|phaseshifter)({_SETTING}|index)(?!deg)",
        f"(control)?({_SETTING})(?!deg)",
        f"(phase|ps)?({_SETTING})",
        "(set|nominal|ideal|commanded|target|desired)(phase|phaseshift)?",
        "step|bits|index|dec|decimal|hex|binary|n",
        "phase(shift)?",
    ],
    "atten_code": ["attencode", f"({_ATTENUATOR}|gain|vga)({_SETTING}|index)", _ATTENUATOR],
}
_USUAL = ("state", "code", "element", "channel", "phase_state", "atten_state")  # they show a header
_RANGES = {"port": (1, MAX_PORTS), "phase_code": (0, 2**16 - 1), "atten_code": (0, MAX_CODE)}
# Passing over a column of such a name would mix the states of several settings.
_OTHER_SETTING = re.compile("att|gain|temp|volt|bias")

Key = tuple[int, ...]  # a port, or 0 for a part that stands for all, and its two codes
Sweeps = dict[Key, dict[float, complex]]  # each state's weight by frequency, 0 if none is stated


def write_states(path: PathLike, states: StateTable) -> None:
    """Write the weight of each element's settings as a table, which `read_states` reads.

    The columns are ``port,phase_code,atten_code,re,im``. Settings that must not be used are left
    out, and so is the port if one part stands for all. A last column ``relative`` holds
    `StateTable.is_relative` if the weights do not show it.

    Parameters
    ----------
    path : str or path-like
        The file to write. Its ending sets the format: ``.csv``, ``.tsv``, ``.mat`` or ``.npz``.
    states : StateTable
        Such as a `LoopResult` has learned.
    """
    element, phase, atten = usable = np.nonzero(~np.isnan(states.weights))
    weights = states.weights[usable]
    cells = [np.array(states.ports or [0])[element], phase, atten, weights.real, weights.imag]
    columns = dict(zip(_COLUMNS, (each.tolist() for each in cells), strict=True))
    if not states.ports:
        del columns["port"]
    if replace(states, is_relative=None).level_db != states.level_db:
        columns["relative"] = [int(bool(states.is_relative))] * len(weights)
    write_columns(path, columns)


def read_states_table(path: PathLike, freq_hz: float | None = None) -> StateTable:
    path = Path(path)
    sweeps, is_relative = (_read_folder(path), None) if path.is_dir() else _read_table(path)
    found = _at(path, sweeps, freq_hz)
    keys = np.array(list(found))
    ports, element = np.unique(keys[:, 0], return_inverse=True)
    shape = (len(ports), *(keys[:, 1:].max(axis=0) + 1).tolist())
    if np.prod(shape, dtype=float) > MAX_ENTRIES:
        raise InputError(f"{path} describes more than {MAX_ENTRIES} states")
    weights = np.full(shape, np.nan, complex)
    weights[element, keys[:, 1], keys[:, 2]] = list(found.values())
    for table in weights:
        if np.isnan(table[1:, 1:]).all() and abs(table[0, 0]) > 0:
            table[1:, 1:] = np.outer(table[1:, 0], table[0, 1:]) / table[0, 0]
    return StateTable(tuple(ports[ports > 0].tolist()), weights, is_relative)


def _read_table(path: Path) -> tuple[Sweeps, bool | None]:
    """Also whether the weights are relative, if the table says."""
    rows = read_rows(path, _COLUMNS, also=[*_USUAL, "freq_hz", "f_hz", "relative"])
    present = rows[0].cells
    used = {key: _heading(present, patterns) for key, patterns in _HEADINGS.items()}
    freq = next((name for name in ("freq_hz", "f_hz") if name in present), None)
    is_short = not rows[0].has_header and rows[0].lacks("im")
    if is_short or not (used["phase_code"] and {"re", "im"} <= set(present)):
        raise InputError(
            f"{path} needs a header like port,phase_code,atten_code,re,im or state,S21 (dB),phase"
        )
    keys = zip(*(_column(path, rows, key, name) for key, name in used.items()), strict=True)
    sweeps: Sweeps = defaultdict(dict)
    spare = next(filter(_OTHER_SETTING.search, sorted(set(present) - set(used.values()))), None)
    what = f"with {spare} left aside, this state" if spare else "this state"
    for row, key in zip(rows, keys, strict=True):
        row.put(sweeps[key], row.number(freq) if freq else 0, row.phasor(), what)
    return sweeps, bool(rows[0].whole("relative", 0, 1)) if "relative" in present else None


def _heading(names: Collection[str], patterns: list[str]) -> str:
    for pattern in patterns:
        for name in names:
            if re.fullmatch(f"({pattern}){_UNIT}", name.replace("_", "")):
                return name
    return ""


def _column(path: Path, rows: list[Row], key: str, name: str) -> list[int]:
    """The ports or codes that the column `name` gives, or zeros if there is none."""
    if not name:
        return [0] * len(rows)
    labels = [row.text(name) for row in rows]
    are_names = all(re.fullmatch(r"(?i)[a-z ]{2,}_?\d+", label) for label in labels)  # TX1, State 3
    if are_names and (numbers := numbers_in_names(labels)):
        labels = list(map(str, numbers))
    elif name == key:
        return [row.whole(name, *_RANGES[key]) for row in rows]
    if key == "port":
        return ports_of(str(path), labels)
    return codes_of(str(path), key, labels, "hex" if "hex" in name else rows[0].units.get(name, ""))


def _read_folder(folder: Path) -> Sweeps:
    files = sorted(folder.glob("[!.]*.[sS]2[pP]"))
    if not files:
        raise InputError(f"{folder} has no two-port files, named like state0.s2p or 22.5deg.s2p")
    labels = labels_in_names(files)
    ports = ports_of(str(folder), labels.pop("port", []))
    columns = {key: codes_of(str(folder), key, found) for key, found in labels.items()}
    columns["port"] = ports
    keys = zip(*(columns.get(key) or [0] * len(files) for key in _HEADINGS), strict=True)
    sweeps: Sweeps = {}
    for file, key in zip(files, keys, strict=True):
        if key in sweeps:
            raise InputError(f"{file} is of the same state as another file; keep one")
        if (part := read_touchstone(file)).n_ports != 2:
            raise InputError(f"{file} has {part.n_ports} ports; a state is a two-port")
        sweeps[key] = dict(zip(part.freq_hz.tolist(), part.s[:, 1, 0].tolist(), strict=True))
    return sweeps


def _at(path: Path, sweeps: Sweeps, freq_hz: float | None) -> dict[Key, complex]:
    low, high = max(map(min, sweeps.values())), min(map(max, sweeps.values()))
    if low == high == 0:
        return {key: sweep[0] for key, sweep in sweeps.items()}
    covered = " to ".join(dict.fromkeys(map(format_frequency, (low, high))))
    if low > high:
        raise InputError(f"the states in {path} have no frequency in common")
    if freq_hz is None:
        freq_hz = (low + high) / 2
        if low < high:
            warnings.warn(
                f"{path} covers {covered}, and is read at {format_frequency(freq_hz)}; give "
                "freq_hz= to choose",
                stacklevel=4,
            )
    if not low - 1 <= freq_hz <= high + 1:
        raise InputError(f"{path} has states at {covered}, not {format_frequency(freq_hz)}")
    found = {}
    for key, sweep in sweeps.items():
        known_hz, values = map(np.array, zip(*sorted(sweep.items()), strict=True))
        found[key] = complex(interpolate_polar(freq_hz, known_hz, values))
    return found
