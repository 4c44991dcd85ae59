"""Measured state tables."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.codes import StateTable
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike
from rfsoc_star.store.formats.csv_rows import write_rows
from rfsoc_star.store.formats.table import read_rows
from rfsoc_star.store.formats.weights import MAX_CODE

_COLUMNS = ("port", "phase_code", "atten_code", "re", "im")


def write_states(path: PathLike, states: StateTable) -> None:
    """Write the weight of each element's settings as a table, which `read_states` reads.

    The columns are ``port,phase_code,atten_code,re,im``. Settings that must not be used are left
    out.

    Parameters
    ----------
    path : str or path-like
        The file to write. Its ending sets the format: ``.csv``, ``.tsv``, ``.mat`` or ``.npz``.
    states : StateTable
        Such as a `LoopResult` has learned.
    """
    element, phase, atten = usable = np.nonzero(~np.isnan(states.weights))
    weights = states.weights[usable]
    cells = np.array(states.ports)[element], phase, atten, weights.real, weights.imag
    write_rows(path, _COLUMNS, zip(*(column.tolist() for column in cells), strict=True))


def read_states_table(path: PathLike) -> StateTable:
    found: dict[tuple[int, int, int], complex] = {}
    for row in read_rows(path, _COLUMNS):
        key = (
            row.port(),
            row.whole("phase_code", 0, 2**16 - 1),
            row.whole("atten_code", 0, MAX_CODE),
        )
        row.put(found, key, row.phasor(), "this state")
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
    return StateTable(tuple(ports.tolist()), weights)
