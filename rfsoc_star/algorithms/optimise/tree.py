"""The codes closest to a point, in the metric of a quadratic form.

Rounding treats each element alone. Here the form is made triangular and a K-best search decides
the elements one at a time, so each later one cancels the error that the earlier ones left.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg import blas

from rfsoc_star.algorithms.optimise.kbest import k_best
from rfsoc_star.algorithms.optimise.metric import Metric
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_WIDE_LEVELS = 32


def closest_codes(
    weights: ComplexArray,
    metric: Metric,
    pressure: FloatArray,
    order: IntArray,
    table: CodeTable,
    width: int,
    children: int,
) -> IntArray:
    """About `width` state vectors near `weights`, shape (paths, elements), the closest first.

    `weights` may differ from the metric's own by a common phase. `pressure` is what each unit of
    |w|² given up by an element costs. `order` runs from the element decided last to the first,
    and each path tries `children` states of each.
    """
    paths = _Paths(weights, metric, pressure, order, table, children)
    return k_best(paths, order.tolist(), width, _WIDE_LEVELS)


class _Paths:
    """Each path's cost so far, and how far it has pulled the best weight of each later level."""

    def __init__(
        self,
        weights: ComplexArray,
        metric: Metric,
        pressure: FloatArray,
        order: IntArray,
        table: CodeTable,
        children: int,
    ) -> None:
        self._table, self._children = table, children
        triangle, pairs = metric.triangle(order), 2 * np.arange(len(order))
        radial, cross = triangle[pairs, pairs], triangle[pairs, pairs + 1]
        tangential = triangle[pairs + 1, pairs + 1]
        triangle[1::2] /= tangential[:, None]
        triangle[::2] -= cross[:, None] * triangle[1::2]
        triangle[::2] /= radial[:, None]
        # Rows 2k and 2k + 1: how level k's move shifts the best weight of each later level.
        self._feedback = triangle.T
        # This stiffness keeps undecided elements off their limits; a code is within them anyway.
        waived = (metric.radial - metric.tangential)[order]
        weights = weights[order]
        frame = np.exp(1j * np.angle(weights))
        columns = (weights, frame, radial, cross, tangential, waived, pressure[order])
        self._levels = list(zip(*(column.tolist() for column in columns), strict=True))
        self._pull, self._cost = np.zeros((1, len(order)), complex), np.zeros(1)

    def branch(self, level: int, element: int) -> tuple[IntArray, FloatArray]:
        weight, frame, radial, cross, tangential, waived, pressure = self._levels[level]
        aim = self._pull[:, level]
        states, values = self._table.near(element, weight + aim * frame, self._children)
        states, values = states.T, values.T
        shift = (values - weight) * frame.conjugate()
        miss = shift - aim
        total = (radial * miss.real + cross * miss.imag) ** 2
        total += (tangential * miss.imag) ** 2 - waived * shift.real**2
        total += self._cost - pressure * (values * values.conj()).real
        self._shifts, self._totals = shift, total
        return states, total

    def advance(self, level: int, element: int, children: IntArray, parents: IntArray) -> None:
        self._cost = self._totals[children, parents]
        moves = self._shifts[children, parents].view(float).reshape(-1, 2)
        self._pull = self._pull[parents, :level]
        self._pull -= (moves @ self._feedback[2 * level : 2 * level + 2, : 2 * level]).view(complex)


def decision_order(metric: Metric, spacing: FloatArray) -> tuple[IntArray, FloatArray]:
    """An order of decisions, and what each element's error then costs for each unit of |error|².

    The last element decided has nobody left to cancel its error, so each place from that end
    goes to the element whose step disturbs the least. A step is proportional to `spacing`. This
    is a sorted QR factorisation, with each element given one stiffness for both its axes.
    """
    size, area = len(spacing), spacing**2
    own = metric.tangential**0.7 * metric.radial**0.3
    # A row far weaker than the elements' own stiffness changes no pivot.
    rows: Any = metric.rows[(np.abs(metric.rows) ** 2 / own).sum(axis=1) > 0.1]
    if not len(rows):
        return np.argsort(own * area), metric.tangential
    rows = np.linalg.qr(rows, "r") if len(rows) > size else rows
    # The field of each element's step, less what the elements already placed can cancel of it.
    fields, alone = np.asfortranarray(rows * spacing), (own * area).tolist()
    disturbance = own * area + (np.abs(fields) ** 2).sum(axis=0)
    order, uncancelled = [], np.empty(size)
    for _ in range(size):
        element = disturbance.argmin()
        order.append(element)
        field = fields[:, element].copy()
        overlaps = blas.zgemv(1.0, fields, field, trans=2)
        uncancelled[element] = power = overlaps.item(element).real
        pivot = alone[element] + power
        share = 1 / (pivot + math.sqrt(pivot * alone[element]))
        fields = blas.zgerc(-share, field, overlaps, a=fields, overwrite_a=True)
        disturbance -= np.abs(overlaps) ** 2 / pivot
        disturbance[element] = np.inf
    return np.array(order), uncancelled / area + metric.tangential
