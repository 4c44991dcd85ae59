"""Choose one option for each element, so that their fields cancel within linear limits.

Give every combination of options the weight exp(−cost / T). Then each element's options have
odds of their own, found from a small convex problem, and T is lowered until few combinations are
left. A K-best search decides the elements one at a time, and ranks each partial answer by the
weight of all its completions, with the undecided elements taken as Gaussian.

The odds say where good answers are densest, whatever the shape of the real states and however
unevenly they are known. They also say which states are worth measuring.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.algorithms.optimise.kbest import k_best
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_COOLING = 0.4
_MAX_COOLINGS = 50
_NEWTON_STEPS = 12
# ln of the number of combinations at which to stop cooling. A search cannot find the very last.
_ENTROPY_LEFT = (4.0, 16.0)
_NEIGHBOURS = 6
_WIDE_LEVELS = 28
# With more rows than this, the search is narrowed to take about the same time.
_QUICK_ROWS = 80
# A limit that no options can keep gives way, at this share of what one element's options move it.
_GIVE = 3e-3


@dataclass(frozen=True, eq=False)
class Choices:
    """Minimise ``‖field + rows @ d‖² + Σ penalty`` while ``room + Re(limits @ d) ≥ 0``, where
    d is ``s + m * (coupling @ s)`` for one option's shift s and match m in each element.

    Attributes
    ----------
    shifts, matches, penalty : shape (elements, options). An infinite penalty bars an option.
    field, rows : shapes (groups, rank) and (groups, rank, elements). With several groups, the
        largest of their powers is minimised.
    spacing : the distance between each element's neighbouring options.
    tilts, tilt_rows : over a band, a second change that each option makes, and how the fields
        move with it. They have the shapes of `shifts` and `rows`.
    """

    shifts: ComplexArray
    matches: ComplexArray
    coupling: ComplexArray
    penalty: FloatArray
    field: ComplexArray
    rows: ComplexArray
    room: FloatArray
    limits: ComplexArray
    spacing: FloatArray
    tilts: ComplexArray | None = None
    tilt_rows: ComplexArray | None = None

    def of(self, elements: slice) -> Choices:
        """With the other elements left as they are, and the limits that only they could move."""
        kept = self.limits[:, elements].any(axis=1)
        return replace(
            self,
            shifts=self.shifts[elements],
            matches=self.matches[elements],
            coupling=self.coupling[elements, elements],
            penalty=self.penalty[elements],
            rows=self.rows[..., elements],
            room=self.room[kept],
            limits=self.limits[kept, elements],
            spacing=self.spacing[elements],
            tilts=None if self.tilts is None else self.tilts[elements],
            tilt_rows=None if self.tilt_rows is None else self.tilt_rows[..., elements],
        )

    def outcomes(self, combinations: IntArray) -> tuple[ComplexArray, FloatArray]:
        """The changes d and the costs of combinations, given as (count, elements) options."""
        chosen = np.arange(len(self.shifts)), combinations
        changes = self.shifts[chosen]
        changes += self.matches[chosen] * (changes @ self.coupling.T)
        fields = self.field[:, :, None] + self.rows @ changes.T
        if self.tilts is not None and self.tilt_rows is not None:
            fields += self.tilt_rows @ self.tilts[chosen].T
        worst = (np.abs(fields) ** 2).sum(axis=1).max(axis=0)
        return changes, worst + self.penalty[chosen].sum(axis=1)


class Annealing:
    """The odds of each element's options, at the lowest temperature that leaves a choice.

    Attributes
    ----------
    odds : shape (elements, options); each row sums to 1.
    """

    def __init__(self, choices: Choices, rng: np.random.Generator) -> None:
        self._choices = choices
        # Each search is given its own temperature and order, so that it finds other answers.
        entropy_left = rng.uniform(*_ENTROPY_LEFT) * min(len(choices.shifts) / 30, 1)
        self._spacing = choices.spacing * rng.uniform(0.8, 1.25, len(choices.spacing))
        groups, rank, size = choices.rows.shape
        rows, field = choices.rows.reshape(-1, size), choices.field.ravel()
        # Everything is real from here on: the fields' two parts, then the limits' shortfalls.
        moves = [(choices.shifts, np.vstack([rows, -1j * rows, -choices.limits]))]
        if choices.tilts is not None and choices.tilt_rows is not None:
            tilted = choices.tilt_rows.reshape(-1, size)
            moves.append((choices.tilts, np.vstack([tilted, -1j * tilted, 0 * choices.limits])))
        self._points = np.stack([p for each, _ in moves for p in (each.real, each.imag)], axis=2)
        self._rows = np.stack([p for _, r in moves for p in (r.real.T, -r.imag.T)], axis=2)
        self._flat = self._rows.transpose(1, 0, 2).reshape(self._rows.shape[1], -1)
        self._start = np.concatenate([field.real, field.imag, -choices.room])
        self._single = [each.astype(np.complex64) for each in (choices.shifts, choices.matches)]
        self._coupling = choices.coupling.astype(np.complex64)
        self._fields = fields = 2 * len(rows)
        step = np.sqrt((np.abs(choices.limits * choices.spacing) ** 2).mean(axis=1))
        self._give = (_GIVE * step) ** 2
        self._prices = np.concatenate([np.zeros(fields), 0.1 / step])
        self._shares = np.ones(groups)
        self._temperature = (np.abs(rows * choices.spacing) ** 2).sum() / len(rows)
        self._temperature += (np.abs(field) ** 2).mean() + 1e-30
        for _ in range(_MAX_COOLINGS):
            self._settle()
            if self._entropy() < entropy_left:
                break
            self._temperature *= _COOLING
            if groups > 1:
                power = (self._prices[:fields] * self._noise()[:fields]) ** 2 + self._noise()[
                    :fields
                ]
                self._shares *= np.sqrt(power.reshape(2, groups, rank).sum(axis=(0, 2)))
                self._shares = np.maximum(self._shares / self._shares.mean(), 0.02)

    @property
    def mean(self) -> ComplexArray:
        """Each element's mean shift."""
        return (self.odds * self._choices.shifts).sum(axis=1)

    def search(self, width: int) -> IntArray:
        """Up to `width` good combinations, as the option of each element."""
        width = round(width * min(_QUICK_ROWS / len(self._start), 1))
        order, inverses = self._order()
        return k_best(_Paths(self, order, inverses), order, width, _WIDE_LEVELS)

    def _echoes(
        self, paths: np.ndarray, element: int, decided: IntArray
    ) -> tuple[IntArray, ComplexArray]:
        """The reflections between `element` and its closest decided neighbours, on each path.

        They are too small to choose by, but the elements still to come must cancel them.
        """
        coupling = self._coupling
        closest = decided[np.argsort(-np.abs(coupling[element, decided]))[:_NEIGHBOURS]]
        moved = np.append(element, closest)
        chosen = paths[:, moved] + moved * self.odds.shape[1]
        shifts, matches = (each.take(chosen) for each in self._single)
        arriving = shifts[:, :1] * coupling[moved, element]
        arriving[:, 0] = shifts @ coupling[element, moved]
        return moved, np.ascontiguousarray(matches * arriving)

    def _noise(self) -> FloatArray:
        """The variance that the temperature allows in each row."""
        shares = np.tile(np.repeat(self._shares, self._choices.rows.shape[1]), 2)
        limits = 1 / self._prices[self._fields :] ** 2 + self._give
        return np.concatenate([self._temperature / 2 / shares, limits])

    def _dual(self, prices: FloatArray) -> tuple[float, FloatArray]:
        """The convex function whose minimum makes the mean fields and limits consistent."""
        slopes = (prices @ self._flat).reshape(len(self._rows), -1, 1)
        energy = (self._points @ slopes)[:, :, 0] + self._choices.penalty / self._temperature
        least = energy.min(axis=1, keepdims=True)
        odds = np.exp(np.maximum(least - energy, -200))
        total = odds.sum(axis=1, keepdims=True)
        spread = np.concatenate([self._noise()[: self._fields], self._give])
        value = (np.log(total) - least).sum() - prices @ self._start + spread @ prices**2 / 2
        return float(value - np.log(prices[self._fields :]).sum()), odds / total

    def _settle(self) -> None:
        """Newton's method on the dual, from the prices of the last temperature."""
        limits = slice(self._fields, None)
        value, self.odds = self._dual(self._prices)
        for _ in range(_NEWTON_STEPS):
            self._take_moments()
            gradient = self._noise() * self._prices - self._start - self._flat @ self._means.ravel()
            gradient[limits] -= 2 / self._prices[limits]
            step = -np.linalg.solve(self._spread(), gradient)
            if -gradient @ step < 0.02:
                return
            length = min(1.0, 0.9 / max((-step[limits] / self._prices[limits]).max(), 1e-9))
            for _ in range(30):
                tried, odds = self._dual(self._prices + length * step)
                if tried < value + 0.1 * length * gradient @ step:
                    break
                length /= 3
            self._prices, value, self.odds = self._prices + length * step, tried, odds
        self._take_moments()

    def _take_moments(self) -> None:
        self._means = (self.odds[:, None] @ self._points)[:, 0]
        centred = self._points - self._means[:, None]
        self._covariances = (centred * self.odds[:, :, None]).transpose(0, 2, 1) @ centred

    def _spread(self) -> FloatArray:
        """The covariance of the rows under the odds, with what the temperature allows."""
        weighted = (self._rows @ self._covariances).transpose(1, 0, 2).reshape(self._flat.shape)
        return weighted @ self._flat.T + np.diag(self._noise())

    def _entropy(self) -> float:
        cancelling = np.linalg.slogdet(self._spread())[1] - np.log(self._noise()).sum()
        return float(-(self.odds * np.log(self.odds)).sum() - cancelling / 2)

    def _order(self) -> tuple[list[int], list[FloatArray]]:
        """The elements from the last decided to the first, each with the inverse covariance of
        those after it. The last has nobody to cancel its step, so it is the one that disturbs
        the least."""
        inverse, order, inverses = np.diag(1 / self._noise()), [], []
        by_shift = self._rows[:, :, :2]
        disturbance = np.einsum("nri,r,nri->n", by_shift, inverse.diagonal(), by_shift)
        identity = np.eye(self._points.shape[2])
        for _ in range(len(self._rows)):
            element = int(np.argmin(disturbance * self._spacing**2))
            order.append(element)
            inverses.append(inverse)
            root = np.linalg.cholesky(self._covariances[element] + 1e-14 * identity)
            rows = self._rows[element] @ root
            reach = inverse @ rows
            reach = reach @ np.linalg.inv(np.linalg.cholesky(identity + rows.T @ reach)).T
            inverse = inverse - reach @ reach.T
            relief = ((reach.T @ self._flat) ** 2).reshape(len(identity), len(self._rows), -1)
            disturbance -= relief[:, :, :2].sum(axis=(0, 2))
            disturbance[element] = np.inf
        return order, inverses


