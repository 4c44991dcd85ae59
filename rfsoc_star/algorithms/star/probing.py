"""Which elements can be probed in the same step, and still be told apart at the receivers."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray

# An element may share its step until its reading has this variance. Sharing may always inflate
# the variance by the first factor, and never by more than the second.
_GOOD_ENOUGH = 2e-3**2
_INFLATION = (6.0, 1e3)


def unmix(columns: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """The least-squares map from receiver changes to weight changes, and its gain in variance."""
    normal = columns.conj().T @ columns
    inverse: np.ndarray = np.linalg.inv(normal + np.diag(1e-12 * normal.diagonal().real + 1e-200))
    return inverse @ columns.conj().T, inverse.diagonal().real


def group_elements(h: ComplexArray, elements: Iterable[int], noise: float) -> list[list[int]]:
    """Pack elements, strongest first, given the variance `noise` of one receiver's change."""
    power = (np.abs(h) ** 2).sum(axis=0) + 1e-200
    allowed = np.clip(_GOOD_ENOUGH / max(noise, 1e-200), *np.outer(_INFLATION, 1 / power))
    groups: list[list[int]] = []
    for element in sorted(elements, key=lambda element: -power[element]):
        for group in groups:
            trial = [*group, element]
            if len(trial) <= len(h) and (unmix(h[:, trial])[1] <= allowed[trial]).all():
                group.append(element)
                break
        else:
            groups.append([element])
    return groups
