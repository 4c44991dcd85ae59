"""Digital self-interference cancellation from observation channels, on plain arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, signal

from rfsoc_star.algorithms.cancellation.result import Cancellation
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import power_db, require_number

_BLOCK = 8192
_SAMPLES_PER_TAP = 4


@dataclass(frozen=True, eq=False)
class Canceller:
    """A filter from the observation channels to each receiver.

    ``taps[k, j, i]`` weighs observation j, delayed by ``i − lead`` samples, for receiver k.
    """

    taps: ComplexArray
    lead: int = 0

    @classmethod
    def estimate(
        cls, observed: ArrayLike, received: ArrayLike, taps: int = 8, lead: int = 0
    ) -> Canceller:
        """Least squares on (channels, samples) arrays. `lead` of the taps look ahead, for a
        receiver that hears the signal before the observation channel does."""
        observed, received = _channels(observed, received)
        require_number("the number of taps", taps, 1, 4096)
        require_number("the lead", lead, 0, taps - 1)
        unknowns, length = taps * len(observed), observed.shape[1]
        if length - taps < _SAMPLES_PER_TAP * unknowns:
            raise InputError(
                f"{unknowns} taps need at least {_SAMPLES_PER_TAP * unknowns + taps} samples to "
                f"train on, not {length}"
            )
        # A running QR. The channels carry nearly one signal, so normal equations would lose half
        # the depth to rounding.
        triangle: Any = np.zeros((0, unknowns + len(received)), complex)
        windows = np.lib.stride_tricks.sliding_window_view(observed, taps, axis=1)[..., ::-1]
        targets = received[:, taps - 1 - lead : length - lead]
        for first in range(0, targets.shape[1], _BLOCK):
            rows = windows[:, first : first + _BLOCK].transpose(1, 0, 2).reshape(-1, unknowns)
            block = np.hstack([rows, targets[:, first : first + _BLOCK].T])
            triangle = np.linalg.qr(np.vstack([triangle, block]), mode="r")
        solution = linalg.lstsq(triangle[:, :unknowns], triangle[:, unknowns:], cond=1e-12)[0]
        return cls(solution.T.reshape(len(received), len(observed), taps), lead)

    def apply(self, observed: ArrayLike, received: ArrayLike) -> ComplexArray:
        """What is left, in the shape of `received`. The ends lack the samples beyond them."""
        sent, heard = _channels(observed, received)
        if self.taps.shape[:2] != (len(heard), len(sent)):
            raise InputError(
                f"this canceller is for {self.taps.shape[1]} observation and "
                f"{len(self.taps)} receive channels"
            )
        echo = [signal.oaconvolve(sent, taps, axes=1).sum(axis=0) for taps in self.taps]
        return (heard - np.array(echo)[:, self.lead : self.lead + heard.shape[1]]).reshape(
            np.shape(received)
        )


def cancel(
    observed: ArrayLike,
    received: ArrayLike,
    *,
    taps: int = 8,
    lead: int = 0,
    train: float = 0.5,
    sample_rate_hz: float = 1.0,
) -> Cancellation:
    """Train on the first share `train` of the samples, and judge on the rest.

    The depth is from samples that the fit never saw, so too many taps cannot flatter it.
    """
    require_number("the share to train on", train, 0.01, 0.99)
    require_number("the sample rate (Hz)", sample_rate_hz, 1e-9)
    sent, heard = _channels(observed, received)
    split = round(train * heard.shape[1])
    canceller = Canceller.estimate(sent[:, :split], heard[:, :split], taps, lead)
    residual = canceller.apply(sent, heard)
    before, after = (samples[:, split : heard.shape[1] - lead] for samples in (heard, residual))
    if before.shape[1] < 16:
        raise InputError("too few samples are left to judge on; train on a smaller share")
    freq_hz, spectra = signal.welch(
        np.array([before, after]),
        sample_rate_hz,
        "blackmanharris",
        min(512, before.shape[1]),
        detrend=False,
        return_onesided=False,
    )
    before_db, after_db = power_db(np.fft.fftshift(spectra, axes=-1))
    return Cancellation(
        taps=canceller.taps,
        lead=lead,
        residual=residual.reshape(np.shape(received)),
        depth_db=power_db((np.abs(before) ** 2).mean(axis=1))
        - power_db((np.abs(after) ** 2).mean(axis=1)),
        freq_hz=np.fft.fftshift(freq_hz),
        before_db=before_db,
        after_db=after_db,
    )


def _channels(observed: ArrayLike, received: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
    sent, heard = (
        np.atleast_2d(np.asarray(samples, dtype=complex)) for samples in (observed, received)
    )
    if (
        sent.ndim != 2
        or heard.ndim != 2
        or sent.shape[1] != heard.shape[1]
        or len(sent) > sent.shape[1]
    ):
        raise InputError(
            f"samples must be (channels, samples) and equally long, "
            f"not {sent.shape} and {heard.shape}"
        )
    if not (np.isfinite(sent).all() and np.isfinite(heard).all()):
        raise InputError("the samples hold NaN or infinity")
    return sent, heard
