"""Where to search for codes: continuous weights, and the quadratic form that holds about them.

The best place is not the continuous optimum. It keeps room to each limit for the moves that
cancel rounding, and it turns down the elements that are decided last: an attenuator's steps
shrink with the weight, so those elements become fine adjustments.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.algorithms.optimise.barrier import CentralPath
from rfsoc_star.algorithms.optimise.continuous import ContinuousProblem
from rfsoc_star.algorithms.optimise.convex import Relaxed
from rfsoc_star.algorithms.optimise.metric import Metric
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.algorithms.optimise.tree import decision_order
from rfsoc_star.array.codes import CodeTable, MeasuredTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

# The first ridge and temperature, as a share of what plain rounding of an element would leak.
_FIRST_SHARE = 0.02
# The temperature settles at a share of what one of the last decisions costs, or of what all do.
# Any colder, the errors of many decisions would add up to more room than the elements have.
_SHARE_OF_ONE, _SHARE_OF_ALL = 0.15, 0.006
_MAX_ROUNDS = 5
_SETTLED = 0.75
_NEGLIGIBLE = 0.05
_MAX_EXCHANGES = 8
# Off the central path: how firmly elements are held, relative to the leakage of a typical one.
# Loose finds deeper nulls but strays past the limits.
_STIFFNESS = 0.03
# The paths of a search share most of their gain, so the limits are held more firmly than their
# price alone would hold them.
_FIRMNESS = 2.0
_LOBES_HELD = 8
_TURNS = 32
COARSE = 0.05
"""Codes with more rounding error than this leak more than typical hardware error does."""


@dataclass(frozen=True, eq=False)
class LocalModel:
    """The cost of codes near some continuous `weights`.

    Attributes
    ----------
    pressure : what each unit of |w|² given up by an element costs.
    order : the elements, from the one decided last to the first.
    price : the cost that each unit of an element's |error|² leaves uncancelled.
    rounding : the cost that each element's rounding is expected to leave.
    gain_price : the cost of one more unit of gain. It is known only on the central path.
    """

    weights: ComplexArray
    metric: Metric
    pressure: FloatArray
    order: IntArray
    price: FloatArray
    rounding: FloatArray
    gain_price: float = 0.0

    @classmethod
    def build(
        cls,
        weights: ComplexArray,
        metric: Metric,
        pressure: FloatArray,
        table: CodeTable,
        gain_price: float = 0.0,
    ) -> LocalModel:
        spacing = np.hypot(np.abs(weights), table.smallest)
        if isinstance(table, MeasuredTable) and not table.is_polar:
            spacing = table.rounding_at(weights) / table.rounding_error
        order, price = decision_order(metric, spacing)
        rounding = price * (rounding_error(table) * spacing) ** 2
        return cls(weights, metric, pressure, order, price, rounding, gain_price)

    @property
    def typical_rounding(self) -> float:
        """What one of the decisions that matter costs."""
        return float(self.rounding @ self.rounding / self.rounding.sum())


def rounding_error(table: CodeTable) -> float:
    """The rms relative error of rounding, capped where codes are too coarse for it to guide."""
    return min(table.rounding_error, 0.2)


def find_model(
    problem: NullProblem, table: CodeTable, near: ComplexArray | None = None
) -> LocalModel | None:
    """None if no weights keep the limits.

    It shares the common phase of `near` and its small elements.
    """
    continuous = ContinuousProblem(problem, table)
    model = _under(table.reach, problem, table, continuous, near)
    if model and near is None and isinstance(table, MeasuredTable):
        # Real parts lose more at some phases than at others. Turn the beam to where the
        # elements that press on their limit can give most, and plan with what they give there.
        turned = np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS)[:, None] * model.weights
        reaches = table.reach_toward(turned)
        best = np.argmax(reaches @ (model.pressure + 1e-3 * model.pressure.max()))
        if model.gain_price:
            model = _under(reaches[best], problem, table, continuous, None) or model
        return _turned(model, turned[best])
    if model and near is not None:
        if isinstance(table, MeasuredTable) and model.gain_price:
            reach = table.reach_toward(_turned(model, near).weights)
            model = _under(reach, problem, table, continuous, near) or model
        return _turned(model, near)
    return model


def firmer_models(problem: NullProblem, table: CodeTable) -> Iterator[LocalModel]:
    """Models about the plain optimum, which give up ever more depth to keep the limits."""
    continuous, error = ContinuousProblem(problem, table), rounding_error(table)
    for slack in np.array([0.3, 1.5]) * error / np.sqrt(problem.size):
        if optimum := continuous.optimum(slack, (0.01 * error) ** 2):
            for stiffness in (_STIFFNESS, 0.2, 1.0, 1.0):
                yield model_about(optimum, problem, table, slack, stiffness)


def model_about(
    optimum: Relaxed,
    problem: NullProblem,
    table: CodeTable,
    gain_room: float,
    stiffness: float = _STIFFNESS,
) -> LocalModel:
    """The Lagrangian about any weights, with each element and limit held near its value."""
    weights, power = optimum.weights, np.abs(optimum.weights) ** 2
    own = stiffness**2 * (problem.column_power @ power) / power.sum()
    highest = np.argsort(-np.abs(optimum.lobe_rows @ weights))[:_LOBES_HELD]
    held = np.vstack([problem.beam.user_rows, optimum.lobe_rows[highest] / 2])
    held *= np.exp(-1j * np.angle(held @ weights))[:, None]
    held *= 2 * np.sqrt(own) * rounding_error(table) / gain_room
    diagonal = optimum.shares @ problem.variance + own + optimum.pressure
    rows = problem.mixed_rows(optimum.shares)
    metric = Metric(np.exp(1j * np.angle(weights)), rows, held, diagonal, diagonal)
    return LocalModel.build(weights, metric, optimum.pressure, table)


def _turned(model: LocalModel, like: ComplexArray) -> LocalModel:
    turn = np.exp(1j * np.angle(np.vdot(model.weights, like)))
    return replace(model, weights=model.weights * turn)


def _under(
    reach: FloatArray,
    problem: NullProblem,
    table: CodeTable,
    continuous: ContinuousProblem,
    near: ComplexArray | None,
) -> LocalModel | None:
    error = rounding_error(table)
    scatter = error / np.sqrt(problem.size)  # of F / N, were every weight rounded
    if continuous.has_interior and (path := continuous.central_path(reach, scatter)):
        return _on_path(problem, table, path, near)
    for slack in (0.3 * scatter, 0.02 * scatter):
        if optimum := continuous.optimum(slack, (0.01 * error) ** 2, reach):
            return model_about(optimum, problem, table, slack)
    return None


def _on_path(
    problem: NullProblem, table: CodeTable, path: CentralPath, near: ComplexArray | None
) -> LocalModel:
    """Alternate: the order of decisions prices each element's amplitude, which moves them all."""

    def model_at(weights: ComplexArray) -> LocalModel:
        frame, held = np.exp(1j * np.angle(weights)), _FIRMNESS * path.metric.real_rows
        metric = replace(path.metric, frame=frame, real_rows=held)
        return LocalModel.build(weights, metric, path.pressure, table, path.gain_price)

    def temperature(model: LocalModel) -> float:
        return max(_SHARE_OF_ONE * model.typical_rounding, _SHARE_OF_ALL * model.rounding.sum())

    variance = rounding_error(table) ** 2
    path.ridge = _FIRST_SHARE * variance * problem.column_power
    path.cool(float(np.median(path.ridge)), 1.0)
    model = model_at(path.weights if near is None else near)
    for round_index in range(_MAX_ROUNDS):
        path.ridge = variance * model.price * table.is_polar  # only an attenuator's steps shrink
        if variance < COARSE**2:
            # A decibel of the leakage that hardware error causes is worth one of the ideal null's.
            leakage = problem.column_power @ np.abs(path.weights) ** 2
            path.ridge += model.rounding.sum() / leakage * problem.column_power
        path.cool(temperature(model))
        _hold_sidelobes(problem, path)
        model = model_at(path.weights)
        steady = round_index and _SETTLED < temperature(model) / path.temperature < 1 / _SETTLED
        if steady or model.rounding.sum() < _NEGLIGIBLE * problem.cost(path.weights):
            break
    return model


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
