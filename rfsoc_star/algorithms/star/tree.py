"""K-best tree search: the codes closest to a point, in the metric of a quadratic form.

Rounding treats each element alone. Here the form is made triangular and elements are decided
one at a time, so each later one cancels the error the earlier ones left, and the K most
promising partial answers are all carried forward.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rfsoc_star.array.codes import CodeTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

StateCost = Callable[[int, IntArray, ComplexArray], FloatArray]
"""A non-negative extra cost, given an element, some of its states and their weights."""

# Early decisions can still be made good by later ones, so a narrow search serves there.
_WIDE_LEVELS = 40
_NARROWING = 16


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
    size = len(centre)
    order, triangle = _sorted_cholesky(metric, np.maximum(np.abs(centre), table.smallest))
    distance = np.zeros(1)
    # pull[path, level]: how far the decisions so far have moved that level's best weight.
    pull = np.zeros((1, size), dtype=np.complex64)
    decisions = []
    for level in reversed(range(size)):
        element = order[level]
        targets = centre[element] + pull[:, level]
        states, values = table.near(element, targets, children)
        miss = values - targets[:, None]
        total = triangle[level, level].real ** 2 * (miss.real**2 + miss.imag**2)
        total += state_cost(element, states, values)
        total = (total + distance[:, None]).ravel()
        keep = width if level < _WIDE_LEVELS else max(width // _NARROWING, 1)
        kept = np.argpartition(total, keep)[:keep] if len(total) > keep else np.arange(len(total))
        parents = kept // states.shape[1]
        distance = total[kept]
        shift = (values.ravel()[kept] - centre[element]).astype(np.complex64)
        feedback = (triangle[:level, level] / triangle.diagonal()[:level]).astype(np.complex64)
        pull = pull[parents, :level]
        pull -= shift[:, None] * feedback
        decisions.append((element, parents, states.ravel()[kept]))

    paths = np.argsort(distance)
    found = np.empty((len(paths), size), dtype=np.int64)
    for element, parents, states in reversed(decisions):
        found[:, element] = states[paths]
        paths = parents[paths]
    return found


def _sorted_cholesky(metric: ComplexArray, spacing: FloatArray) -> tuple[IntArray, ComplexArray]:
    """Return an order and upper-triangular R with RᴴR = metric[order][:, order].

    The last element decided has nobody left to cancel its error, so each place from that end
    goes to the element whose step disturbs the least. A step is proportional to `spacing`.
    """
    size = len(metric)
    rows = np.zeros((size, size), dtype=complex)
    remaining = metric.diagonal().real.copy()
    order = np.empty(size, dtype=np.int64)
    for level in range(size):
        element = order[level] = np.argmin(remaining * spacing**2)
        row = metric[element] - rows[:level, element].conj() @ rows[:level]
        rows[level] = row / np.sqrt(max(row[element].real, 1e-14 * metric[element, element].real))
        remaining -= np.abs(rows[level]) ** 2
        remaining[element] = np.inf
    return order, np.triu(rows[:, order])
