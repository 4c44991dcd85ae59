"""The default partition: anneal on the EII itself, with the sidelobe cap as a penalty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import zposv

from rfsoc_star.algorithms.alstar.design import AlstarSpec
from rfsoc_star.algorithms.alstar.layouts import RX, TX, Layouts, UniformPatterns
from rfsoc_star.algorithms.alstar.model import NoiseModel
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_STARTS = 12
_SCOUT_MOVES, _FINAL_MOVES, _FINALISTS = 3000, 30_000, 2
STAGES = _STARTS + _FINALISTS
_PENALTY = 6.0  # dB of EII for each dB over the cap
_HOT, _COLD = 0.5, 0.03
_MOST_GAINED_DB = 0.4


@dataclass(frozen=True, eq=False)
class State:
    """`weights` has an entry for every port, so that it can start the next layout's solve."""

    genes: IntArray
    weights: ComplexArray
    eii_db: float
    over_db: float

    @property
    def merit(self) -> float:
        return self.eii_db - _PENALTY * self.over_db


class Annealer:
    def __init__(
        self,
        s: ComplexArray,
        fields: ComplexArray,
        spec: AlstarSpec,
        layouts: Layouts,
        patterns: UniformPatterns,
        rng: np.random.Generator,
    ) -> None:
        self._s, self._fields, self._spec = s, fields, spec
        self._layouts, self._patterns, self._rng = layouts, patterns, rng
        self._cap_db = np.inf if spec.max_sidelobe_db is None else spec.max_sidelobe_db
        self.best: State | None = None
        self.closest: State | None = None

    def run(self, scores: list[FloatArray], effort: float, tick: Callable[[], None]) -> None:
        """Scout from the layouts that `scores` rank, then go on from the best of them."""
        budget = effort * min(1, len(self._layouts.sizes) / 100) * min(1, (144 / len(self._s)) ** 2)
        scouts = []
        for score in scores[:_STARTS]:
            genes = self._layouts.ranked(score)
            state = self._solved(
                genes, self._fields.conj(), self._over_db(self._patterns.sidelobes(genes)), 8
            )
            scouts.append(self._anneal(state, round(budget * _SCOUT_MOVES), _HOT / 2))
            tick()
        for state in sorted(scouts, key=lambda state: -state.merit)[:_FINALISTS]:
            self._anneal(state, round(budget * _FINAL_MOVES), _HOT)
            tick()

    def _anneal(self, state: State, moves: int, hot: float) -> State:
        coarse, rng, top = self._patterns.coarse, self._rng, state
        counts = np.array([self._layouts.sizes[state.genes == role].sum() for role in (TX, RX)])
        beams = np.array([coarse[state.genes == role].sum(axis=0) for role in (TX, RX)])
        self._consider(state)
        for temperature in np.geomspace(hot, _COLD, max(moves, 1)):
            if not (swap := self._layouts.random_swap(state.genes, rng)):
                continue
            a, b = swap
            moved, change = beams.copy(), coarse[b] - coarse[a]
            for role, sign in ((state.genes[a], 1), (state.genes[b], -1)):
                if role:
                    moved[role - 1] += sign * change
            over_db = self._over_db(np.abs(moved).max(axis=1) / counts)
            needed = state.merit + temperature * np.log(rng.random()) + _PENALTY * over_db
            # Solving for weights is the costly part, and most moves fail on the pattern alone.
            if needed > state.eii_db + _MOST_GAINED_DB:
                continue
            genes = state.genes.copy()
            genes[[a, b]] = genes[[b, a]]
            weights, changed = state.weights.copy(), np.isin(self._layouts.orbit_of, swap)
            weights[changed] = 0
            trial = self._solved(genes, weights if weights.any() else state.weights, over_db, 1)
            if trial.eii_db > needed:
                state, beams = self._solved(genes, trial.weights, over_db, 1), moved
                top = max(top, state, key=lambda state: state.merit)
                self._consider(state)
        return top

    def _over_db(self, sidelobes: FloatArray) -> float:
        # The coarse grid misses a peak's very top, so aim a little under the cap.
        return float(np.maximum(20 * np.log10(sidelobes + 1e-30) + 0.1 - self._cap_db, 0).sum())

    def _solved(self, genes: IntArray, weights: ComplexArray, over_db: float, rounds: int) -> State:
        roles = genes[self._layouts.orbit_of]
        tx, rx = np.flatnonzero(roles == TX), np.flatnonzero(roles == RX)
        model = NoiseModel(self._s[np.ix_(rx, tx)], self._spec)
        flipped, r = model.flipped(), weights[rx] if weights[rx].any() else self._fields[rx].conj()
        for _ in range(rounds):
            t = zposv(model.form(r), self._fields[tx].conj())[1]
            r = zposv(flipped.form(t), self._fields[rx].conj())[1]
        weights = np.zeros_like(weights)
        weights[tx], weights[rx] = t, r
        # At the receive optimum, G_r / P_n is a·Q⁻¹·ā.
        merit = abs(self._fields[tx] @ t) ** 2 / np.vdot(t, t).real * abs(self._fields[rx] @ r)
        return State(genes, weights, float(10 * np.log10(merit)), over_db)

    def _consider(self, state: State) -> None:
        if self.closest is None or state.over_db < self.closest.over_db:
            self.closest = state
        if state.over_db < 0.1 and (self.best is None or state.eii_db > self.best.eii_db):
            highest = self._patterns.sidelobes(state.genes, fine=True).max() / (
                1 - self._patterns.between
            )
            if 20 * np.log10(highest) <= self._cap_db:
                self.best = state
