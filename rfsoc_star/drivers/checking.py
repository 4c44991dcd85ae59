"""What the checks of a bench, and of each driver, have in common."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from rfsoc_star.errors import HardwareError
from rfsoc_star.units import amplitude_db

_NOISE_ALLOWANCE = 4  # standard deviations
MOST_JITTER = np.radians(2.0)
"""More than this between captures is a fault, and excuses nothing."""

_records: ContextVar[list[dict[str, Any]] | None] = ContextVar("records", default=None)


class NotApplicable(Exception):
    """The bench has nothing for this check to look at."""


def require(holds: object, seen: str, advice: str) -> str:
    if not holds:
        raise HardwareError(f"{seen}. {advice}")
    return seen


def record(what: str, /, **values: Any) -> None:
    """Keep raw values for the file that ``check --out`` writes. Outside a check it does nothing."""
    if (records := _records.get()) is not None:
        records.append({"what": what, **values})


def is_recording() -> bool:
    return _records.get() is not None


@contextmanager
def recording() -> Iterator[list[dict[str, Any]]]:
    """Gather all that is given to `record` meanwhile."""
    records: list[dict[str, Any]] = []
    token = _records.set(records)
    try:
        yield records
    finally:
        _records.reset(token)


def worst(ratios: Any, sigma: Any = 0.0, jitter: Any = 0.0) -> tuple[float, float]:
    """The furthest from 1, in dB and in degrees, beyond what noise explains.

    `sigma` is the ratios' relative noise, and `jitter` their further phase noise in radians.
    """
    error = np.log(np.asarray(ratios, dtype=complex) + 1e-30)
    gain = np.abs(error.real) - _NOISE_ALLOWANCE * sigma
    phase = np.abs(error.imag) - _NOISE_ALLOWANCE * np.hypot(sigma, jitter)
    return float(amplitude_db(np.exp(gain.max(initial=0)))), float(np.degrees(phase.max(initial=0)))


def phase_jitter(values: Any, sigma: float) -> float:
    """The rms turn, in radians, of repeated readings of one path that each have noise `sigma`.

    Slow phase noise does not show within a capture, so `sigma` leaves it out. It is taken as 0
    on a path too faint to tell.
    """
    size = np.abs(values).mean()
    if not size > 10 * sigma:
        return 0.0
    turns = np.angle(np.asarray(values) * np.conj(values[0]))
    return float(np.sqrt(max(np.var(turns, ddof=1) - (sigma / size) ** 2 / 2, 0)))
