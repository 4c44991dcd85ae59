"""What every reader does with a file's frequencies, and with the pairs of numbers at each."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.units import format_frequency

NOT_FREQUENCY = "a sweep over time or power is not coupling over frequency"
# How far a repeated frequency may lie from its mean, as a share of the whole matrix.
_SEGMENTS_AGREE, _SWEEPS_AGREE = 0.1, 1e-3
_PAIRS_TO_JUDGE = 9


def swept_coupling(
    path: PathLike,
    freq_hz: FloatArray,
    s: ComplexArray,
    lines: Sequence[int] = (),
    z0_ohm: Any = 50.0,
    **fields: Any,
) -> Coupling:
    """Coupling from points in a file's order, which `lines` places for messages.

    The sweep may run downwards or be in segments. Where they share a frequency, it is averaged.
    """

    def place(point: int) -> str:
        return f"{path}, line {lines[point]}" if len(lines) else f"{path}, point {point + 1}"

    if (wrong := ~np.isfinite(freq_hz) | (freq_hz < 0)).any():
        at = int(wrong.argmax())
        raise InputError(f"{place(at)}: the frequency is {freq_hz[at]:g}; {NOT_FREQUENCY}")
    if len(infinite := np.argwhere(np.isinf(s))):
        raise InputError(f"{place(infinite[0, 0])}: a value is infinite or far too large")
    steps = np.diff(freq_hz)
    if not (steps > 0).all():
        stall = int(np.argmax(steps <= 0)) + 1
        stalled = f"{place(stall)}: the frequency {format_frequency(freq_hz[stall])} does not rise"
        if not steps.any():
            raise InputError(f"{stalled}, here or later; {NOT_FREQUENCY}")
        falls = np.flatnonzero(steps < 0) + 1
        overlaps = bool(len(falls) and (steps > 0).any())
        if overlaps and np.diff([0, *falls, len(freq_hz)]).min() < 2:
            raise InputError(f"{stalled}, and does not start a segment of the sweep")
        freq_hz, first, point = np.unique(freq_hz, return_index=True, return_inverse=True)
        s = _mean_of_repeats(s, first, point, stalled)
        z0_ohm = z0_ohm[first] if np.shape(z0_ohm)[:-1] == point.shape else z0_ohm
        if overlaps:
            warnings.warn(f"{stalled}; the sweep's segments were put in order", stacklevel=2)
    try:
        return Coupling(freq_hz, s, z0_ohm=z0_ohm, **fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _mean_of_repeats(s: ComplexArray, first: Any, point: Any, stalled: str) -> ComplexArray:
    total, count = np.zeros_like(s[first]), np.zeros(s[first].shape)
    known = np.where(np.isnan(s), 0, s)
    np.add.at(total, point, known)
    np.add.at(count, point, ~np.isnan(s))
    mean = total / np.maximum(count, 1)
    apart = np.linalg.norm(np.where(np.isnan(s), 0, s - mean[point]), axis=(1, 2))
    allowed = _SWEEPS_AGREE if np.bincount(point).min() > 1 else _SEGMENTS_AGREE
    if (apart > allowed * np.linalg.norm(known, axis=(1, 2))).any():
        raise InputError(
            f"{stalled}, and the readings at one frequency differ; export one sweep of one design"
        )
    return np.where(count > 0, mean, np.nan)


def check_form(place: str, form: str, first: FloatArray, second: FloatArray) -> None:
    """Refuse S-parameters whose pairs of numbers are not in the form that their header names.

    `form` is ``"ri"``, ``"ma"`` or ``"db"``, and the arrays hold every pair in the file.
    """
    known = np.isfinite(first) & np.isfinite(second) & ((first != 0) | (second != 0))
    first, second = first[known], second[known]
    if not first.size:
        return
    enough = first.size >= _PAIRS_TO_JUDGE
    largest_second = np.abs(second).max()
    like_decibels = (first < 0.5).all() and np.median(first) < -1
    like_magnitudes = ((first >= 0) & (first <= 1.05)).all()
    like_parts = max(np.abs(first).max(), largest_second) <= 1.05
    like_angles = 10 < largest_second <= 360
    actual = None
    if form == "ma" and first.min() < 0:
        actual = "ri" if like_parts else "db"
    elif form == "ri" and like_angles and (like_magnitudes or (like_decibels and enough)):
        actual = "ma" if like_magnitudes else "db"
    elif form == "db" and enough and np.abs(first).max() <= 1.05 and np.mean(first > 0) > 0.25:
        actual = "ma" if like_magnitudes else "ri" if like_parts else None
    if actual:
        names = {
            "ri": "real and imaginary parts (RI)",
            "ma": "linear magnitudes and angles (MA)",
            "db": "decibels and angles (DB)",
        }
        raise InputError(
            f"{place}: the header says {names[form]}, but the numbers look like "
            f"{names[actual]}; correct the header"
        )
    if form != "ri" and enough and 1 < largest_second < 6.3 and np.std(second) > 0.5:
        warnings.warn(
            f"{place}: every angle is within 2π; they are read as degrees, not radians",
            stacklevel=2,
        )
    if form == "ma" and enough and np.median(first) > 2:
        warnings.warn(
            f"{place}: most magnitudes exceed 1; they are read as linear, not as loss in dB",
            stacklevel=2,
        )
