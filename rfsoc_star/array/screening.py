"""Numbers in an imported scattering matrix that are not measurements."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.types import BoolArray, ComplexArray
from rfsoc_star.errors import InputError

_HIGHEST_FILLER = 10 ** (-98.5 / 20)  # people write −99 dB and below for "nothing"
_BELOW_ANY_ANALYSER = 10 ** (-179.5 / 20)
_FILLER_BELOW_STRONGEST = 1e-3
# A trace that comes this close to zero may reach it by rounding.
_ROUNDS_TO_ZERO = 1e-3


def screened(s: ComplexArray, source: object, keep_zeros: bool = False) -> ComplexArray:
    """`s`, of shape (frequencies, ports, ports), with NaN for its fillers. It must have phase.

    The scale and symmetry of `s` are not judged, since a radio's raw readings have neither.
    """
    fillers = np.zeros(s.shape, bool) if keep_zeros else find_fillers(s)
    if fillers.any():
        s = np.where(fillers, np.nan, s)
    _require_phase(s, source)
    if fillers.any():
        warnings.warn(
            f"in {source}, {fillers.sum()} entries of exactly 0 or a floor value such as −200 dB "
            f"are taken as not measured: the port pairs {name_pairs(fillers.any(axis=0))}. "
            "If they are true values, use convert --keep-zeros to a run file (keep_zeros=True)",
            stacklevel=3,
        )
    return s


def name_pairs(chosen: ArrayLike) -> str:
    """The first few true entries of a (to, from) matrix, like ``4→1, 1→4``."""
    pairs = np.argwhere(chosen) + 1
    named = ", ".join(f"{sender}→{to}" for to, sender in pairs[:6])
    return named + (f" and {len(pairs) - 6} more" if len(pairs) > 6 else "")


def find_fillers(s: ComplexArray) -> BoolArray:
    """Where a script or an analyser wrote zero, or its floor, for what it did not measure."""
    level = np.abs(s)
    zero = level == 0
    lowest = np.where(level > 0, level, np.inf).min(axis=0)
    reflection = np.eye(s.shape[1], dtype=bool)
    fillers = zero & (zero.all(axis=0) | (~reflection & (lowest > _ROUNDS_TO_ZERO)))

    ceiling = min(_HIGHEST_FILLER, _FILLER_BELOW_STRONGEST * np.nan_to_num(level).max())
    if (faint := (level > 0) & (level < ceiling)).any():
        # Real coupling can be as faint, but it is not a round number and it moves with frequency.
        level_db = 20 * np.log10(np.where(faint, level, 1))
        is_round = np.abs(level_db - np.round(level_db)) < 1e-5
        no_phase = (s.imag == 0) | (s.imag == s.real)
        impossible = level < _BELOW_ANY_ANALYSER
        flat = np.ptp(level, axis=0) <= 1e-6 * level[0]
        fillers |= faint & (is_round & no_phase | impossible & (is_round | no_phase & flat))
        fillers |= faint & flat & ~flat.all()

    if s.shape[1] <= 2 and not (fillers & ~reflection).any():
        return np.zeros_like(fillers)  # an ideal load or line really is matched
    return fillers


def _require_phase(s: ComplexArray, source: object) -> None:
    pairs = s[:, ~np.eye(s.shape[1], dtype=bool)]
    known = pairs[~np.isnan(pairs) & (pairs != 0)]
    if not known.size or (np.abs(known.imag) > 1e-12 * np.abs(known.real)).any():
        return
    if (known.real < -1).all():
        raise InputError(
            f"{source} holds real numbers below −1, which look like magnitudes in dB with no "
            "phase; S must be complex and linear"
        )
    if s.shape[1] == 2 and (len(s) == 1 or np.ptp(known.real) == 0):
        return  # an ideal attenuator
    if (known.real >= 0).all() and not ((s.real < 0) & (np.abs(s.imag) < 1e-12)).any():
        raise InputError(
            f"{source} holds magnitudes only, and no null can be solved without phase; "
            "save the complex values"
        )
    warnings.warn(
        f"every phase in {source} is 0° or 180°; were the imaginary parts lost?", stacklevel=4
    )
