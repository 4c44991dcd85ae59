"""The outcome of digital cancellation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.drawn import Drawn

if TYPE_CHECKING:
    from rfsoc_star.algorithms.cancellation.canceller import Canceller


@dataclass(frozen=True, eq=False, kw_only=True)
class Cancellation(Drawn):
    """A canceller, and what it does on samples that it was not trained on.

    Attributes
    ----------
    taps, lead : the linear part, as in `Canceller`.
    residual : all the received samples, cancelled, in their own shape and alignment.
    depth_db : received power over what is left, for each receiver. A DC offset that the canceller
        removes is not counted as received. A wanted signal or noise in the samples limits it.
    linear_depth_db : the same for the best fixed linear taps, with no distortion terms.
    noise_limit_db : the depth at which only noise would be left.
    noise_measured : whether that is from samples of noise, or estimated from the residual.
    delay : the strongest echo's lag in samples, or None if the taps were given or none was found.
    order : the highest order of the terms in use, which is 1 for a linear radio.
    n_weights : how many weights each receiver has.
    block : samples between updates, or None if the canceller was fixed after training.
    canceller : the one that training gave, to apply to further samples.
    freq_hz, before_db, after_db : each receiver's spectrum, in dB of the samples' units per hertz.
    linear_db, noise_db : the same after the linear taps alone, and of the noise.
    """

    taps: ComplexArray
    lead: int
    residual: ComplexArray
    depth_db: FloatArray
    freq_hz: FloatArray
    before_db: FloatArray
    after_db: FloatArray
    linear_depth_db: FloatArray | None = None
    noise_limit_db: FloatArray | None = None
    noise_measured: bool = False
    delay: int | None = None
    order: int = 1
    n_weights: int = 0
    block: int | None = None
    canceller: Canceller | None = None
    linear_db: FloatArray | None = None
    noise_db: FloatArray | None = None

    def __repr__(self) -> str:
        return f"Cancellation({self.depth_db.min():.1f} dB deep, {self.n_weights} weights)"
