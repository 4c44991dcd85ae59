"""Coupling as CSV, with a row for each pair and frequency."""

from __future__ import annotations

from typing import Any

import numpy as np

from rfsoc_star.array.coupling import PLANES, Coupling
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, require_within_limits
from rfsoc_star.store.formats.csv_rows import write_rows
from rfsoc_star.store.formats.sweep import swept_coupling
from rfsoc_star.store.formats.table import Row, read_rows

_PAIRS = ("freq_hz", "rx_port", "tx_port", "re", "im")


def read_pairs(path: PathLike) -> Coupling:
    """Read ``freq_hz,rx_port,tx_port,re,im[,z0_ohm[,plane]]``. Pairs left out are masked."""
    found: dict[tuple[float, int, int], complex] = {}
    ohms: dict[int, float] = {}
    rows = read_rows(path, _PAIRS, optional=["z0_ohm", "plane"])
    # Where most rows end in an impedance, one without has lost a cell.
    has_ohms = 2 * sum(bool(row.text("z0_ohm")) for row in rows) >= len(rows)
    for row in rows:
        key = row.number("freq_hz"), row.port("rx_port"), row.port("tx_port")
        row.put(
            found, key, row.phasor() if row.text("re") or row.text("im") else np.nan, "this pair"
        )
        if has_ohms or row.text("z0_ohm"):
            z0_ohm = row.number("z0_ohm")
            if z0_ohm <= 0 or ohms.setdefault(key[1], z0_ohm) != z0_ohm:
                raise row.error(f"port {key[1]} needs one positive z0_ohm on all its rows")
    keys = np.array(list(found))
    freq_hz, point = np.unique(keys[:, 0], return_inverse=True)
    rx, tx = keys[:, 1:].astype(int).T - 1
    n_ports = int(keys[:, 1:].max())
    require_within_limits(path, len(freq_hz), n_ports)
    s = np.full((len(freq_hz), n_ports, n_ports), np.nan, complex)
    s[point, rx, tx] = list(found.values())
    by_port = [ohms.get(port, 50.0) for port in range(1, n_ports + 1)]
    return swept_coupling(path, freq_hz, s, z0_ohm=by_port, plane=_plane(rows))


def _plane(rows: list[Row]) -> str:
    """The reference plane, which is the antennas' unless a column says otherwise."""
    plane = rows[0].text("plane").lower()
    for row in rows:
        if row.text("plane").lower() != plane or plane not in ("", *PLANES):
            raise row.error(f"plane must be the same on every row, and one of {', '.join(PLANES)}")
    return plane or "antenna"


def write_pairs(path: PathLike, coupling: Coupling) -> None:
    """One row for each pair, with empty cells where it was not measured."""
    plane = {} if coupling.plane == "antenna" else {"plane": coupling.plane}
    z0_ohm = port_impedances(coupling, path)
    rows = (
        (
            coupling.freq_hz[f],
            rx + 1,
            tx + 1,
            s.real,
            s.imag + 0 * s.real,
            z0_ohm[rx],
            *plane.values(),
        )
        for (f, rx, tx), s in np.ndenumerate(coupling.s)
    )
    write_rows(path, (*_PAIRS, "z0_ohm", *plane), rows)


def port_impedances(coupling: Coupling, path: PathLike) -> Any:
    """One real impedance for each port, which is all that text formats hold."""
    z0_ohm = coupling.z0_ohm
    if (z0_ohm != z0_ohm[0].real).any():
        raise InputError(
            f"{path} cannot hold reference impedances that are complex or vary with frequency; "
            "renormalise (--z0 50), or write .h5 or .mat"
        )
    return z0_ohm[0].real.astype(float)
