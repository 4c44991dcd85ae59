"""What a wideband run measured."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.array.types import FloatArray, IntArray
from rfsoc_star.drawn import Drawn

STAGES = ("conventional beam", "STAR weights", "then cancelled", "RF off")


@dataclass(frozen=True, eq=False, kw_only=True)
class Wideband(Drawn):
    """Self-interference from noise-like signals, summed over the receivers' antenna ports.

    The four stages are a conventional beam, STAR weights, digital cancellation after them, and
    the noise with RF off. Each signal peaks near the elements' power at code 0.

    Attributes
    ----------
    bandwidth_hz : of each signal.
    phase_codes, atten_codes : (signal, transmit port), the STAR weights' codes.
    power_dbm : (signal, stage), within the signal's band.
    offset_hz, density_db : the spectra about `freq_hz`, as (signal, stage, offset) in dBm/Hz.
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
        return self.power_dbm[:, 0] - self.power_dbm[:, 1]

    @property
    def cancellation_db(self) -> FloatArray:
        return self.power_dbm[:, 1] - self.power_dbm[:, 2]

    def __repr__(self) -> str:
        rows = zip(self.bandwidth_hz / 1e6, self.suppression_db, self.cancellation_db, strict=True)
        return f"Wideband({'; '.join('{:g} MHz: {:.1f} + {:.1f} dB'.format(*r) for r in rows)})"
