"""Which elements transmit, receive or rest, as a table."""

from __future__ import annotations

from collections.abc import Iterable

from rfsoc_star.array.weights import ROLES
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_rows
from rfsoc_star.store.formats.table import read_rows
from rfsoc_star.store.formats.weights import role_of


def read_layout_table(path: PathLike) -> dict[str, tuple[int, ...]]:
    found: dict[int, str] = {}
    for row in read_rows(path, ("port", "role"), numbers=1):
        if (role := role_of(row)) not in (*ROLES, "off"):
            raise row.error(f"the role is {row.text('role')[:40]!r}; write tx, rx or off")
        row.put(found, row.port(), role, f"port {row.port()}")
    ports = {role: tuple(port for port in sorted(found) if found[port] == role) for role in ROLES}
    if not all(ports.values()):
        raise InputError(f"{path} needs at least one tx port and one rx port")
    return ports


def write_layout(path: PathLike, roles: Iterable[str]) -> None:
    """Write which ports transmit, receive or stay off, as a table of ``port,role``.

    Parameters
    ----------
    path : str or path-like
        The file to write. Its ending sets the format: ``.csv``, ``.tsv``, ``.mat`` or ``.npz``.
    roles : iterable of str
        ``"tx"``, ``"rx"`` or ``"off"`` for each port in order, as in `Partition.roles`.
    """
    write_rows(path, ("port", "role"), enumerate(roles, 1))
