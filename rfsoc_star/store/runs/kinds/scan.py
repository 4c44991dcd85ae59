"""Scan reflections in a run."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.reflections import Scan
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_rows
from rfsoc_star.store.runs.kind import Kind
from rfsoc_star.store.runs.layout import Fields, Layout


def _write_reflections(path: PathLike, scan: Scan, run: Fields) -> None:
    freq_hz = (run["campaign"] or run["coupling"]).freq_hz
    rows = (
        (freq_hz[point], *scan.beams_deg[beam], port + 1, value.real, value.imag)
        for (point, beam, port), value in np.ndenumerate(scan.reflection)
    )
    write_rows(path, ("freq_hz", "theta_deg", "phi_deg", "port", "re", "im"), rows)


SCAN = Kind(
    name="scan",
    noun="the scan reflections",
    type=Scan,
    layout=Layout(
        Scan,
        {
            "beam theta_phi": "beams_deg",
            "freq beam port": "phase_codes atten_codes reading reflection",
        },
    ),
    sources=(),
    tables={"scan": _write_reflections},
)
