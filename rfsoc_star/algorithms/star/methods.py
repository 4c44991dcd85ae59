"""Solve one aperture by a named method, and refuse an answer that breaks a limit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.algorithms.optimise.best_codes import BestCodes
from rfsoc_star.algorithms.optimise.continuous import ContinuousProblem
from rfsoc_star.algorithms.optimise.problem import TOLERANCE, NullProblem
from rfsoc_star.algorithms.optimise.search import search_codes, strongest_beams
from rfsoc_star.algorithms.star.tighter_limits import search_tighter_limits
from rfsoc_star.algorithms.star.zhang import GeneticSettings, evolve, null_space_projections
from rfsoc_star.array.codes import CodeTable, nearest_states
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.errors import InfeasibleError, InputError
from rfsoc_star.units import amplitude_db, require_number

METHODS = ("search", "round", "svd", "ga")


@dataclass(frozen=True)
class Method:
    name: str = "search"
    effort: float = 1.0
    genetic: GeneticSettings | None = None
    monotonic: bool = False  # also search tighter limits on the gain

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise InputError(f"the method must be one of {', '.join(METHODS)}, not {self.name!r}")
        require_number("the effort", self.effort, 0.01, 1000)


def solve_codes(
    problem: NullProblem, table: CodeTable, method: Method, rng: np.random.Generator
) -> IntArray:
    if method.name == "search" and method.monotonic:
        best = search_tighter_limits(problem, table, rng, method.effort)
    elif method.name == "search":
        best = search_codes(problem, table, rng, effort=method.effort)
    elif method.name == "ga":
        best = evolve(problem, table, method.genetic or GeneticSettings(), rng)
    else:
        best = BestCodes(problem, table)
        if method.name == "svd":
            best.offer(nearest_states(table, null_space_projections(problem, table.reach)))
        else:
            continuous = ContinuousProblem(problem, table)
            # Rounding can cross a limit, so back away from the limits until it does not.
            for slack in 1e-4 * 2.0 ** np.arange(12):
                if best.excess and (relaxed := continuous.optimum(slack)):
                    best.offer(nearest_states(table, relaxed.weights[None]))
    if best.excess:
        best.offer(strongest_beams(problem, table))
    if best.excess:
        raise unreachable(problem, table, table.values(best.states))
    return best.states


def solve_continuous(problem: NullProblem, table: CodeTable, method: Method) -> ComplexArray:
    if method.name == "ga":
        raise InputError("the genetic algorithm works on codes, so it has no continuous answer")
    continuous = ContinuousProblem(problem, table)
    candidates = [table.reach * problem.beam.conventional]
    if method.name == "svd":
        projections = null_space_projections(problem, table.reach)
        phase_only = table.reach * np.exp(1j * np.angle(projections))
        candidates += list(projections if continuous.convex else phase_only)
    else:
        exact = continuous.convex and problem.beam.cap is None
        if relaxed := continuous.optimum(1e-7 if exact else 1e-4):
            candidates.append(relaxed.weights)
    best = min(candidates, key=lambda w: (problem.beam.true_excess(w), problem.cost(w)))
    if problem.beam.true_excess(best):
        raise unreachable(problem, table, best)
    return best


def unreachable(problem: NullProblem, table: CodeTable, closest: ComplexArray) -> InfeasibleError:
    """Say which limit could not be met, and what can be."""
    beam = problem.beam
    limit_db = 0.0 - amplitude_db(beam.min_gain)
    strongest = beam.gain(table.values(strongest_beams(problem, table))).max()
    if beam.cap is None or strongest < beam.min_gain - TOLERANCE:
        return InfeasibleError(
            f"no codes keep the gain loss within {limit_db:.3g} dB; the least this hardware "
            f"reaches is {np.ceil(-1000 * amplitude_db(strongest)) / 1000:.3f} dB"
        )
    heights = beam.sidelobes(closest)[1]
    met_db, failed_db = float(amplitude_db(heights.max(initial=0))), float(amplitude_db(beam.cap))
    found = f"the best found was {met_db:.1f} dB at {-amplitude_db(beam.gain(closest)):.2f} dB"
    for _ in range(6):
        trial = problem.with_cap(10 ** ((met_db + failed_db) / 40))
        relaxed = ContinuousProblem(trial, table).optimum()
        if relaxed and not trial.beam.true_excess(relaxed.weights):
            met_db = (met_db + failed_db) / 2
        else:
            failed_db = (met_db + failed_db) / 2
    return InfeasibleError(
        f"no weights were found with sidelobes under {amplitude_db(beam.cap):.4g} dB within "
        f"{limit_db:.3g} dB of gain loss: {found}, and continuous weights reach about "
        f"{met_db:.1f} dB. Raise the sidelobe limit or allow more gain loss"
    )
