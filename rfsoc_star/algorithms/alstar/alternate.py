"""Alternating optimisation: with one beam fixed, the other has a closed form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rfsoc_star.algorithms.alstar.model import NoiseModel
from rfsoc_star.array.types import ComplexArray

Tapers = tuple[ComplexArray, ComplexArray]
Step = Callable[[ComplexArray, ComplexArray], ComplexArray]
"""Given a form Q and a row a, the w of least wᴴQw for a·w = 1, under any limits of its own."""

_STARTS = 24
_SPREAD = 3.0  # in nepers, so that a random start rests on a few elements
_START_WORK = 5e7  # fewer starts on large arrays
# A start is dropped once this many more rounds at its present pace would not make it the best.
_CATCH_UP_ROUNDS = 30
_LOADINGS = np.geomspace(1e-9, 1e9, 145)


@dataclass(frozen=True, eq=False)
class Objective:
    """The mean over one or more angles of Xie's fitness, as a function of two tapers.

    At each angle the weights are ``taper * steer``, and the field is ``taper @ row``. All four
    arrays are (angles, elements). The fitness weighs ln G_t by `alpha` and ln(G_r / P_n) by `beta`.
    """

    model: NoiseModel
    tx_steer: ComplexArray
    rx_steer: ComplexArray
    tx_row: ComplexArray
    rx_row: ComplexArray
    alpha: float = 1.0
    beta: float = 1.0

    def shortfall_db(self, t: ComplexArray, r: ComplexArray) -> Any:
        """Zero at the ceilings. Tapers may be batched, as (..., elements)."""
        excess = self.model.excess(t[..., None, :] * self.tx_steer, r[..., None, :] * self.rx_steer)
        lost = self.alpha * np.log(_efficiency(t, self.tx_row))
        lost = lost + self.beta * np.log(_efficiency(r, self.rx_row) / excess)
        return -10 / np.log(10) * lost.mean(axis=-1)

    def flipped(self) -> Objective:
        """The same with the roles exchanged, for the receive step, which is a plain ratio."""
        return Objective(
            self.model.flipped(), self.rx_steer, self.tx_steer, self.rx_row, self.tx_row
        )

    def local_problem(self, t: ComplexArray, r: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """(Q, a) whose ratio |a·t|² / tᴴQt rises with the objective near each row of `t`."""
        forms = (
            steer.conj()[:, None] * self.model.form(r * other) * steer
            for steer, other in zip(self.tx_steer, self.rx_steer, strict=True)
        )
        if len(self.tx_steer) == 1:
            return next(forms), self.tx_row.repeat(len(t), axis=0)
        total = sum(form / _quadratic(form, t)[:, None, None] for form in forms)
        return np.asarray(total), (1 / (t @ self.tx_row.T)) @ self.tx_row / len(self.tx_row)


def scattered_starts(objective: Objective) -> Tapers:
    """Conventional beams, and random tapers of them, always the same ones.

    Each share of the nulling between the two beams is a local optimum, and on a symmetric array a
    symmetric start never finds the lopsided ones.
    """
    rng = np.random.default_rng(0)
    t, r = (rows.mean(axis=0).conj() for rows in (objective.tx_row, objective.rx_row))
    count = int(np.clip(_START_WORK / len(objective.tx_row) / (len(t) + len(r)) ** 3, 4, _STARTS))
    spread = _SPREAD * (np.arange(count) >= 2)
    t, r = (w * np.exp(spread[:, None] * rng.normal(size=(count, len(w)))) for w in (t, r))
    # Whichever beam goes first takes on most of the nulling, so the receive beam leads in half.
    r[1::2] = _solve(*objective.flipped().local_problem(r[1::2], t[1::2]))
    return t, r


def alternate(
    objective: Objective,
    starts: Tapers,
    steps: tuple[Step, Step] | None = None,
    *,
    tolerance_db: float = 1e-5,
    max_rounds: int = 500,
) -> Tapers:
    """Return the best transmit and receive tapers found from `starts`, which run side by side.

    `steps` replace the closed forms.
    """
    flipped, (t, r) = objective.flipped(), map(np.atleast_2d, starts)
    best, best_db, last_db = (t[0], r[0]), np.inf, np.full(len(t), np.inf)
    for _ in range(max_rounds):
        t = _transmit_step(objective, t, r, steps[0] if steps else None)
        forms, rows = flipped.local_problem(r, t)
        r = np.array(list(map(steps[1], forms, rows))) if steps else _solve(forms, rows)
        t, r = (w / np.abs(w).max(axis=1, keepdims=True) for w in (t, r))
        now_db = objective.shortfall_db(t, r)
        if now_db[leader := now_db.argmin()] < best_db:
            best, best_db = (t[leader], r[leader]), now_db[leader]
        gained_db = last_db - now_db
        hopeful = (gained_db > tolerance_db) & (now_db - _CATCH_UP_ROUNDS * gained_db < best_db)
        if not hopeful.any():
            break
        t, r, last_db = t[hopeful], r[hopeful], now_db[hopeful]
    return best


def _transmit_step(
    objective: Objective, t: ComplexArray, r: ComplexArray, step: Step | None
) -> ComplexArray:
    alpha, beta = objective.alpha, objective.beta
    forms, rows = objective.local_problem(t, r)
    if step:
        # Any trade that favours EIRP comes to loading the form, which a limited step can take.
        loading = max(alpha - beta, 0) * _quadratic(forms, t) / (np.abs(t) ** 2).sum(axis=1)
        forms = beta * forms + (loading[:, None, None] + 1e-12) * np.eye(t.shape[1])
    elif alpha == beta:
        return _solve(forms, rows)
    return np.array(list(map(step or partial(_traded, alpha=alpha, beta=beta), forms, rows)))


def _solve(forms: ComplexArray, rows: ComplexArray) -> ComplexArray:
    return np.linalg.solve(forms, rows.conj()[..., None])[..., 0]


def _quadratic(forms: ComplexArray, weights: ComplexArray) -> Any:
    return np.einsum("ki,kij,kj->k", weights.conj(), forms, weights).real


def _traded(form: ComplexArray, row: ComplexArray, alpha: float, beta: float) -> ComplexArray:
    """The best trade of gain against noise is (Q + λI)⁻¹·ā for some λ, which is 0 for EII."""
    levels, modes = np.linalg.eigh(form)
    along, loadings = modes.conj().T @ row.conj(), _LOADINGS
    for _ in range(3):
        trials = along / (levels - levels[0] + levels[0] * loadings[:, None])
        power = np.abs(trials) ** 2
        gain, noise = np.abs(trials @ along.conj()) ** 2, power @ levels
        merit = (
            alpha * np.log(gain + 1e-300)
            - beta * np.log(noise)
            + (beta - alpha) * np.log(power.sum(axis=1))
        )
        best = int(merit.argmax())
        low, high = loadings[np.clip([best - 1, best + 1], 0, len(loadings) - 1)]
        loadings = np.geomspace(low, high, 21)
    return modes @ trials[best]


def _efficiency(weights: ComplexArray, rows: ComplexArray) -> Any:
    gain = np.abs(weights @ rows.T) ** 2 + 1e-300
    return (
        gain / (np.abs(weights) ** 2).sum(axis=-1, keepdims=True) / (np.abs(rows) ** 2).sum(axis=1)
    )
