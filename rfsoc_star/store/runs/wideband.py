"""What a wideband run measured."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.array.types import FloatArray, IntArray
from rfsoc_star.drawn import Drawn

STAGES = ("conventional beam", "STAR weights", "then cancelled", "RF off")


@dataclass(frozen=True, eq=False, kw_only=True)
class Wideband(Drawn):
    """The measured self-interference of noise-like signals, summed over the receive ports.

    Each signal is measured in four stages: with the conventional beam, with STAR weights, after
    digital cancellation as well, and with RF off, which shows the noise. Its peaks are near the
    power of an element with no attenuation.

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
