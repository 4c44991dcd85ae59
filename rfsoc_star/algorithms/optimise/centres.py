"""Where to search for codes: continuous weights, and the metric that holds about them.

The best centre is not the continuous optimum. It keeps room to each limit for the moves that
cancel rounding, and it turns down the elements that are decided last: an attenuator's steps
shrink with the weight, so those elements become fine adjustments.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.optimise.barrier import CentralPath
from rfsoc_star.algorithms.optimise.continuous import ContinuousProblem
from rfsoc_star.algorithms.optimise.convex import Relaxed
from rfsoc_star.algorithms.optimise.metric import Metric
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.algorithms.optimise.tree import decision_order
from rfsoc_star.array.codes import CodeTable, MeasuredTable, nearest_states
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

# The first ridge and temperature, as a share of what plain rounding of an element would leak.
_FIRST_SHARE = 0.02
# The temperature settles at a share of what one of the last decisions costs, or of what all do.
# Any colder, the errors of many decisions would add up to more room than the elements have.
_SHARE_OF_ONE, _SHARE_OF_ALL = 0.15, 0.006
# A decibel of the leakage that hardware error causes is worth this many of the ideal null's.
_STURDINESS = 1.0
_MAX_ROUNDS = 5
_SETTLED = 0.75
_NEGLIGIBLE = 0.05
_MAX_EXCHANGES = 8
# About weights that are not on the central path: how firmly elements are held, relative to the
# leakage of a typical one. Loose finds deeper nulls but strays past the limits.
_REGULARISATIONS = (0.03, 0.008, 0.002)
_LOBES_HELD = 8
_TURNS = 32
_RIVALS_UP_TO = 150  # elements; past that a cone program is slow
COARSE = 0.05
"""Codes with more rounding error than this leak more than typical hardware error does."""


@dataclass(frozen=True, eq=False)
class Plan:
    """How to search about a centre.

    Attributes
    ----------
    order : the elements, from the one decided last to the first.
    rounding : the cost that each element's rounding is expected to leave uncancelled.
    pressure : what each unit of |w|² given up by an element costs.
    """

    metric: Metric
    order: IntArray
    rounding: FloatArray
    pressure: FloatArray

    @property
    def typical(self) -> float:
        """What one of the decisions that matter costs."""
        return float(self.rounding @ self.rounding / self.rounding.sum())

    @property
    def temperature(self) -> float:
        return max(_SHARE_OF_ONE * self.typical, _SHARE_OF_ALL * self.rounding.sum())


@dataclass(frozen=True)
class Centre:
    """Continuous weights that keep `slack` to the gain and sidelobe limits.

    `gain_price` is the cost of one more unit of gain. It and `plan` are known on the central path.
    """

    relaxed: Relaxed
    slack: float
    plan: Plan | None = None
    gain_price: float = 0.0

    def plans(self, problem: NullProblem, table: CodeTable) -> list[Plan]:
        """Its own plan, or a few to choose among."""
        if self.plan:
            return [self.plan]
        return [self.regularised(problem, table, share) for share in _REGULARISATIONS]

    def rounding_share(self, problem: NullProblem, table: CodeTable) -> float:
        """How much of the cost on codes is expected to be rounding, and not the centre's own."""
        rounding = self.plans(problem, table)[0].rounding.sum()
        return float(rounding / (rounding + problem.cost(self.relaxed.weights)))

    def regularised(self, problem: NullProblem, table: CodeTable, share: float) -> Plan:
        """The Lagrangian about the weights, with each element and limit held near its value."""
        relaxed, weights = self.relaxed, self.relaxed.weights
        power = np.abs(weights) ** 2
        stiffness = share**2 * (problem.column_power @ power) / power.sum()
        highest = np.argsort(-np.abs(relaxed.lobe_rows @ weights))[:_LOBES_HELD]
        held = np.vstack([problem.beam.user_rows, relaxed.lobe_rows[highest] / 2])
        held = held * np.exp(-1j * np.angle(held @ weights))[:, None]
        held *= 2 * np.sqrt(stiffness) * rounding_error(table) / self.slack
        tangential = relaxed.shares @ problem.variance + stiffness + relaxed.pressure
        # An element at its limit cannot follow a pull outward, nor a bare shifter one inward.
        pinned = (power > 0.94 * table.reach**2) * (10 if table.quantizer.n_atten > 1 else 1e3)
        metric = Metric(
            np.exp(1j * np.angle(weights)),
            problem.mixed_rows(relaxed.shares),
            held,
            tangential * (1 + pinned),
            tangential,
        )
        return _plan(metric, weights, table, relaxed.pressure)[0]


def rounding_error(table: CodeTable) -> float:
    """The rms relative error of rounding, capped where codes are too coarse for it to guide."""
    return min(table.quantizer.rounding_error, 0.2)


