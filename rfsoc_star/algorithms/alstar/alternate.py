"""Alternating optimisation: with one beam fixed, the other has a closed form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfsoc_star.algorithms.alstar.model import NoiseModel
from rfsoc_star.array.types import ComplexArray

Step = Callable[[ComplexArray, ComplexArray], ComplexArray]
"""Given a form Q and a row a, the w of least wᴴQw for a·w = 1, under any limits of its own."""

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
        """(Q, a) whose ratio |a·t|² / tᴴQt rises with the objective near `t`."""
        if len(self.tx_steer) == 1:
            steer = self.tx_steer[0]
            return steer.conj()[:, None] * self.model.form(
                r * self.rx_steer[0]
            ) * steer, self.tx_row[0]
        total = np.zeros((len(t), len(t)), complex)
        for steer, other in zip(self.tx_steer, self.rx_steer, strict=True):
            form = steer.conj()[:, None] * self.model.form(r * other) * steer
            total += form / np.vdot(t, form @ t).real
        return total, (self.tx_row / (self.tx_row @ t)[:, None]).mean(axis=0)


def alternate(
    objective: Objective,
    start: tuple[ComplexArray, ComplexArray] | None = None,
    steps: tuple[Step, Step] | None = None,
    *,
    tolerance_db: float = 1e-5,
    max_rounds: int = 500,
) -> tuple[ComplexArray, ComplexArray]:
    """Return the transmit and receive tapers. `steps` replace the closed forms."""
    flipped = objective.flipped()
    t, r = start or (objective.tx_row.mean(axis=0).conj(), objective.rx_row.mean(axis=0).conj())
    best, best_db = (t, r), np.inf
    for _ in range(max_rounds):
        form, row = objective.local_problem(t, r)
        if steps:
            # Any trade that favours EIRP comes to loading the form, which a limited step can take.
            loading = (
                max(objective.alpha - objective.beta, 0)
                * np.vdot(t, form @ t).real
                / np.vdot(t, t).real
            )
            t = steps[0](objective.beta * form + (loading + 1e-12) * np.eye(len(t)), row)
        else:
            t = _traded(form, row, objective.alpha, objective.beta)
        form, row = flipped.local_problem(r, t)
        r = steps[1](form, row) if steps else np.linalg.solve(form, row.conj())
        t, r = t / np.abs(t).max(), r / np.abs(r).max()
        shortfall_db = objective.shortfall_db(t, r)
        gained_db = best_db - shortfall_db
        if gained_db > 0:
            best, best_db = (t, r), shortfall_db
        if not gained_db > tolerance_db:
            break
    return best


def _traded(form: ComplexArray, row: ComplexArray, alpha: float, beta: float) -> ComplexArray:
    """The best trade of gain against noise is (Q + λI)⁻¹·ā for some λ, which is 0 for EII."""
    if alpha == beta:
        return np.linalg.solve(form, row.conj())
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
