"""What the checks of a bench, and of each driver, have in common."""

from __future__ import annotations

from typing import Any

import numpy as np

from rfsoc_star.errors import HardwareError
from rfsoc_star.units import amplitude_db

_NOISE_ALLOWANCE = 4  # standard deviations


class NotApplicable(Exception):
    """The bench has nothing for this check to look at."""


def require(holds: object, seen: str, advice: str) -> str:
    if not holds:
        raise HardwareError(f"{seen}. {advice}")
    return seen


def worst(ratios: Any, sigma: Any = 0.0) -> tuple[float, float]:
    """The furthest from 1, in dB and in degrees, beyond what a relative noise `sigma` explains."""
    error = np.log(np.asarray(ratios, dtype=complex) + 1e-30)
    gain, phase = np.maximum(np.abs([error.real, error.imag]) - _NOISE_ALLOWANCE * sigma, 0)
    return float(amplitude_db(np.exp(gain.max()))), float(np.degrees(phase.max()))
