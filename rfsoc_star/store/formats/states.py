"""Measured state tables."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.codes import StateTable
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike
from rfsoc_star.store.formats.csv_rows import read_rows
from rfsoc_star.store.formats.weights import MAX_CODE


def read_states(path: PathLike) -> StateTable:
    """Read the measured weight of each element's phase shifter and attenuator settings.

    Settings that are left out are never used. If a port has only a phase sweep at attenuator code
    0 and an attenuator sweep at phase code 0, its other settings are taken as their products.

    Parameters
    ----------
    path : str or path-like
        A table of ``port,phase_code,atten_code,re,im``.

    Returns
    -------
    StateTable
        For the `states` of a solver.

    Raises
    ------
    InputError
        If the file cannot be read as such a table. It names the line.
    """
    found: dict[tuple[int, int, int], complex] = {}
    for row in read_rows(path, ("port", "phase_code", "atten_code", "re", "im")):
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
