"""What a loop has learned of a bench, in the form in which it is stored."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.array.codes import Quantizer
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Learned:
    """The readings that the model of the parts rests on, from this run and those it started from.

    They are far smaller than the model's covariance, which is worked out from them again. They
    also mean the same to any later model.

    Attributes
    ----------
    tx, rx : int array
        The transmit and the receive ports.
    freq_hz : float
        The frequency of the readings, in hertz.
    quantizer : Quantizer
        The codes that the parts take.
    coupling : complex array, shape (rx, tx)
        The coupling that was assumed, by which another array is recognised.
    channels : complex array, shape (readings, tx)
        What each element was taken to send at codes (0, 0), which is nearly 0 once it has died.
    states : int array, shape (readings, tx)
        The states that were set.
    fields : complex array, shape (readings, rx)
        What was read.
    noise, tx_drifted, rx_drifted : float array, shape (readings,)
        The variance of each reading, and the relative variance by which each path may have drifted
        since the first.
    steps : int
        How many of the result's own steps are taken in. Any later ones were saved after it.
    """

    tx: IntArray
    rx: IntArray
    freq_hz: float
    quantizer: Quantizer
    coupling: ComplexArray
    channels: ComplexArray
    states: IntArray
    fields: ComplexArray
    noise: FloatArray
    tx_drifted: FloatArray
    rx_drifted: FloatArray
    steps: int
