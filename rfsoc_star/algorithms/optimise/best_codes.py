"""The best codes found so far, and local moves that improve them."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.optimise.problem import TOLERANCE, NullProblem
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.array.types import IntArray

_MAX_STEPS = 150
_MAX_MOVES = 320
_EXACTLY_SCORED = 96
_SIDELOBE_RETRIES = 12


class BestCodes:
    """Keeps the best of all codes offered: least over the limits first, then least cost."""

    def __init__(self, problem: NullProblem, table: CodeTable) -> None:
        self._problem, self._table = problem, table
        self._lobe_rows = np.zeros((0, problem.size), complex)
        self.states: IntArray = np.zeros(problem.size, dtype=np.int64)
        self.excess = self.cost = np.inf

    def offer(self, candidates: IntArray) -> int:
        """Consider candidates (count, elements); return how many are within the limits."""
        beam, weights = self._problem.beam, self._table.values(candidates)
        costs = self._problem.cost(weights)
        # Finding sidelobes is slow, so screen at the known ones and search only the winner.
        for _ in range(_SIDELOBE_RETRIES):
            excess = beam.excess(weights, self._lobe_rows)
            best = np.lexsort((costs, excess))[0]
            if (excess[best], costs[best]) >= (self.excess, self.cost):
                break
            true_excess = excess[best]
            if beam.cap is not None:
                rows, heights = beam.sidelobes(weights[best])
                true_excess = beam.excess(weights[best], rows)
                self._lobe_rows = np.vstack(
                    [self._lobe_rows[-400:], rows[heights > 0.9 * beam.cap]]
                )
            if (true_excess, costs[best]) < (self.excess, self.cost):
                self.states, self.excess, self.cost = candidates[best], true_excess, costs[best]
            if true_excess <= excess[best]:
                break
        return int(np.count_nonzero(excess == 0))

    def polish(self, rng: np.random.Generator) -> None:
        """Change one or two elements at a time for as long as that helps."""
        for _ in range(_MAX_STEPS):
            before = (self.excess, self.cost)
            self.offer(self._promising_neighbours(rng))
            if (self.excess, self.cost) == before:
                break

    def _promising_neighbours(self, rng: np.random.Generator) -> IntArray:
        """The pairs of moves that a quadratic model, exact for total power, likes best."""
        problem, beam = self._problem, self._problem.beam
        weights = self._table.values(self.states)
        chosen = rng.permutation(problem.size)[: _MAX_MOVES // 9]
        near = [self._table.near(element, weights[[element]], 9) for element in chosen]
        element = np.repeat(chosen, [states.size for states, _ in near])
        state = np.concatenate([states[0] for states, _ in near])
        shift = np.concatenate([values[0] for _, values in near]) - weights[element]

        powers = problem.powers(weights)
        shares = (powers / max(powers.max(), 1e-300)) ** 4 + 1e-3
        gram = problem.gram(shares / shares.sum(), chosen)
        slot = np.repeat(np.arange(len(chosen)), [states.size for states, _ in near])
        single = 2 * (shift.conj() * (gram @ weights)[slot]).real
        single += gram[slot, element].real * np.abs(shift) ** 2
        change = 2 * (shift.conj()[:, None] * gram[slot[:, None], element] * shift).real
        change += single[:, None] + single

        gains = [
            np.abs(row @ weights + (row[element] * shift)[:, None] + row[element] * shift)
            for row in beam.user_rows
        ]
        shortfall = beam.min_gain - TOLERANCE - np.min(gains, axis=0)
        if self.excess:
            moved = np.tile(weights, (len(shift), 1))
            moved[np.arange(len(shift)), element] += shift
            relief = beam.excess(moved, self._lobe_rows)
            change = relief[:, None] + relief + np.maximum(shortfall, 0)
        else:
            change[shortfall > 0] = np.inf
        change[slot[:, None] >= slot] = np.inf

        count = _EXACTLY_SCORED * (1 if beam.cap is None and len(powers) == 1 else 8)
        pairs = np.argpartition(change.ravel(), min(count, change.size - 1))[:count]
        neighbours = np.tile(self.states, (len(pairs), 1))
        for move in np.unravel_index(pairs, change.shape):
            neighbours[np.arange(len(pairs)), element[move]] = state[move]
        return neighbours
