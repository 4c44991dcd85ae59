"""A probe antenna's readings, as CSV."""

from __future__ import annotations

import re
from collections import defaultdict
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike
from rfsoc_star.store.formats.table import Row, read_rows
from rfsoc_star.units import parse_ports, port_index

_COLUMNS = ("port", "shift_deg", "others", "power_dbm", "re", "im", "freq_hz")
# Passing over a column of such a name would change the result unseen.
_MISNAMED = re.compile("phase|shift|deg|freq|hz|other")
_LOUDEST_DBM = 200


def read_probe(
    path: PathLike, n_ports: int, position_m: ArrayLike, freq_hz: float
) -> ProbeReadings:
    """Read a row for each reading: ``port``, and either ``re,im`` or ``power_dbm``.

    ``shift_deg`` is that port's phase setting, by default 0. ``others`` lists the ports that were
    also on, at code 0, or says ``all``. A file with no ``freq_hz`` column is of `freq_hz`.
    A reading that is empty or NaN was not taken.
    """
    rows = read_rows(path, _COLUMNS[:4], also=_COLUMNS[4:])
    columns = set(rows[0].cells)
    coherent = {"re", "im"} <= columns
    if not (rows[0].has_header and "port" in columns and (coherent or "power_dbm" in columns)):
        raise InputError(f"{path} needs a header with port, and either re and im or power_dbm")
    if unknown := sorted(filter(_MISNAMED.search, columns - set(_COLUMNS))):
        raise InputError(
            f"{path} has a column {unknown[0]}; the known ones are {', '.join(_COLUMNS)}"
        )
    if len(rows) * n_ports > MAX_ENTRIES:
        raise InputError(f"{path} describes more than {MAX_ENTRIES} weights")

    read: dict[Any, dict[float, list[complex | float]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        shift_deg = row.number("shift_deg") % 360 if row.text("shift_deg") else 0.0
        setting = row.whole("port", 1, n_ports), shift_deg, _others(row, n_ports)
        at_hz = row.number("freq_hz") if "freq_hz" in columns else freq_hz
        if not row.lacks(*(("re", "im") if coherent else ("power_dbm",))):
            if row.is_polar and "shift_deg" not in columns and read[setting][at_hz]:
                raise row.error(
                    "this port appears again, so the phase may be its setting and not a reading; "
                    "give the setting as shift_deg"
                )
            read[setting][at_hz].append(row.phasor() if coherent else _milliwatts(row))
    if not read:
        raise InputError(f"{path} holds no readings; every row's is empty")

    frequencies = sorted({at_hz for values in read.values() for at_hz in values})
    weights, values = [], []
    for (port, shift_deg, others), by_frequency in read.items():
        weight = np.zeros(n_ports, complex)
        weight[port_index(others)] = 1
        weight[port - 1] = np.exp(1j * np.radians(shift_deg))
        for repeat in zip_longest(*(by_frequency[f] for f in frequencies), fillvalue=np.nan):
            weights.append(weight)
            values.append(repeat)
    return ProbeReadings(
        freq_hz=np.array(frequencies),
        position_m=np.asarray(position_m),
        weights=np.array(weights),
        values=np.transpose(values),
    )


def _others(row: Row, n_ports: int) -> tuple[int, ...]:
    if (text := row.text("others")).lower().rstrip(".") == "all":
        return tuple(range(1, n_ports + 1))
    try:
        return parse_ports(text, n_ports) if text else ()
    except InputError as error:
        raise row.error(f"others must be a list of ports, or all: {error}") from None


def _milliwatts(row: Row) -> float:
    if abs(level_dbm := row.number("power_dbm")) > _LOUDEST_DBM:
        raise row.error(f"power_dbm is {level_dbm:g}, which no power meter reads")
    return 10 ** (level_dbm / 10)
