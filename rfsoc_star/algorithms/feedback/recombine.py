"""New codes from old: a change that was read once gives the same again wherever it is made.

The model knows this too, but it keeps no covariance between elements. So it cannot tell that a
change of several is well known when none of their own changes is.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rfsoc_star.algorithms.feedback.model import Reading
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_LATEST = 32


def recombined(
    readings: Sequence[Reading], now: float, leakage: float
) -> tuple[IntArray, ComplexArray, FloatArray]:
    """Each of the latest codes, with each change between two others that it leaves room for.

    The one output must be a sum over the elements that differ. Returns the states, their outputs
    and those outputs' variances. Each path has `now` drifted by some variance, a unit of which
    gives the output the variance `leakage`.
    """
    by_codes: dict[bytes, list[Reading]] = {}
    for reading in readings:
        by_codes.setdefault(reading.states.tobytes(), []).append(reading)
    groups = list(by_codes.values())[-_LATEST:]
    states = np.array([group[0].states for group in groups])
    outputs, variances = np.zeros(len(groups), complex), np.zeros(len(groups))
    for index, group in enumerate(groups):
        weights = [1 / (each.noise + (now - each.tx_drifted) * leakage + 1e-60) for each in group]
        outputs[index] = np.average([each.fields[0] for each in group], weights=weights)
        variances[index] = 1 / sum(weights)
    differs = (states[:, None] != states).astype(float)
    # From each origin, the pairs that differ from it in no element in common.
    is_apart = np.triu(differs @ differs.swapaxes(1, 2) == 0, 1)
    origin, one, other = np.nonzero(is_apart)
    origin, one, other = (
        each[(origin != one) & (origin != other)] for each in (origin, one, other)
    )
    return (
        states[one] + states[other] - states[origin],
        outputs[one] + outputs[other] - outputs[origin],
        variances[one] + variances[other] + variances[origin],
    )
