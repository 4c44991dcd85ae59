"""Assemble a second-order cone program in complex weights, for Clarabel."""

from __future__ import annotations

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from rfsoc_star.array.types import ComplexArray, FloatArray


class ConeProgram:
    """The unknowns are (Re w, Im w, t). Add rows of ``offset + row @ x``, then close their cone.

    Entries are gathered as plain triplets, since stacking sparse blocks costs more than solving.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self.n_rows = self._closed = 0
        self._triplets: list[tuple[Any, Any, Any]] = []
        self._offsets: list[FloatArray] = []
        self._cones: list[Any] = []

    @staticmethod
    def real_rows(rows: ComplexArray) -> FloatArray:
        """Rows that give the real parts of ``rows @ w``, then the imaginary parts."""
        return np.vstack([np.hstack([rows.real, -rows.imag]), np.hstack([rows.imag, rows.real])])

    def add_dense(self, block: FloatArray, offset: Any = 0.0) -> None:
        rows, columns = np.nonzero(block)
        self._add(len(block), rows, columns, block[rows, columns], offset)

    def add_diagonal(self, factors: FloatArray) -> None:
        """factors·Re w, then factors·Im w."""
        index = np.arange(2 * self._size)
        self._add(len(index), index, index, np.tile(factors, 2))

    def add_epigraph(self) -> None:
        self._add(1, np.array([0]), np.array([2 * self._size]), np.ones(1))

    def add_amplitude_limits(self, limit: FloatArray) -> None:
        """|w| ≤ limit, as one closed cone for each element."""
        element = np.arange(self._size)
        rows = np.append(3 * element + 1, 3 * element + 2)
        offsets = np.outer(limit, [1, 0, 0]).ravel()
        self._add(len(offsets), rows, np.arange(len(rows)), np.ones(len(rows)), offsets)
        self.close_cone(self._size)

    def add_caps(self, rows: ComplexArray, ceiling: FloatArray, slack: float) -> None:
        """|row @ w| ≤ ceiling @ x − slack, as one closed cone for each row."""
        if len(rows):
            real, imag = np.split(self.real_rows(rows), 2)
            block = np.stack([np.broadcast_to(ceiling, real.shape), real, imag], axis=1)
            self.add_dense(block.reshape(-1, 2 * self._size), np.tile([-slack, 0, 0], len(rows)))
            self.close_cone(len(rows))

    def close_cone(self, count: int = 1) -> None:
        """The open rows form `count` equal cones, in which the first row bounds the rest's norm."""
        self._cones += [clarabel.SecondOrderConeT((self.n_rows - self._closed) // count)] * count
        self._closed = self.n_rows

    def close_nonnegative(self) -> None:
        self._cones.append(clarabel.NonnegativeConeT(self.n_rows - self._closed))
        self._closed = self.n_rows

    def minimise_epigraph(self) -> tuple[bool, FloatArray, FloatArray]:
        """Return whether it was solved, x, and the multiplier of every row."""
        unknowns = 2 * self._size + 1
        rows, columns, values = map(np.concatenate, zip(*self._triplets, strict=True))
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix((unknowns, unknowns)),
            np.append(np.zeros(unknowns - 1), 1.0),
            sparse.csc_matrix((-values, (rows, columns)), shape=(self.n_rows, unknowns)),
            np.concatenate(self._offsets),
            self._cones,
            settings,
        ).solve()
        solved = str(solution.status) in ("Solved", "AlmostSolved")
        return solved, np.array(solution.x), np.array(solution.z)

    def _add(self, count: int, rows: Any, columns: Any, values: Any, offset: Any = 0.0) -> None:
        self._triplets.append((rows + self.n_rows, columns, values))
        self._offsets.append(np.zeros(count) + offset)
        self.n_rows += count
