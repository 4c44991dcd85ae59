"""K-best tree search: the codes closest to a point, in the metric of a quadratic form.

Rounding treats each element alone. Here the form is made triangular and elements are decided
one at a time, so each later one cancels the error the earlier ones left, and the K most
promising partial answers are all carried forward.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rfsoc_star.algorithms.optimise.kbest import k_best
from rfsoc_star.algorithms.optimise.metric import Metric
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_WIDE_LEVELS = 64


class Tree:
    """A metric made triangular. `order` runs from the element decided last to the first."""

    def __init__(self, metric: Metric, order: IntArray) -> None:
        self._order, size = order, len(order)
        triangle, level = metric.triangle(order), np.arange(size)
        radial, cross, tangential = (
            triangle[2 * level + row, 2 * level + column]
            for row, column in ((0, 0), (0, 1), (1, 1))
        )
        self.pivots = radial, cross, tangential
        triangle[1::2] /= tangential[:, None]
        triangle[::2] -= cross[:, None] * triangle[1::2]
        triangle[::2] /= radial[:, None]
        # Rows 2k and 2k + 1: how level k's move shifts the best weight of each later level.
        self.feedback = triangle.T
        # This stiffness keeps undecided elements off their limits; a code is within them anyway.
        self.waived = (metric.radial - metric.tangential)[order]

    def search(
        self,
        centre: ComplexArray,
        table: CodeTable,
        *,
        width: int,
        children: int,
        pressure: FloatArray,
        offsets: ComplexArray,
    ) -> IntArray:
        """Up to `width` state vectors near `centre`, shape (paths, elements), the closest first.

        `centre` may differ from the metric's own by a common phase. `offsets` displace each
        element's aim, in units of the root of the cost, so that passes see different codes.
        `pressure` is what each unit of |w|² given up by an element costs.
        """
        radial, cross, tangential = self.pivots
        across = offsets[self._order].imag / tangential
        pull = (offsets[self._order].real - cross * across) / radial + 1j * across
        paths = _Paths(self, centre, table, children, pressure, pull)
        return k_best(paths, self._order.tolist(), width, _WIDE_LEVELS)


class _Paths:
    """Each path's cost so far, and how far it has pulled the best weight of each later level."""

    def __init__(
        self,
        tree: Tree,
        centre: ComplexArray,
        table: CodeTable,
        children: int,
        pressure: FloatArray,
        pull: ComplexArray,
    ) -> None:
        self._tree, self._centre, self._table = tree, centre, table
        self._children, self._pressure = children, pressure
        self._frame = np.exp(1j * np.angle(centre))
        self._pull, self._cost = pull[None], np.zeros(1)

    def branch(self, level: int, element: int) -> tuple[IntArray, FloatArray]:
        radial, cross, tangential = self._tree.pivots
        aim, centre, frame = self._pull[:, level], self._centre[element], self._frame[element]
        states, values = self._table.near(element, centre + aim * frame, self._children)
        states, values = states.T, values.T
        shift = (values - centre) * frame.conjugate()
        miss = shift - aim
        total = (radial[level] * miss.real + cross[level] * miss.imag) ** 2
        total += (tangential[level] * miss.imag) ** 2 - self._tree.waived[level] * shift.real**2
        total += self._cost - self._pressure[element] * (values * values.conj()).real
        self._shifts, self._totals = shift, total
        return states, total

    def advance(self, level: int, element: int, children: IntArray, parents: IntArray) -> None:
        self._cost = self._totals[children, parents]
        moves = self._shifts[children, parents].view(float).reshape(-1, 2)
        feedback = self._tree.feedback[2 * level : 2 * level + 2, : 2 * level]
        self._pull = self._pull[parents, :level]
        self._pull -= (moves @ feedback).view(complex)


def decision_order(metric: Metric, spacing: FloatArray) -> tuple[IntArray, FloatArray]:
    """An order for `Tree`, and what each element's error then costs for each unit of |error|².

    The last element decided has nobody left to cancel its error, so each place from that end
    goes to the element whose step disturbs the least. A step is proportional to `spacing`. This
    is a sorted Cholesky factorisation, with each element given one stiffness for both its axes.
    """
    size, area = len(spacing), spacing**2
    own = metric.tangential**0.7 * metric.radial**0.3
    # A row far weaker than the elements' own stiffness changes no pivot.
    rows: Any = metric.rows[(np.abs(metric.rows) ** 2 / own).sum(axis=1) > 0.1]
    rows = np.linalg.qr(rows, "r") if len(rows) > size else rows
    columns, remaining = rows.T.conj(), own + (np.abs(rows) ** 2).sum(axis=0)
    # The root of how much of a field, in each direction, the elements placed leave uncancelled.
    root = np.eye(len(rows), dtype=complex)
    order, pivots = np.empty(size, dtype=np.int64), np.empty(size)
    for level in range(size):
        element = order[level] = (np.maximum(remaining, own) * area).argmin()
        left = columns[element] @ root
        pivot = pivots[element] = own[element] + np.vdot(left, left).real
        field = root @ left.conj()
        root -= field[:, None] * (left / (pivot + math.sqrt(pivot * own[element])))
        remaining -= np.abs(field.conj() @ rows) ** 2 / pivot
        remaining[element] = np.inf
    return order, pivots - own + metric.tangential
