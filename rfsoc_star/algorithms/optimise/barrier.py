"""The central path of a `NullProblem`: its optimum, held off the limits by logarithmic barriers.

At a temperature T, in units of power, each limit is given the room that costs about T. The
path's end is the continuous optimum. Short of the end, it is a place from which codes can be
sought, and Newton's matrix there says how far each element may stray.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rfsoc_star.algorithms.optimise.metric import Metric
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.array.types import ComplexArray, FloatArray

_COOLING = 0.15
_MAX_STEPS = 25
_MAX_BACKTRACKS = 30
_NO_ROOM = 1e-14
_CLEARANCE = 0.9


class CentralPath:
    """Minimises cost + Σ ridge·|w|² − T·Σ log(room to each limit) by primal-dual Newton steps.

    The limits are `low` < |w| < `high` and the beam's. `start` must keep all but the first, as
    `is_inside` tells. Sidelobes are held at `lobe_rows`.
    The largest of several groups' powers has a barrier too.
    """

    def __init__(
        self,
        problem: NullProblem,
        low: FloatArray,
        high: FloatArray,
        start: ComplexArray,
        lobe_rows: ComplexArray,
    ) -> None:
        self._problem, self._high, self._start = problem, high, start
        self._lowest = low
        self.weights, self.lobe_rows = np.where(start == 0, 1e-9 * high, start), lobe_rows
        self.ridge: Any = 0.0
        self.shares = problem.even_shares
        self._cost: Any = None
        self.temperature = float(problem.cost(start) + 1e-3 * problem.column_power.sum())
        self.temperature /= problem.size
        self._restart()

    @property
    def pressure(self) -> FloatArray:
        """The multiplier of each |w|² ≤ high²."""
        return self._prices[: len(self._high)] / self._high**2

    @property
    def gain_price(self) -> float:
        """The cost of one more unit of gain."""
        return float(self._prices[2 * len(self._high) :][: len(self._problem.beam.user_rows)].sum())

    def floor(self) -> float:
        """No weights under `high` that keep a lone user's gain g cost less, by weak duality.

        With A the groups' rows mixed by their shares, any unit y and any μ ≥ 0,
        ‖A·w‖ ≥ Re(yᴴA·w) ≥ μ·g − Σ high·|yᴴA − μ·a|. So it holds wherever the path has got to.
        """
        weights, beam = self.weights, self._problem.beam
        rows, own = self._problem.mixed_rows(self.shares), self.shares @ self._problem.variance
        slope = (rows @ weights).conj() @ rows + own * weights.conj()
        row, price = self._limit_rows()[0][0], self.gain_price / 2
        bound = price * beam.min_gain - self._high @ np.abs(slope - price * row)
        return max(float(bound), 0) ** 2 / (float(np.real(slope @ weights)) + 1e-300)

    def cool(self, temperature: float, tolerance: float = 0.1) -> None:
        """Follow the path to `temperature`, until a step would gain under `tolerance`·N·T."""
        self._cost = None  # the ridge may have changed
        while True:
            self.temperature = max(temperature, _COOLING * self.temperature)
            arrived = self.temperature == temperature
            if (self._low < self._lowest).any():
                self._restart()
            for _ in range(_MAX_STEPS):
                if self._step() < (tolerance if arrived else 1) * len(self._high):
                    break
            if arrived:
                return

    def hold_lobes(self, rows: ComplexArray) -> None:
        """Hold these sidelobes too, backing toward the start until they keep the cap."""
        self.lobe_rows, away = np.vstack([self.lobe_rows, rows]), self.weights - self._start
        for share in (1, 0.98, 0.9, 0.7, 0.4, 0):
            self.weights = self._start + share * away
            self._restart()
            if self.is_inside:
                break

    @property
    def is_inside(self) -> bool:
        return bool(self._room.min() > _NO_ROOM)

    def _restart(self) -> None:
        """An element found under `low` is held above where it is, and so pushed out."""
        self._low = np.minimum(self._lowest, _CLEARANCE * np.abs(self.weights))
        self._room = np.maximum(self._rooms(self.weights), _NO_ROOM)
        self._prices = self.temperature / self._room

    def _rooms(self, weights: ComplexArray) -> FloatArray:
        """What is left to each limit: the outer circles, the inner ones, the gains, the lobes."""
        beam, power = self._problem.beam, (weights * weights.conj()).real + 1e-30
        gains = np.abs(beam.user_rows @ weights)
        rooms = [1 - power / self._high**2, 1 - self._low**2 / power, gains - beam.min_gain]
        if len(self.lobe_rows):
            rooms.append(beam.cap * gains[0] - np.abs(self.lobe_rows @ weights))
        return np.concatenate(rooms)

    def _objective(self, weights: ComplexArray) -> tuple[float, FloatArray]:
        """The smoothed cost with its ridge, and each group's share in it."""
        powers, heat = self._problem.powers(weights), self.temperature
        ridge = np.vdot(weights, self.ridge * weights).real
        if len(powers) == 1:
            return powers[0] + ridge, self.shares
        # The least t − T·Σ log(t − power) is where the shares T / (t − power) sum to 1.
        below, above = (powers.max() - powers) / heat, 1.0
        for _ in range(_MAX_STEPS):
            shares = 1 / (above + below)
            if (total := shares.sum()) < 1 + 1e-9:
                break
            above += total * (total - 1) / (shares @ shares)
        return powers.max() + ridge + heat * (above + np.log(shares).sum()), shares / total

    def _step(self) -> float:
        """One damped step. Returns the fall that a whole one promised, in units of T."""
        problem, weights, heat = self._problem, self.weights, self.temperature
        size, room, prices = problem.size, self._room, self._prices
        if len(self.shares) > 1 or self._cost is None:
            self._cost, self.shares = self._objective(weights)
        amplitude = np.abs(weights)
        frame: Any = weights / amplitude

        # How each room changes: with the element's amplitude, or with Re(row @ move).
        circles = np.array([-2 * amplitude / self._high**2, 2 * self._low**2 / amplitude**3])
        limit_rows, bends = self._limit_rows()
        stiffness, push = prices / (2 * room), heat / (2 * room)
        rows, own, balance = self._cost_rows()
        tangential = own + self.pressure
        radial = stiffness[: 2 * size].reshape(2, -1) * circles**2
        held = limit_rows * np.sqrt(stiffness[2 * size :, None])
        held = np.concatenate([held, *bends, *balance])
        self.metric = Metric(frame, rows, held, tangential + radial[0] + radial[1], tangential)
        outward = push[: 2 * size].reshape(2, -1) * circles
        downhill = (outward[0] + outward[1] - own * amplitude) * frame
        downhill += (push[2 * size :] @ limit_rows - (rows @ weights).conj() @ rows).conj()
        move = self.metric.solve(downhill)
        promised = np.vdot(downhill, move).real

        stride = 1.0
        for _ in range(_MAX_BACKTRACKS):
            trial = weights + stride * move
            left = self._rooms(trial)
            if (kept := left / room).min() > 0.02:
                cost = self._objective(trial)[0]
                if cost - heat * np.log(kept).sum() < self._cost:
                    break
            stride *= 0.6
        else:
            return 0.0
        change = np.append(circles * (move * frame.conj()).real, (limit_rows @ move).real)
        self._prices = np.maximum((heat - prices * change) / room, 0.1 * heat / left)
        self.weights, self._room, self._cost = trial, left, cost
        return promised / heat

    def _limit_rows(self) -> tuple[ComplexArray, list[ComplexArray]]:
        """The slopes of the gains' and lobes' rooms, and rows for the lobes' curvature."""
        beam = self._problem.beam
        gains = beam.user_rows * np.exp(-1j * np.angle(beam.user_rows @ self.weights))[:, None]
        if beam.cap is None or not len(self.lobe_rows):
            return gains, []
        fields = self.lobe_rows @ self.weights
        lobes = self.lobe_rows * np.exp(-1j * np.angle(fields))[:, None]
        heights = np.maximum(np.abs(fields), 0.1 * beam.cap * beam.min_gain)
        bends = 1j * lobes * np.sqrt(self._prices[-len(lobes) :] / (2 * heights))[:, None]
        return np.concatenate([gains, beam.cap * gains[0] - lobes]), [bends]

    def _cost_rows(self) -> tuple[ComplexArray, FloatArray, list[ComplexArray]]:
        """The groups mixed by their shares, as rows and a diagonal; and rows that level them."""
        problem, shares = self._problem, self.shares
        own = shares @ problem.variance + self.ridge
        if len(shares) == 1:
            return problem.rows[0], own, []
        slopes = np.einsum("gr,grn->gn", (problem.rows @ self.weights).conj(), problem.rows)
        slopes += problem.variance * self.weights.conj()
        balance = slopes - shares**2 @ slopes / (shares @ shares)
        balance *= (shares * np.sqrt(2 / self.temperature))[:, None]
        return problem.mixed_rows(shares), own, [balance]
