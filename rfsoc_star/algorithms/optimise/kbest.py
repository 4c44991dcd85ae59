"""K-best search: decide one element at a time, and carry the K most promising partial answers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from rfsoc_star.array.types import IntArray

# Early decisions can still be made good by later ones, so a narrow search serves there.
_NARROWING = 8


class Paths(Protocol):
    """A problem's partial answers. It starts with one, in which nothing is decided."""

    def branch(self, level: int, element: int) -> tuple[IntArray, Any]:
        """The options tried for `element`, and the cost of each path with each of them.

        Both have the shape (children, paths). If all paths try the same, the options may be a
        single column.
        """

    def advance(self, level: int, element: int, children: IntArray, parents: IntArray) -> None:
        """Replace the paths by these entries of the last `branch`."""


def k_best(paths: Paths, order: Sequence[int], width: int, wide_levels: int) -> IntArray:
    """About `width` answers, as the option of each element, the least costly first.

    `order` runs from the element decided last, at level 0, to the one decided first. Only the last
    `wide_levels` decisions are given the whole width.
    """
    decisions = []
    for level in reversed(range(len(order))):
        element = order[level]
        options, costs = paths.branch(level, element)
        kept = _smallest(costs.ravel(), width if level < wide_levels else width // _NARROWING + 1)
        children, parents = np.divmod(kept, costs.shape[1])
        chosen = options.ravel()[children if options.shape[1] == 1 else kept]
        decisions.append((element, parents, chosen))
        if level:
            paths.advance(level, element, children, parents)

    ranked = np.argsort(costs.ravel()[kept])
    found = np.empty((len(order), len(ranked)), dtype=np.int64)
    for element, parents, chosen in reversed(decisions):
        found[element] = chosen[ranked]
        ranked = parents[ranked]
    return found.T


def _smallest(values: Any, count: int) -> IntArray:
    """Where about `count` of the smallest values are."""
    if len(values) <= count:
        return np.arange(len(values))
    if count < 1000:
        return values.argpartition(count)[:count]
    # Among so many, a sample finds the threshold sooner.
    sample, rank = values[::7], count // 7 - 1
    kept = np.flatnonzero(values <= np.partition(sample, rank)[rank])
    return kept if len(kept) < 2 * count else values.argpartition(count)[:count]
