"""A probe antenna's readings in a run."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_rows
from rfsoc_star.store.runs.kind import Kind
from rfsoc_star.store.runs.layout import Fields, Layout


def _write_readings(path: PathLike, probe: ProbeReadings, _: Fields) -> None:
    """A port's phase is empty where it was off."""
    phases_deg = np.where(probe.weights == 0, np.nan, np.angle(probe.weights, deg=True))
    ports = [f"port{port}_deg" for port in range(1, phases_deg.shape[1] + 1)]
    names = ("re", "im") if probe.coherent else ("power",)
    rows = (
        (probe.freq_hz[point], *(value.real, value.imag)[: len(names)], *phases_deg[setting])
        for (point, setting), value in np.ndenumerate(probe.values)
    )
    write_rows(path, ("freq_hz", *names, *ports), rows)


PROBE = Kind(
    name="probe",
    noun="the probe's readings",
    type=ProbeReadings,
    layout=Layout(
        ProbeReadings,
        {
            "": "position_sigma_m",
            "freq": "freq_hz",
            "xyz": "position_m",
            "setting port": "weights",
            "freq setting": "values",
        },
    ),
    sources=(),
    tables={"probe": _write_readings},
)
