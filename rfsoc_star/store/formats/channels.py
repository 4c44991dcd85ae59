"""Measured channels to users, and the beams that serve them, as CSV."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.star.design import Codebook
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike
from rfsoc_star.store.formats.csv_rows import read_rows, write_rows


def read_channel(*paths: PathLike) -> ComplexArray:
    """Read the measured channels from the array to its users.

    Parameters
    ----------
    *paths : str or path-like
        Tables of ``port,re,im``: what a user receives for a unit wave at each port. Each file is
        one user, or several if it has a ``user`` column too.

    Returns
    -------
    complex array, shape (users, ports)
        For ``StarSpec(channel=...)``. Users are in the order of the files, then of their numbers
        or names. A port that a user's rows leave out is NaN.

    Raises
    ------
    InputError
        If the file cannot be read as such a table. It names the line.
    """
    users = [user for path in paths for user in _users(path)]
    n_ports = max(map(max, users), default=0)
    if len(users) * n_ports > MAX_ENTRIES:
        raise InputError(f"{paths[0]} describes more than {MAX_ENTRIES} channel entries")
    channel = np.full((len(users), n_ports), np.nan, complex)
    for row, user in zip(channel, users, strict=True):
        row[np.array(list(user)) - 1] = list(user.values())
    return channel


def _users(path: PathLike) -> list[dict[int, complex]]:
    rows = read_rows(path, ("port", "re", "im"), optional=("user",))
    named = any(row.text("user") for row in rows)
    if named and not rows[0].has_header:
        raise InputError(f"{path} has four columns; head them user,port,re,im in their order")
    found: dict[str, dict[int, complex]] = {}
    for row in rows:
        if named and not row.text("user"):
            raise row.error("user is empty")
        what = "this user's port" if named else "with no user column, this port"
        row.put(found.setdefault(row.text("user"), {}), row.port(), row.phasor(), what)
    # By length first, so that user 10 follows user 9.
    return [found[name] for name in sorted(found, key=lambda name: (len(name), name))]


def write_user_beams(path: PathLike, codebook: Codebook) -> None:
    """Write the columns of a weights file, after the number of the user that each beam serves."""
    rows = []
    for user, design in enumerate(codebook, 1):
        for side in (design.tx, design.rx):
            blank = [None] * len(side.ports)
            codes = [blank if c is None else c for c in (side.phase_codes, side.atten_codes)]
            for port, value, *pair in zip(side.ports, side.values, *codes, strict=True):
                rows.append((user, port, side.role, value.real, value.imag, *pair))
    write_rows(path, ("user", "port", "role", "re", "im", "phase_code", "atten_code"), rows)
