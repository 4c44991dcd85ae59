"""Measured channels to users, as a table or a bare matrix."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike
from rfsoc_star.store.formats.table import read_rows
from rfsoc_star.store.formats.variables import holds_variables, read_variables


def read_channel(*paths: PathLike) -> ComplexArray:
    """Read the measured channels from the array to its users.

    Parameters
    ----------
    *paths : str or path-like
        Tables of ``port,re,im``: what a user receives for a unit wave at each port. Each file is
        one user, or several if it has a ``user`` column too. A MATLAB or NumPy file may hold just
        one complex array, of shape (ports,) or (users, ports).

    Returns
    -------
    complex array, shape (users, ports)
        For ``StarSpec(channel=...)``. Users are in the order of the files, then of their numbers
        or names. A port that a user's rows leave out or leave empty is NaN.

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
    if (matrix := _bare_matrix(path)) is not None:
        return [dict(enumerate(row, 1)) for row in matrix.tolist()]
    rows = read_rows(path, ("port", "re", "im"), optional=("user",))
    named = any(row.text("user") for row in rows)
    if named and not rows[0].has_header:
        raise InputError(f"{path} has four columns; head them user,port,re,im in their order")
    found: dict[tuple[Any, ...], dict[int, complex]] = {}
    for row in rows:
        if named and not row.text("user"):
            raise row.error("user is empty")
        what = "this user's port" if named else "with no user column, this port"
        value = np.nan if row.lacks("re", "im") else row.phasor()
        row.put(found.setdefault(_user_key(row.text("user")), {}), row.port(), value, what)
    return [found[key] for key in sorted(found)]


def _user_key(name: str) -> tuple[Any, ...]:
    """The same however a name is typed, and ordered so that user 10 follows user 9."""
    plain = re.sub(r"\.0*$", "", unicodedata.normalize("NFKC", name).casefold())
    parts = re.split(r"([0-9]{1,9})", plain)
    return tuple(int(part) if at % 2 else part.strip() for at, part in enumerate(parts))


def _bare_matrix(path: PathLike) -> ComplexArray | None:
    """The one complex array of a MATLAB or NumPy file that is not a table, as (users, ports)."""
    variables = read_variables(path) if holds_variables(path) else {}
    if not variables or "port" in map(str.lower, variables):
        return None
    found = [value for value in variables.values() if value.dtype.kind == "c"]
    if len(found) != 1 or found[0].ndim not in (1, 2) or not found[0].size:
        raise InputError(
            f"{path} needs one complex array, of shape (ports,) or (users, ports), or else "
            "vectors named port, re and im"
        )
    return found[0].reshape(1, -1) if 1 in found[0].shape else np.atleast_2d(found[0])
