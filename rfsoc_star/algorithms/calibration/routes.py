"""Ways to know the channels, when all that is read is r_m·S_mk·t_k.

Each builds a system whose unknowns begin with ln t, then ln r, for every port.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from rfsoc_star.algorithms.calibration.fit import LogSystem, design_matrix, synchronise
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import BoolArray, ComplexArray, IntArray
from rfsoc_star.errors import InputError

_LATTICE_TOLERANCE = 0.03
_SMALL_ERRORS = 0.7  # the mean of unit phasors within about ±75°


def by_reference(measured: ComplexArray, use: BoolArray, reference: ComplexArray) -> LogSystem:
    """measured / reference is r·tᵀ."""
    count = len(measured)
    rx, tx = np.nonzero(use & (np.abs(reference) > 0))
    ratio = measured[rx, tx] / reference[rx, tx]
    level = np.minimum(
        np.abs(measured[rx, tx]) / np.median(np.abs(ratio)), np.abs(reference[rx, tx])
    )
    phasors = synchronise(2 * count, tx, count + rx, _unit(ratio) * level)
    start = 1j * np.angle(np.append(phasors[:count], phasors[count:].conj()))
    design = design_matrix(2 * count, (tx, 1), (count + rx, 1))
    return LogSystem(design, ratio, level**-2.0, rx, tx, start, gauges=1)


def by_paths(measured: ComplexArray, use: BoolArray, receive: ComplexArray) -> LogSystem:
    """With r divided out, a pair read both ways gives t_k / t_m."""
    count = len(measured)
    rx, tx = np.nonzero(np.triu(use & use.T, 1))
    ratio = measured[rx, tx] / measured[tx, rx] * receive[tx] / receive[rx]
    noise = np.abs(measured[rx, tx]) ** -2.0 + np.abs(measured[tx, rx]) ** -2.0
    start = 1j * np.angle(synchronise(count, tx, rx, _unit(ratio) / np.sqrt(noise)))
    design = design_matrix(2 * count, (tx, 1), (rx, -1))
    return LogSystem(design, ratio, noise, rx, tx, np.pad(start, (0, count)), gauges=1)


def by_lattice(measured: ComplexArray, use: BoolArray, cells: IntArray) -> LogSystem:
    """Pairs the same step apart, either way round, share one unknown coupling."""
    count = len(measured)
    use = use & use.T & ~np.eye(count, dtype=bool)
    rx, tx = np.nonzero(use)
    steps = cells[tx] - cells[rx]
    backwards = (steps[:, 0] < 0) | ((steps[:, 0] == 0) & (steps[:, 1] < 0))
    kind = np.unique(np.where(backwards[:, None], -steps, steps), axis=0, return_inverse=True)[
        1
    ].ravel()

    # Reciprocity gives t / r, which leaves r_m·r_k·c. Shifting a pair by one cell then gives
    # u_m·u_k, where u is r's ratio across that cell, and r follows from the u's.
    t_over_r = np.exp(by_paths(measured, use, np.ones(count, complex)).start[:count])
    symmetric = measured / t_over_r
    index_of = {tuple(cell): index for index, cell in enumerate(cells.tolist())}
    links = []
    for shift in np.eye(2, dtype=int):
        moved = np.array([index_of.get(tuple(cell), -1) for cell in (cells + shift).tolist()])
        both = (moved[rx] >= 0) & (moved[tx] >= 0) & use[moved[rx], moved[tx]]
        m, k = rx[both], tx[both]
        if len(m):
            product = symmetric[moved[m], moved[k]] * symmetric[m, k].conj()
            cover = synchronise(2 * count, m, count + k, product / np.sqrt(np.abs(product)))
            nodes = np.unique(m)
            across = cover[nodes] / np.sqrt((cover[nodes] * cover[count + nodes]).mean())
            links.append((moved[nodes], nodes, across))
    r = synchronise(count, *map(np.concatenate, zip(*links, strict=True))) if links else t_over_r
    shared = np.zeros(kind.max(initial=0) + 1, complex)
    np.add.at(shared, kind, symmetric[rx, tx] / (r[rx] * r[tx]))

    start = 1j * np.angle(np.concatenate([t_over_r * r, r, shared]))
    design = design_matrix(len(start), (tx, 1), (count + rx, 1), (2 * count + kind, 1))
    return LogSystem(
        design, measured[rx, tx], np.abs(measured[rx, tx]) ** -2.0, rx, tx, start, gauges=2
    )


def by_model(measured: ComplexArray, use: BoolArray, start: ComplexArray) -> LogSystem:
    """The readings themselves, for a fit that brings its own S. `start` is ln t, then ln r."""
    rx, tx = np.nonzero(use)
    design = design_matrix(len(start), (tx, 1), (len(measured) + rx, 1))
    read = measured[rx, tx]
    return LogSystem(design, read, np.abs(read) ** -2.0, rx, tx, start, gauges=1)


def all_read_both_ways(read: BoolArray) -> bool:
    """Whether every port is in a pair that was read in both directions, as reciprocity needs."""
    return bool((read & read.T & ~np.eye(len(read), dtype=bool)).any(axis=0).all())


def lattice_cells(geometry: Geometry) -> IntArray | None:
    """Each element's whole coordinates on a line or planar lattice; None if it is not one."""
    points = geometry.positions_m
    steps = (points[:, None] - points[:64]).reshape(-1, 3)
    steps = steps[np.argsort(np.linalg.norm(steps, axis=1))][min(len(points), 64) :]
    if not len(steps):
        return None
    across = np.linalg.norm(np.cross(steps, steps[0]), axis=1) > 0.3 * steps[0] @ steps[0]
    basis = np.array([steps[0], steps[across.argmax()] * across.any()])
    cells = np.round((points - points[0]) @ np.linalg.pinv(basis)).astype(np.int64)
    affine = np.column_stack([cells, np.ones(len(points))])
    error = affine @ np.linalg.lstsq(affine, points, rcond=None)[0] - points
    return cells if np.abs(error).max() < _LATTICE_TOLERANCE * np.linalg.norm(steps[0]) else None


def lattice_signs(tx: ComplexArray, cells: IntArray, known_deg: Mapping[int, float]) -> IntArray:
    """Settle the one tilt that reciprocity leaves open: 180° from each element to the next."""
    axes = [(0, 1) if np.ptp(column) else (0,) for column in cells.T]
    patterns = [1 - 2 * (cells @ turns % 2) for turns in itertools.product(*axes)]
    index = np.array(list(known_deg), dtype=int) - 1 if known_deg else np.arange(len(tx))
    expected = np.exp(1j * np.radians(list(known_deg.values()))) if known_deg else 1
    with np.errstate(invalid="ignore"):
        scores = [abs(np.nanmean(_unit(tx * signs)[index] / expected)) for signs in patterns]
    best, second = np.argsort(scores)[::-1][:2]
    if not (scores[best] > _SMALL_ERRORS and scores[best] > scores[second] + 0.15):
        parities = np.unique(cells % 2, axis=0, return_index=True)[1][:3] + 1
        raise InputError(
            "the lattice route leaves a 180° ambiguity at every other element, and these phase "
            "errors are too large to settle it. Measure the transmit phase of "
            f"ports {', '.join(map(str, sorted(parities)))} to about ±30° (--known PORT=DEG), "
            "or give a reference matrix or the receive paths"
        )
    return patterns[best]


def _unit(values: ComplexArray) -> ComplexArray:
    return values / np.abs(values)
