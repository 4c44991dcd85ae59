"""Arrays of samples in the layouts that people keep them in."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError


@dataclass(frozen=True, eq=False)
class Samples:
    """`channels` is (channels, samples), and `shape` is how they were given, I and Q joined."""

    channels: ComplexArray
    shape: tuple[int, ...]

    @classmethod
    def of(cls, given: ArrayLike, name: str, length: int | None = None) -> Samples:
        """Time is the longer axis. Real numbers in a last axis of two are I and Q.

        Integers are interleaved I and Q too, unless there are `length` of them as they stand.
        """
        values = np.asarray(given)
        if values.dtype.kind not in "biufc" or not values.size:
            raise InputError(f"the {name} samples must be an array of numbers, and not empty")
        if values.dtype.kind != "c" and values.ndim > 1 and values.shape[-1] == 2:
            values = _join_iq(values, -1, f"the {name} samples' two columns are read as I and Q")
        elif values.dtype.kind in "iu" and values.ndim and max(values.shape) != length:
            if max(values.shape) % 2:
                raise InputError(
                    f"the {name} samples are an odd number of integers, so not interleaved I and "
                    "Q; if they are real samples, save them as complex numbers"
                )
            note = f"the {name} samples are integers, so they are read as interleaved I and Q"
            values = _join_iq(values, int(np.argmax(values.shape)), note)
        if values.ndim not in (1, 2):
            raise InputError(
                f"the {name} samples must be (samples,) or (channels, samples), not {values.shape}"
            )
        if not np.isfinite(values).all():
            raise InputError(f"the {name} samples hold NaN or infinity")
        channels = np.atleast_2d(np.asarray(values, dtype=complex))
        return cls(channels.T if len(channels) > channels.shape[1] else channels, values.shape)

    def like(self, channels: ComplexArray) -> ComplexArray:
        """Other (channels, samples), laid out as these were given."""
        return channels.T if self.shape == channels.shape[::-1] else channels.reshape(self.shape)


def paired(observed: ArrayLike, received: ArrayLike) -> tuple[ComplexArray, Samples]:
    """The observation channels as (channels, samples), and the received samples."""
    observed, received = np.asarray(observed), np.asarray(received)
    sent = Samples.of(observed, "observed", _certain_length(received)).channels
    heard = Samples.of(received, "received", _certain_length(observed))
    if sent.shape[1] != heard.channels.shape[1]:
        raise InputError(
            "the observed and received samples must be equally long, "
            f"not {sent.shape[1]} and {heard.channels.shape[1]}; cut the longer at its end, or "
            "join I and Q if they alternate in it"
        )
    return sent, heard


def _certain_length(values: np.ndarray) -> int | None:
    return None if values.dtype.kind in "iu" else max(values.shape, default=None)


def _join_iq(values: np.ndarray, axis: int, note: str) -> ComplexArray:
    warnings.warn(f"{note}; if they are real samples, save them as complex numbers", stacklevel=5)
    middle = np.iinfo(values.dtype).max / 2 if values.dtype.kind == "u" else 0.0
    numbers = np.moveaxis(values, axis, 0).astype(float) - middle
    joined = numbers[0::2] + 1j * numbers[1::2]
    return joined[0] if axis == -1 else np.moveaxis(joined, 0, axis)
