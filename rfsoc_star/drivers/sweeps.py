"""Any list of frequencies as the evenly spaced sweeps that an analyser can make."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class LinearSweep(NamedTuple):
    start: float
    stop: float
    points: int


def linear_sweeps(freq_hz: Sequence[float], most_points: int) -> list[LinearSweep]:
    """Runs that together are the rising list `freq_hz`, each to within a hertz."""
    sweeps, first = [], 0
    while first < len(freq_hz):
        last = min(first + 1, len(freq_hz) - 1)
        while last + 1 < min(len(freq_hz), first + most_points):
            step_hz = (freq_hz[last] - freq_hz[first]) / (last - first)
            if abs(freq_hz[last + 1] - freq_hz[last] - step_hz) > 1:
                break
            last += 1
        sweeps.append(LinearSweep(float(freq_hz[first]), float(freq_hz[last]), last - first + 1))
        first = last + 1
    return sweeps
