"""What a wideband run measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rfsoc_star.array.types import FloatArray, IntArray
from rfsoc_star.drawn import Drawn
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.runs.kind import Kind
from rfsoc_star.store.runs.layout import Layout

STAGES = ("conventional beam", "STAR weights", "then cancelled", "RF off")


@dataclass(frozen=True, eq=False, kw_only=True)
class Wideband(Drawn):
    """The measured self-interference of noise-like signals, summed over the receive ports.

    Each signal is measured in four stages: with the conventional beam, with STAR weights, after
    digital cancellation as well, and with RF off, which shows the noise. Its peaks are near the
    power of an element with no attenuation, at the drive that its STAR weights allow.

    Attributes
    ----------
    origin : str
        Whether it was measured on hardware or on the simulated bench.
    freq_hz : float
        The centre frequency, in hertz.
    bandwidth_hz : float array, shape (signals,)
        Each signal's bandwidth, in hertz.
    phase_codes, atten_codes : int array, shape (signals, transmit ports)
        The codes of each signal's STAR weights.
    power_dbm : float array, shape (signals, stages)
        The power within the signal's band, in dBm.
    offset_hz : float array, shape (offsets,)
        The spectra's frequencies, in hertz from `freq_hz`.
    density_db : float array, shape (signals, stages, offsets)
        The spectra, in dBm/Hz.
    """

    origin: str
    freq_hz: float
    bandwidth_hz: FloatArray
    phase_codes: IntArray
    atten_codes: IntArray
    power_dbm: FloatArray
    offset_hz: FloatArray
    density_db: FloatArray

    @property
    def suppression_db(self) -> FloatArray:
        """What the STAR weights removed from each signal, in dB, shape (signals,)."""
        return self.power_dbm[:, 0] - self.power_dbm[:, 1]

    @property
    def cancellation_db(self) -> FloatArray:
        """What digital cancellation removed after them, in dB, shape (signals,)."""
        return self.power_dbm[:, 1] - self.power_dbm[:, 2]

    def __repr__(self) -> str:
        rows = zip(self.bandwidth_hz / 1e6, self.suppression_db, self.cancellation_db, strict=True)
        return f"Wideband({'; '.join('{:g} MHz: {:.1f} + {:.1f} dB'.format(*r) for r in rows)})"


def _write_spectra(path: PathLike, found: Wideband, _: object) -> None:
    signals, stages, offsets = np.indices(found.density_db.shape).reshape(3, -1)
    table: dict[str, Any] = {
        "bandwidth_hz": found.bandwidth_hz[signals],
        "stage": [STAGES[stage] for stage in stages],
        "offset_hz": found.offset_hz[offsets],
        "density_db": found.density_db.ravel(),
    }
    write_columns(path, table)


WIDEBAND = Kind(
    name="wideband",
    noun="the wideband spectra",
    type=Wideband,
    layout=Layout(
        Wideband,
        {
            "": "origin freq_hz",
            "signal": "bandwidth_hz",
            "signal tx": "phase_codes atten_codes",
            "signal stage": "power_dbm",
            "offset": "offset_hz",
            "signal stage offset": "density_db",
        },
    ),
    sources=("loop",),
    tried=True,
    tables={"wideband": _write_spectra},
)
