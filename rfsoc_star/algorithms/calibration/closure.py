"""Find swapped cables from reciprocity alone, with nothing known of the paths or the antennas.

Whatever the paths, M_ab·M_bc·M_ca equals M_ba·M_cb·M_ac. A receive or transmit cable on the wrong
port opens the triangles through that port.
"""

from __future__ import annotations

import itertools

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.units import from_db

# Weaker pairs may be mostly switch leakage.
_STRONG = from_db(-24)
_OPEN = 0.02
_SUSPECTS = 8


def find_swaps(measured: ComplexArray) -> tuple[list[int], list[int]]:
    """(ports whose exchange restores reciprocity, ports that break it whatever is exchanged).

    `measured` is NaN where unknown or noisy.
    """
    rows, misfit = np.arange(len(measured)), _open_share(measured)
    broken = (np.flatnonzero(misfit > max(_OPEN, misfit.max() / 2)) + 1).tolist()
    while misfit.max() > _OPEN:
        trials = []
        for a, b in itertools.combinations(np.argsort(-misfit)[:_SUSPECTS], 2):
            order = rows.copy()
            order[[a, b]] = order[[b, a]]
            trials.append((order, _open_share(measured[order])))
        rows, left = min(trials, key=lambda trial: trial[1].sum())
        if left.sum() > 0.7 * misfit.sum():
            return [], broken
        misfit = left
    return (np.flatnonzero(rows != np.arange(len(rows))) + 1).tolist(), []


def _open_share(measured: ComplexArray) -> FloatArray:
    """For each port, the mean of 1 − cos(error) round its triangles, in phase and in gain."""
    sizes = np.nan_to_num(np.abs(measured)) * ~np.eye(len(measured), dtype=bool)
    used = (np.maximum(sizes, sizes.T) > _STRONG * sizes.max()) & (sizes * sizes.T > 0)
    logs = np.log(np.where(used, measured, 1) / np.where(used, measured.T, 1))
    triangles, *closed = (
        np.einsum("ab,ba->a", edges @ edges, edges).real
        for edges in (1.0 * used, used * np.exp(1j * logs.imag), used * np.exp(2j * logs.real))
    )
    return (2 * triangles - closed[0] - closed[1]) / np.maximum(triangles, 1)
