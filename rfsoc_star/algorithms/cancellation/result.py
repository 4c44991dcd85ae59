"""The outcome of digital cancellation."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.drawn import Drawn


@dataclass(frozen=True, eq=False, kw_only=True)
class Cancellation(Drawn):
    """A canceller, and what it does on samples that it was not trained on.

    Attributes
    ----------
    taps, lead : as in `Canceller`.
    residual : all the received samples, cancelled.
    depth_db : for each receiver. A wanted signal or noise in the samples limits it.
    freq_hz, before_db, after_db : each receiver's spectrum, in dB of the samples' units per hertz.
    """

    taps: ComplexArray
    lead: int
    residual: ComplexArray
    depth_db: FloatArray
    freq_hz: FloatArray
    before_db: FloatArray
    after_db: FloatArray

    def __repr__(self) -> str:
        return f"Cancellation({self.depth_db.min():.1f} dB deep, {self.taps.shape[2]} taps)"
