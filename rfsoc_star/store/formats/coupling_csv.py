"""Coupling as CSV, with a row for each pair and frequency."""

from __future__ import annotations

from typing import Any

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, require_within_limits
from rfsoc_star.store.formats.csv_rows import read_rows, write_rows

_PAIRS = ("freq_hz", "rx_port", "tx_port", "re", "im")


def read_pairs(path: PathLike) -> Coupling:
    """Read ``freq_hz,rx_port,tx_port,re,im[,z0_ohm]``. Pairs left out are masked."""
    found: dict[tuple[float, int, int], complex] = {}
    ohms: dict[int, float] = {}
    for row in read_rows(path, _PAIRS, optional=["z0_ohm"]):
        key = row.number("freq_hz"), row.port("rx_port"), row.port("tx_port")
        row.put(
            found, key, row.phasor() if row.text("re") or row.text("im") else np.nan, "this pair"
        )
        if row.text("z0_ohm"):
            ohms[key[1]] = row.number("z0_ohm")
    keys = np.array(list(found))
    freq_hz, point = np.unique(keys[:, 0], return_inverse=True)
    rx, tx = keys[:, 1:].astype(int).T - 1
    n_ports = int(keys[:, 1:].max())
    require_within_limits(path, len(freq_hz), n_ports)
    s = np.full((len(freq_hz), n_ports, n_ports), np.nan, complex)
    s[point, rx, tx] = list(found.values())
    return Coupling(freq_hz, s, z0_ohm=[ohms.get(port, 50.0) for port in range(1, n_ports + 1)])


def write_pairs(path: PathLike, coupling: Coupling) -> None:
    """One row for each pair, with empty cells where it was not measured."""
    z0_ohm = port_impedances(coupling, path)
    rows = (
        (coupling.freq_hz[f], rx + 1, tx + 1, s.real, s.imag + 0 * s.real, z0_ohm[rx])
        for (f, rx, tx), s in np.ndenumerate(coupling.s)
    )
    write_rows(path, (*_PAIRS, "z0_ohm"), rows)


def port_impedances(coupling: Coupling, path: PathLike) -> Any:
    """One real impedance for each port, which is all that text formats hold."""
    z0_ohm = coupling.z0_ohm
    if (z0_ohm != z0_ohm[0].real).any():
        raise InputError(
            f"{path} cannot hold reference impedances that are complex or vary with frequency; "
            "renormalise (--z0 50), or write .h5 or .mat"
        )
    return z0_ohm[0].real.astype(float)
