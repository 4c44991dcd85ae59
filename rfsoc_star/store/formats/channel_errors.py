"""Each channel's gain and phase error, as CSV."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import read_rows, write_rows
from rfsoc_star.units import amplitude_db, from_db

_ERRORS = ("port", "tx_gain_db", "tx_phase_deg", "rx_gain_db", "rx_phase_deg")


def write_channel_errors(path: PathLike, calibration: Calibration) -> None:
    """Write each port's gain and phase errors as a table, which ``--calibration`` reads.

    The columns are ``port,tx_gain_db,tx_phase_deg,rx_gain_db,rx_phase_deg``. An error that is not
    known is left empty.

    Parameters
    ----------
    path : str or path-like
        The file to write. Its ending sets the format: ``.csv``, ``.tsv``, ``.mat`` or ``.npz``.
    calibration : Calibration
        What `calibrate` found.
    """
    sides = [(amplitude_db(e), np.angle(e, deg=True)) for e in (calibration.tx, calibration.rx)]
    write_rows(
        path, _ERRORS, zip(range(1, len(calibration.tx) + 1), *sides[0], *sides[1], strict=True)
    )


def read_transmit_errors(path: PathLike, n_ports: int) -> ComplexArray:
    """The transmit columns of a channel errors file, as complex gains. Unknown ones are NaN."""
    found: dict[int, complex] = {}
    for row in read_rows(path, _ERRORS[:3], optional=_ERRORS[3:]):
        error = complex(np.nan)
        if row.text("tx_gain_db") or row.text("tx_phase_deg"):
            error = from_db(row.number("tx_gain_db")) * np.exp(
                1j * np.radians(row.number("tx_phase_deg"))
            )
        row.put(found, row.whole("port", 1, n_ports), error, "this port")
    return np.array([found.get(port, np.nan) for port in range(1, n_ports + 1)], dtype=complex)
