"""The default solver: tree searches over the codes, around a few continuous optima."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.algorithms.star.continuous import Continuum
from rfsoc_star.algorithms.star.convex import Relaxed
from rfsoc_star.algorithms.star.incumbent import Incumbent
from rfsoc_star.algorithms.star.problem import NullProblem
from rfsoc_star.algorithms.star.tree import closest_states
from rfsoc_star.array.codes import CodeTable, MeasuredTable, nearest_states
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

# How firmly a search is tied to its centre, relative to the leakage of a typical element. Loose
# finds deeper nulls but strays past the limits; the scouting passes pick what suits the array.
_TETHERS = (0.03, 0.008, 0.002)
_SCOUT_WIDTH = 200
_WIDTH = 1500
_FULL_PASSES = 2
# The residual to plan for, as a share of what plain rounding would leave.
_PLANNED_RESIDUAL = 0.01
# Room for a centre to keep: slack to the limits, and headroom below full amplitude, both in units
# of the rounding error. Ample room is best; failing that, each kind of scant room gets a centre.
_ROOM = ((2.0, 1.0), (1.5, 0.5), (0.5, 0.35), (0.5, 0.15), (1.0, 0.0))
_SCANT_HEADROOM = 0.4
_LOBES_HELD = 8
_TURNS = 32
_NUDGE = 1.0


@dataclass(frozen=True)
class Centre:
    """A continuous optimum that keeps `slack` to the gain and sidelobe limits."""

    relaxed: Relaxed
    slack: float


def find_centres(
    problem: NullProblem, table: CodeTable, continuum: Continuum, like: ComplexArray | None = None
) -> list[Centre]:
    """One centre close to the limits, and others with room to spare.

    They share the common phase of `like`, so that few of its states need change.
    """
    error = min(table.quantizer.rounding_error, 0.2)
    scatter = error / np.sqrt(problem.size)  # of F / N, were every weight rounded
    ridge = (_PLANNED_RESIDUAL * error) ** 2
    for slack in (0.3 * scatter, 0.02 * scatter):
        if tight := continuum.optimum(slack, ridge):
            break
    else:
        return []

    reach, turn = table.reach, 1.0 if like is None else np.vdot(tight.weights, like)
    if isinstance(table, MeasuredTable):
        # Real parts lose more at some phases than at others. Turn the beam to where the
        # elements that press on their limit can give most, and plan with what they give there.
        turns = (
            np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS) if like is None else np.array([turn])
        )
        far_out = 1e3 * np.exp(1j * np.angle(turns[:, None] * tight.weights))
        reaches = np.abs(table.values(nearest_states(table, far_out * table.largest)))
        favoured = np.argmax(reaches @ (tight.pressure + 1e-3 * tight.pressure.max()))
        reach, turn = reaches[favoured], turns[favoured]
        if continuum.convex:
            tight = continuum.optimum(slack, ridge, reach) or tight

    def centre(relaxed: Relaxed, slack: float) -> Centre:
        return Centre(
            replace(relaxed, weights=relaxed.weights * np.exp(1j * np.angle(turn))), slack
        )

    centres = [centre(tight, slack)]
    # Codes would add this much anyway, so a centre that loses less than it is worth a try.
    affordable = 1.1 * problem.cost(tight.weights) + 30 * ridge * _leakage(problem, tight.weights)
    for slack, headroom in _ROOM:
        if headroom and not continuum.convex:
            continue
        roomy = continuum.optimum(slack * scatter, ridge, reach * (1 - headroom * error))
        ample = headroom > _SCANT_HEADROOM
        if roomy and (not ample or problem.cost(roomy.weights) < affordable):
            centres.append(centre(roomy, slack * scatter))
            if ample:
                break
    return centres


def search_codes(
    problem: NullProblem,
    table: CodeTable,
    centres: list[Centre],
    rng: np.random.Generator,
    *,
    effort: float = 1.0,
    doubt: FloatArray | None = None,
    start: IntArray | None = None,
) -> Incumbent:
    """Search for codes better than `start`. Their `excess` is zero if they meet every limit."""
    best = Incumbent(problem, table, doubt)
    # A deep tree loses the best path more easily, and a shallow one is cheap to search again.
    effort *= min(max(problem.size / 32, 32 / problem.size), 4)
    if start is not None:
        best.offer(start[None])
    step = 2 * np.pi / table.quantizer.n_phase

    def attempt(centre: Centre, tether: float, width: int) -> float:
        # A common phase changes nothing but which codes lie near, so each pass draws its own.
        turn = rng.uniform(-step / 2, step / 2)
        weights = centre.relaxed.weights * np.exp(1j * turn)
        costs = best.offer(_tree_pass(problem, table, centre, weights, tether, width, best, rng))
        # A pass's single best is mostly luck; its tenth says what a wider one will find.
        return float(np.sort(costs)[:10].mean()) if len(costs) else np.inf

    plans = [(centre, tether) for centre in centres for tether in _TETHERS]
    scout_width = max(round(_SCOUT_WIDTH * min(effort, 4)), 16)
    scouted = [attempt(*plan, scout_width) for plan in plans]
    if plans:
        ranked = [plans[index] for index in np.argsort(scouted, kind="stable")]
        width = max(round(_WIDTH * min(np.sqrt(effort), effort, 8)), 16)
        for index in range(max(round(_FULL_PASSES * effort * _WIDTH / width), 1)):
            centre, tether = ranked[index % 2]
            attempt(centre, tether, width)
        best.polish(rng, max_steps=4 * problem.size)

    # Coarse codes can miss a tight limit from every centre; a firm tether is the last resort.
    for centre in centres * 4:
        if best.excess:
            attempt(centre, 1.0, _WIDTH)
            best.polish(rng, max_steps=4 * problem.size)
    searched = best.states
    best.offer(strongest_beams(problem, table))
    if best.states is not searched:
        best.polish(rng, max_steps=4 * problem.size)
    return best


def strongest_beams(problem: NullProblem, table: CodeTable) -> IntArray:
    """The codes of greatest gain, at several common phases: a fallback that keeps the gain."""
    turns = np.exp(2j * np.pi * np.arange(16) / (16 * table.quantizer.n_phase))
    far_out = 1e3 * table.largest * np.exp(-1j * np.angle(problem.beam.row))
    return nearest_states(table, turns[:, None] * far_out)


def _leakage(problem: NullProblem, weights: ComplexArray) -> float:
    """The power that a relative error of unit variance in each weight leaks."""
    return float(problem.column_power @ np.abs(weights) ** 2)


def _tree_pass(
    problem: NullProblem,
    table: CodeTable,
    centre: Centre,
    weights: ComplexArray,
    tether: float,
    width: int,
    best: Incumbent,
    rng: np.random.Generator,
) -> IntArray:
    """Expand the Lagrangian about the centre, and search in that metric.

    The cost above the centre's is a quadratic form in the move, plus the price of any
    amplitude given up by elements that press on their limit.
    """
    relaxed, quantizer = centre.relaxed, table.quantizer
    stiffness = tether**2 * _leakage(problem, weights) / np.vdot(weights, weights).real
    highest = np.argsort(-np.abs(relaxed.lobe_rows @ weights))[:_LOBES_HELD]
    held = np.vstack([problem.beam.row, relaxed.lobe_rows[highest] / 2])
    held = held * 2 * min(quantizer.rounding_error, 0.2) / centre.slack
    # An element at its limit cannot follow a pull outward, so ask less of it.
    pressure = 6 * relaxed.pressure
    pinned = np.abs(weights) > 0.97 * table.reach
    metric = problem.gram(relaxed.shares) + stiffness * held.conj().T @ held
    metric[np.diag_indices(problem.size)] += stiffness * (1 + 3 * pinned) + pressure

    # Nudge the centre along the directions that cost nothing, so passes see different codes.
    nudge = _NUDGE * min(quantizer.rounding_error, 0.2) * weights * rng.normal(size=problem.size)
    weights = weights + np.linalg.solve(metric, 1j * stiffness * nudge)

    def state_cost(element: int, states: IntArray, values: ComplexArray) -> FloatArray:
        unused = table.largest[element] ** 2 - values.real**2 - values.imag**2
        return pressure[element] * unused + best.doubt_cost(element, states)

    # Few elements leave few ways to cancel an error, so each must try more of its states.
    children = 4 if problem.size > 20 else 9 if problem.size > 8 else 25
    return closest_states(
        metric, weights, table, width=width, children=children, state_cost=state_cost
    )
