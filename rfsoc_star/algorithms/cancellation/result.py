"""The outcome of digital cancellation."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.algorithms.cancellation.canceller import Canceller
from rfsoc_star.algorithms.cancellation.recording import Recording
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.drawn import Drawn


@dataclass(frozen=True, eq=False, kw_only=True)
class Cancellation(Drawn):
    """What `cancel` found, and how well it works on samples that it was not fitted to.

    Attributes
    ----------
    taps : complex array, shape (receivers, transmitters, taps)
        The linear part of the canceller, as in `Canceller`.
    lead : int
        How many of the taps look ahead.
    residual : complex array or Recording
        All the received samples less the echo, in their own shape and alignment. If they were a
        `Recording`, so is this, and it is worked out as it is read.
    depth_db : float array, shape (receivers,)
        The received power over what is left, in dB. A DC offset that the canceller removes is not
        counted as received. A wanted signal or noise in the samples limits it.
    freq_hz : float array, shape (bins,)
        The spectra's frequencies, in hertz from the carrier.
    before_db, after_db : float array, shape (receivers, bins)
        The spectra before and after cancellation, in dB of the samples' own power per hertz.
    linear_depth_db : float array, shape (receivers,)
        The depth with the best fixed linear taps and no distortion terms, in dB.
    noise_limit_db : float array, shape (receivers,)
        The depth at which only noise would be left, in dB.
    noise_measured : bool
        Whether that limit is from samples of noise, and not estimated from the residual.
    delay : int or None
        The strongest echo's delay in samples. None if the taps were given or no echo was found.
    order : int
        The highest order of the terms in use, which is 1 for a linear radio.
    n_weights : int
        How many coefficients each receiver's model has.
    block : int or None
        The number of samples between updates, or None if the canceller was fixed after training.
    canceller : Canceller
        The one that training gave, to apply to further samples.
    linear_db, noise_db : float array, shape (receivers, bins)
        The spectra after the linear taps alone, and of the noise if it was given.
    sample_rate_hz : float or None
        The sample rate, if it was given or the recordings state it.
    inverted : bool
        Whether the received spectrum is the mirror image of the sent one.
    looped : bool
        Whether the sent samples are one period of a loop.
    carrier_offset_hz : float
        How far the echo lies above what was sent. With no sample rate, it is in cycles per sample.
    clock_offset_ppm : float
        How much faster the transmitter's sample clock runs than the receiver's.
    dropped : int array, shape (losses, 2), or None
        For each loss of received samples, the index of the first sample after it, and their number.
    notes : tuple of str
        What was corrected or left out, and what else than noise limits the depth.
    """

    taps: ComplexArray
    lead: int
    residual: ComplexArray | Recording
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
    sample_rate_hz: float | None = None
    inverted: bool = False
    looped: bool = False
    carrier_offset_hz: float = 0.0
    clock_offset_ppm: float = 0.0
    dropped: IntArray | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Cancellation({self.depth_db.min():.1f} dB deep, {self.n_weights} coefficients)"
