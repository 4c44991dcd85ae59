"""Measured state tables: one table, or a folder with a two-port file for each state."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.paths import interpolate_polar
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike
from rfsoc_star.store.formats.csv_rows import write_rows
from rfsoc_star.store.formats.state_labels import codes_of, labels_in_names
from rfsoc_star.store.formats.table import Row, read_rows
from rfsoc_star.store.formats.touchstone import read_touchstone
from rfsoc_star.store.formats.weights import MAX_CODE
from rfsoc_star.units import MAX_PORTS, format_frequency

_COLUMNS = ("port", "phase_code", "atten_code", "re", "im")
# What other people head each column, the likeliest first.
_HEADINGS = {
    "port": ["port", "element", "channel", "antenna", "ch"],
    "phase_code": [
        "phase_code", "phase_state", "state", "code", "state_no", "state_number", "state_index",
        "word", "control_word", "phase_index", "phase_setting_deg", "nominal_phase_deg",
        "ideal_phase_deg", "nominal_deg", "setting_deg", "state_deg", "phase_state_deg", "step",
        "bits", "index",
    ],
    "atten_code": [
        "atten_code", "att_code", "attenuator_code", "attenuation_code", "gain_code",
        "atten_state", "attenuator_state", "attenuation_state", "gain_state", "atten_index",
        "atten_setting_db", "attenuator_setting_db", "attenuation_setting_db",
    ],
}  # fmt: skip
# These head a setting only if the value is found in other columns.
_LEFT_OVER = {
    "phase_code": ["phase_deg", "phase"],
    "atten_code": ["atten_db", "attenuation_db", "attenuator_db", "atten", "attenuator", "att"],
}
_RANGES = {"port": (1, MAX_PORTS), "phase_code": (0, 2**16 - 1), "atten_code": (0, MAX_CODE)}
# Passing over a column of such a name would mix the states of several settings.
_OTHER_SETTING = re.compile("att|gain|temp|volt|bias")

Key = tuple[int, ...]  # a port, or 0 for a part that stands for all, and its two codes
Sweeps = dict[Key, dict[float, complex]]  # each state's weight by frequency, 0 if none is stated


def write_states(path: PathLike, states: StateTable) -> None:
    """Write the weight of each element's settings as a table, which `read_states` reads.

    The columns are ``port,phase_code,atten_code,re,im``. Settings that must not be used are left
    out, and so is the port if one part stands for all.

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
    first = 0 if states.ports else 1
    rows = zip(*(column.tolist() for column in cells[first:]), strict=True)
    write_rows(path, _COLUMNS[first:], rows)


def read_states_table(path: PathLike, freq_hz: float | None = None) -> StateTable:
    path = Path(path)
    found = _at(path, _read_folder(path) if path.is_dir() else _read_table(path), freq_hz)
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
    return StateTable(tuple(ports[ports > 0].tolist()), weights, is_relative=False)


def _read_table(path: Path) -> Sweeps:
    others = [name for names in _HEADINGS.values() for name in names[1:]]
    rows = read_rows(path, _COLUMNS, also=[*others, "freq_hz"])
    present = rows[0].cells
    used = {
        key: next((name for name in [*names, *_LEFT_OVER.get(key, ())] if name in present), "")
        for key, names in _HEADINGS.items()
    }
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
        row.put(
            sweeps[key], row.number("freq_hz") if "freq_hz" in present else 0, row.phasor(), what
        )
    return sweeps


def _column(path: Path, rows: list[Row], key: str, name: str) -> list[int]:
    """The ports or codes that the column `name` gives, or zeros if there is none."""
    if not name:
        return [0] * len(rows)
    if name == key or key == "port":
        return [row.whole(name, *_RANGES[key]) for row in rows]
    return codes_of(str(path), key, [row.text(name) for row in rows], rows[0].units.get(name, ""))


def _read_folder(folder: Path) -> Sweeps:
    files = sorted(folder.glob("[!.]*.[sS]2[pP]"))
    if not files:
        raise InputError(f"{folder} has no two-port files, named like state0.s2p or 22.5deg.s2p")
    labels = labels_in_names(files)
    ports = [int(label) for label in labels.pop("port", []) if label.isdecimal()]
    if ports and (len(ports) < len(files) or not 1 <= min(ports) <= max(ports) <= MAX_PORTS):
        raise InputError(f"the names in {folder} must count the ports from 1")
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
