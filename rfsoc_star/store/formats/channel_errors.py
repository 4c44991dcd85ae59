"""Each channel's gain and phase error, as CSV."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_rows
from rfsoc_star.store.formats.table import Row, read_rows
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


def read_channel_errors(path: PathLike, n_ports: int) -> ComplexArray:
    """The transmit and the receive errors as complex gains, (2, ports). Unknown ones are NaN."""
    found: dict[int, list[complex]] = {}
    for row in read_rows(path, _ERRORS[:3], optional=_ERRORS[3:]):
        errors = [_error(row, side) for side in ("tx", "rx")]
        row.put(found, row.whole("port", 1, n_ports), errors, "this port")
    unknown = [complex(np.nan)] * 2
    return np.transpose([found.get(port, unknown) for port in range(1, n_ports + 1)])


def _error(row: Row, side: str) -> complex:
    gain, phase = f"{side}_gain_db", f"{side}_phase_deg"
    if not (row.text(gain) or row.text(phase)):
        return complex(np.nan)
    return from_db(row.number(gain)) * np.exp(1j * np.radians(row.number(phase)))
