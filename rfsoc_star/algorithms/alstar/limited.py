"""Steps of the alternation that keep a sidelobe cap, or land on codes."""

from __future__ import annotations

from copy import copy

import numpy as np

from rfsoc_star.algorithms.optimise.convex import relax
from rfsoc_star.algorithms.optimise.problem import Beam, NullProblem
from rfsoc_star.algorithms.star.methods import Method, solve_codes
from rfsoc_star.array.codes import NominalTable, Quantizer
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.errors import InfeasibleError
from rfsoc_star.units import amplitude_db

_FREE_GAIN = 0.02  # low enough that no amplitude limit binds
_ROOM_FOR_CODES = 0.93


class ScannedBeam(Beam):
    """The limits on a taper: those of each beam that it is steered to."""

    def __init__(self, beams: list[Beam], steers: ComplexArray) -> None:
        self._beams = list(zip(beams, steers, strict=True))
        self.row, self.min_gain, self.cap = beams[0].row * steers[0], _FREE_GAIN, beams[0].cap

    def sidelobes(self, weights: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        found = [(*beam.sidelobes(weights * steer), steer) for beam, steer in self._beams]
        heights = np.concatenate([heights for _, heights, _ in found])
        highest = np.argsort(-heights)[:64]
        return np.vstack([rows * steer for rows, _, steer in found])[highest], heights[highest]


class CappedStep:
    """Least wᴴQw for a given gain, under the beam's sidelobe cap."""

    def __init__(self, beam: Beam, role: str) -> None:
        self._beam, self._role = beam, role
        self._lobe_rows: ComplexArray | None = None

    def __call__(self, form: ComplexArray, row: ComplexArray) -> ComplexArray:
        problem, cap = _as_problem(form, self._beam), self._beam.cap or 1
        found = relax(
            problem, np.ones(len(form)), slack=0.01 * cap * _FREE_GAIN, lobe_rows=self._lobe_rows
        )
        if found is None or self._beam.true_excess(found.weights):
            raise InfeasibleError(
                f"no {self._role} weights were found with sidelobes under {amplitude_db(cap):.1f} "
                "dB; raise the limit, or widen the main lobe"
            )
        # Keep only what still presses on the cap, or the programs grow without end.
        levels = np.abs(found.lobe_rows @ found.weights)
        self._lobe_rows = found.lobe_rows[levels > 0.9 * cap * self._beam.gain(found.weights)]
        return found.weights


def on_codes(
    form: ComplexArray,
    like: ComplexArray,
    beam: Beam,
    quantizer: Quantizer,
    rng: np.random.Generator,
) -> IntArray:
    """The codes of least wᴴQw at about the gain of `like`, which keeps the ratio near its best."""
    table, beam = NominalTable(quantizer, np.ones(len(like), complex)), copy(beam)
    problem, best = _as_problem(form, beam), []
    gain = float(beam.gain(like / np.abs(like).max()))
    # Phase-only weights cannot be scaled, so their gain is part of the choice.
    gains = [_ROOM_FOR_CODES * gain] if quantizer.n_atten > 1 else [0.98, 0.9, 0.8, 0.65, 0.5]
    for wanted in gains:
        beam.min_gain = wanted
        try:
            best.append(solve_codes(problem, table, Method(effort=0.3), rng))
        except InfeasibleError:
            if wanted == gains[-1] and not best:
                raise
    return max(best, key=lambda s: beam.gain(table.values(s)) ** 2 / problem.cost(table.values(s)))


def _as_problem(form: ComplexArray, beam: Beam) -> NullProblem:
    """A triangular root of Q, which keeps the cone program half empty."""
    root = np.linalg.cholesky(form / np.trace(form).real).conj().T
    return NullProblem(root[None], np.zeros((1, len(form))), beam)
