"""Arrays with named axes: what any acquisition fills, point by point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Variable(NamedTuple):
    """One array of a grid. If it is named as its only axis, it is that axis's coordinate."""

    axes: tuple[str, ...]
    values: np.ndarray
    unit: str = ""


Grid = dict[str, Variable]
At = Mapping[str, Sequence[int]]
"""Indices along some axes. They select every combination, and the whole of any other axis."""


def coordinates(**values: Any) -> Grid:
    return {name: Variable((name,), np.asarray(each)) for name, each in values.items()}


def unread(grid: Grid, axes: Sequence[str], dtype: Any, unit: str = "") -> Variable:
    """Over `grid`'s coordinates. It is a view of one number, so a plan takes no memory."""
    shape = [len(grid[axis].values) for axis in axes]
    return Variable(tuple(axes), np.broadcast_to(nothing(np.dtype(dtype)), shape), unit)


def nothing(dtype: np.dtype) -> np.ndarray:
    """What stands where nothing was read: NaN, a code of −1, or no flags."""
    return np.array({"u": 0, "i": -1}.get(dtype.kind, np.nan), dtype)


def writable(grid: Grid) -> Grid:
    return {n: v._replace(values=np.require(v.values, None, "W")) for n, v in grid.items()}


class Cells:
    """A block of a grid. Each variable's part of it keeps all that variable's axes."""

    def __init__(self, grid: Grid, at: At) -> None:
        self._grid, self.at = grid, at
        self._indices: dict[tuple[str, ...], tuple[tuple[Any, ...], list[int]]] = {}

    def shape(self, name: str) -> list[int]:
        return self._index(name)[1]

    def __getitem__(self, name: str) -> np.ndarray:
        return np.array(self._grid[name].values[self._index(name)[0]])

    def __setitem__(self, name: str, values: Any) -> None:
        """`values` are one number, or in the order of the variable's axes."""
        index, shape = self._index(name)
        self._grid[name].values[index] = np.reshape(values, shape) if np.ndim(values) else values

    def _index(self, name: str) -> tuple[tuple[Any, ...], list[int]]:
        axes, values, _ = self._grid[name]
        if axes not in self._indices:
            along = [self.at.get(a, range(n)) for a, n in zip(axes, values.shape, strict=True)]
            runs = [_as_slice(each) for each in along]
            # Slices are far quicker, but NumPy would pair up two lists instead of crossing them.
            mixable = sum(not isinstance(run, slice) for run in runs) < 2
            index = tuple(runs) if mixable else np.ix_(*along)
            self._indices[axes] = index, [len(each) for each in along]
        return self._indices[axes]


def _as_slice(indices: Sequence[int]) -> slice | Sequence[int]:
    run = range(indices[0], indices[0] + len(indices))
    return slice(run.start, run.stop) if len(run) == 1 or list(run) == list(indices) else indices