def find_centres(
    problem: NullProblem,
    table: CodeTable,
    continuous: ContinuousProblem,
    like: ComplexArray | None = None,
) -> list[Centre]:
    """Centres for `search_codes`; none if no weights keep the limits.

    They share the common phase of `like` and its small elements, so that few of its states need
    change.
    """
    centres = _find(problem, table, continuous, table.reach, like)
    if not centres:
        return []
    weights, pressure = centres[0].relaxed.weights, centres[0].relaxed.pressure
    turns = np.exp(1j * np.angle(weights.conj()[None] @ (weights if like is None else like)))
    if isinstance(table, MeasuredTable):
        # Real parts lose more at some phases than at others. Turn the beam to where the
        # elements that press on their limit can give most, and plan with what they give there.
        turns = np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS) if like is None else turns
        far_out: Any = 1e3 * np.exp(1j * np.angle(turns[:, None] * weights))
        reaches = np.abs(table.values(nearest_states(table, far_out * table.largest)))
        favoured = int(np.argmax(reaches @ (pressure + 1e-3 * pressure.max())))
        turns = turns[favoured:]
        if centres[0].plan:
            centres = _find(problem, table, continuous, reaches[favoured], like) or centres
    return [_turned(centre, turns[0] * weights) for centre in centres]


def _turned(centre: Centre, like: ComplexArray) -> Centre:
    weights = centre.relaxed.weights
    weights = weights * np.exp(1j * np.angle(np.vdot(weights, like)))
    return replace(centre, relaxed=replace(centre.relaxed, weights=weights))


def _find(
    problem: NullProblem,
    table: CodeTable,
    continuous: ContinuousProblem,
    reach: FloatArray,
    like: ComplexArray | None,
) -> list[Centre]:
    error = rounding_error(table)
    scatter = error / np.sqrt(problem.size)  # of F / N, were every weight rounded
    centres = []
    if continuous.has_interior and (path := continuous.central_path(reach, scatter)):
        centres = [_on_path(problem, table, path, like)]
        # The path counts on fine steps, on elements that can pass through zero, and on room
        # under a sidelobe cap. Short of any of them, the plain optimum is a rival worth trying.
        cramped = len(path.lobe_rows) and centres[0].rounding_share(problem, table) < 0.5
        unsuited = error > COARSE or cramped or continuous.is_ring
        if not unsuited or like is not None or problem.size > _RIVALS_UP_TO:
            return centres
    ridge = (0.01 * error) ** 2
    for slack, headroom in ((0.3, 0.0), (1.5, 0.5 * continuous.convex), (0.02, 0.0)):
        if slack > 0.1 or not centres:
            optimum = continuous.optimum(slack * scatter, ridge, reach * (1 - headroom * error))
            centres += [Centre(optimum, slack * scatter)] if optimum else []
    return centres


def _on_path(
    problem: NullProblem, table: CodeTable, path: CentralPath, like: ComplexArray | None
) -> Centre:
    """Alternate: the order of decisions prices each element's amplitude, which moves the centre."""
    variance = rounding_error(table) ** 2
    path.ridge = _FIRST_SHARE * variance * problem.column_power
    path.cool(float(np.median(path.ridge)), 1.0)
    plan, price = _plan(path.metric, path.weights if like is None else like, table, path.pressure)
    for round_index in range(_MAX_ROUNDS):
        leakage = problem.column_power @ np.abs(path.weights) ** 2
        sturdy = _STURDINESS * plan.rounding.sum() / leakage * problem.column_power
        path.ridge = variance * price + sturdy * (variance < COARSE**2)
        path.cool(plan.temperature)
        _hold_sidelobes(problem, path)
        plan, price = _plan(path.metric, path.weights, table, path.pressure)
        steady = round_index and _SETTLED < plan.temperature / path.temperature < 1 / _SETTLED
        if steady or plan.rounding.sum() < _NEGLIGIBLE * problem.cost(path.weights):
            break
    relaxed = Relaxed(path.weights, path.shares, path.pressure, path.lobe_rows)
    return Centre(relaxed, path.gain_room, plan, path.gain_price)


def _hold_sidelobes(problem: NullProblem, path: CentralPath) -> None:
    """Sidelobes move as they are pushed down, so hold the peaks found and settle again."""
    beam = problem.beam
    if beam.cap is None:
        return
    for _ in range(_MAX_EXCHANGES):
        rows, heights = beam.sidelobes(path.weights)
        held = np.abs(path.lobe_rows @ path.weights).max(initial=0) / beam.gain(path.weights)
        if beam.cap - heights.max(initial=0) >= 0.7 * (beam.cap - max(held, 0.8 * beam.cap)):
            return
        path.hold_lobes(rows[heights > 0.8 * beam.cap])
        path.cool(path.temperature)


def _plan(
    metric: Metric, weights: ComplexArray, table: CodeTable, pressure: FloatArray
) -> tuple[Plan, FloatArray]:
    """Also returns what each element's error costs."""
    metric = replace(metric, frame=np.exp(1j * np.angle(weights)))
    spacing = np.hypot(np.abs(weights), table.smallest)
    order, price = decision_order(metric, spacing)
    return Plan(metric, order, price * (rounding_error(table) * spacing) ** 2, pressure), price