class _Paths:
    """Each path's options, what its rows miss by, and how unlikely its options were.

    Rows are in units of the final tolerance, which keeps single precision enough.
    """

    def __init__(self, annealed: Annealing, order: list[int], inverses: list[FloatArray]) -> None:
        self._annealed, self._order, self._inverses = annealed, order, inverses
        self._scale = scale = np.sqrt(annealed._noise())
        self._rows = (annealed._rows / scale[:, None]).astype(np.float32).transpose(0, 2, 1)
        self._misses = np.zeros((1, len(scale)), np.float32)
        self._weight = np.zeros(1, np.float32)
        self._chosen = np.zeros((1, len(order)), np.uint8)

    def branch(self, level: int, element: int) -> tuple[IntArray, FloatArray]:
        annealed, scale = self._annealed, self._scale
        self._options = options = np.flatnonzero(annealed.odds[element] > 1e-3)
        moves = (annealed._points[element, options] - annealed._means[element]).astype(np.float32)
        self._moves = moves @ self._rows[element]
        root = np.linalg.cholesky(self._inverses[level] * np.outer(scale, scale)).astype(np.float32)
        so_far, added = self._misses @ root, self._moves @ root
        self._surprise = -np.log(annealed.odds[element, options]).astype(np.float32)
        total = added @ so_far.T
        total += ((added**2).sum(axis=1) / 2 + self._surprise)[:, None]
        total += np.einsum("kr,kr->k", so_far, so_far) / 2 + self._weight
        return options[:, None], total

    def advance(self, level: int, element: int, children: IntArray, parents: IntArray) -> None:
        self._weight = self._weight[parents] + self._surprise[children]
        self._chosen = self._chosen[parents]
        self._chosen[:, element] = self._options[children]
        decided = np.array(self._order[level + 1 :], int)
        moved, echoes = self._annealed._echoes(self._chosen, element, decided)
        self._misses = self._misses[parents] + self._moves[children]
        rows = self._rows[moved, :2].reshape(-1, len(self._scale))
        self._misses += echoes.view(np.float32) @ rows
