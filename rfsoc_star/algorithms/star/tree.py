"""K-best tree search: the codes closest to a point, in the metric of a quadratic form.

Rounding treats each element alone. Here the form is made triangular and elements are decided
one at a time, so each later one cancels the error the earlier ones left, and the K most
promising partial answers are all carried forward.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.metric import Metric
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

StateCost = Callable[[int, IntArray, ComplexArray], Any]
"""An extra cost, given an element, some of its states and their weights."""

# Early decisions can still be made good by later ones, so a narrow search serves there.
_WIDE_LEVELS = 64
_NARROWING = 8


class Tree:
    """A metric made triangular. `order` runs from the element decided last to the first."""

    def __init__(self, metric: Metric, order: IntArray) -> None:
        self._order, size = order, len(order)
        triangle, level = metric.triangle(order), np.arange(size)
        radial, cross, tangential = (
            triangle[2 * level + row, 2 * level + column]
            for row, column in ((0, 0), (0, 1), (1, 1))
        )
        self._pivots = radial, cross, tangential
        triangle[1::2] /= tangential[:, None]
        triangle[::2] -= cross[:, None] * triangle[1::2]
        triangle[::2] /= radial[:, None]
        # Rows 2k and 2k + 1: how level k's move shifts the best weight of each later level.
        self._feedback = triangle.T
        # This stiffness keeps undecided elements off their limits; a code is within them anyway.
        self._waived = (metric.radial - metric.tangential)[order]

    def search(
        self,
        centre: ComplexArray,
        table: CodeTable,
        *,
        width: int,
        children: int,
        state_cost: StateCost,
        offsets: ComplexArray,
    ) -> IntArray:
        """Up to `width` state vectors near `centre`, shape (paths, elements), the closest first.

        `centre` may differ from the metric's own by a common phase. `offsets` displace each
        element's aim, in units of the root of the cost, so that passes see different codes.
        """
        frame = np.exp(1j * np.angle(centre))
        radial, cross, tangential = self._pivots
        across = offsets[self._order].imag / tangential
        # pull[path, level]: how far the decisions so far have moved that level's best weight.
        pull = ((offsets[self._order].real - cross * across) / radial + 1j * across)[None]
        distance, decisions = np.zeros(1), []
        for level, element in reversed(list(enumerate(self._order.tolist()))):
            aim = pull[:, level]
            states, values = table.near(element, centre[element] + aim * frame[element], children)
            states, values = states.T, values.T
            shift = (values - centre[element]) * frame[element].conjugate()
            miss = shift - aim
            total = (radial[level] * miss.real + cross[level] * miss.imag) ** 2
            total += (tangential[level] * miss.imag) ** 2 - self._waived[level] * shift.real**2
            total += state_cost(element, states, values) + distance
            total = total.ravel()
            keep = width if level < _WIDE_LEVELS else max(width // _NARROWING, 1)
            kept = total.argpartition(keep)[:keep] if len(total) > keep else np.arange(len(total))
            parents = kept % len(distance)
            distance = total[kept]
            moves = shift.ravel()[kept].view(float).reshape(-1, 2)
            pull = pull[parents, :level]
            pull -= (moves @ self._feedback[2 * level : 2 * level + 2, : 2 * level]).view(complex)
            decisions.append((element, parents, states.ravel()[kept]))

        paths = np.argsort(distance)
        found = np.empty((len(centre), len(paths)), dtype=np.int64)
        for element, parents, states in reversed(decisions):
            found[element] = states[paths]
            paths = parents[paths]
        return found.T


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


def closest_states(
    metric: ComplexArray,
    centre: ComplexArray,
    table: CodeTable,
    *,
    width: int,
    children: int,
    state_cost: StateCost,
) -> IntArray:
    """Return up to `width` state vectors with low (w − centre)ᴴ·metric·(w − centre) + costs."""
    levels, axes = np.linalg.eigh(metric)
    least = np.full(len(centre), max(levels[0], 1e-14 * levels[-1]))
    rows = np.sqrt(np.maximum(levels - least, 0))[:, None] * axes.conj().T
    form = Metric(np.exp(1j * np.angle(centre)), rows, rows[:0], least, least)
    tree = Tree(form, decision_order(form, np.maximum(np.abs(centre), table.smallest))[0])
    return tree.search(
        centre, table, width=width, children=children, state_cost=state_cost, offsets=0 * centre
    )
