"""Pattern nulls as an objective of the loop, with a probe antenna at one angle at a time."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.feedback.model import ArrayModel, Operating
from rfsoc_star.algorithms.feedback.objective import Objective, Readout
from rfsoc_star.algorithms.feedback.planner import Planner
from rfsoc_star.algorithms.nulls.job import NullJob
from rfsoc_star.algorithms.nulls.probed import ProbedPattern, Stops
from rfsoc_star.algorithms.nulls.search import search_nulls
from rfsoc_star.algorithms.optimise.continuous import ContinuousProblem
from rfsoc_star.algorithms.optimise.problem import Beam, NullProblem
from rfsoc_star.array.codes import CodeTable, StateTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.units import from_db

_ROW_ERROR = 0.002  # rms; each entry of the probe's rows was read directly, moments ago
_EFFORT = 0.3
_SPARE_GAIN_DB = 1.0  # where the job sets no limit, beyond what its first codes give up
_SPARE_CAPS_DB = (3.0, 2.0, 1.0, 0.5)
_DEEP_ENOUGH = from_db(-60) ** 2
_SEARCHES, _CHEAPEST, _LOBES_KEPT = 5, 30, 48


class PatternNulls(Objective):
    """The least power in the nulls and at any protected receivers, all together.

    The model's coupling has a row for each such receiver, and then one for each stop. The cost has
    rows of its own: each null's in the far field, the same at the probe, and then the receivers'.
    They are ``mixing @ coupling + rest``, so they follow what is learned.

    A null at the probe alone would be filled in further away, and one in the far field alone could
    not be verified. So both are asked for.

    Attributes
    ----------
    rows : those of the model's coupling that are read at the present stop.
    spare_cap : the most that the sidelobes are held under their cap.
    lobes : rows at sidelobes that answers have had, each turned so that its field was real.
    """

    def __init__(self, job: NullJob, stops: Stops, readout: Readout, probed: ProbedPattern) -> None:
        self._spec, self._count = job.spec, len(readout.ports) - 1
        self.link, self.beam, self.readout = copy(job.link), probed.beam, readout
        self.h = self.link.h = np.vstack([job.link.h[0, : self._count], probed.read])[None]
        self.conventional = probed.conventional**2
        given, mixing, wanted = self.h[0], [], [*probed.far, *probed.at_probe]
        for own, rows in zip(stops.of_null, probed.at_probe, strict=True):
            mixing.append(np.zeros((len(rows), len(given)), complex))
            mixing[-1][:, self._count + own] = _regression(rows, probed.read[own], 1e-5)
        self._ends = np.cumsum([len(rows) for rows in wanted])
        weight = probed.conventional * job.receiver_weight if self._count else 0
        self.mixing = np.vstack([*mixing, *mixing, weight * np.eye(self._count, len(given))])
        self.rest = np.vstack([*wanted, weight * given[: self._count]]) - self.mixing @ given
        self.rows, self.spare_cap, self.lobes = np.arange(len(given)), np.inf, given[:0]

    def new_model(self, states: StateTable | None) -> ArrayModel:
        model = ArrayModel(self.link, states)
        model.priors = replace(model.priors, coupling=_ROW_ERROR**2)
        return model

    def first_codes(self, table: CodeTable, rng: np.random.Generator) -> IntArray:
        """The open-loop search on the rows as they were read. It also settles the limits."""
        beam = self.beam
        problem = self.problem((self.mixing @ self.link.h[0] + self.rest)[None], beam)
        if beam.cap is not None:
            self.spare_cap = _spare_cap(problem, table)
            problem = problem.with_cap(beam.cap - self.spare_cap)
        values, states = search_nulls(problem, table, self._spec, 0.0, _EFFORT, rng)
        if self._spec.max_gain_loss_db is None:
            beam.min_gain = beam.gain(values) * from_db(-_SPARE_GAIN_DB)
        assert states is not None
        return states

    def at_stop(self, stop: int) -> PatternNulls:
        here = copy(self)
        here.rows = np.append(np.arange(self._count), self._count + stop)
        here.h = self.link.h[:, here.rows]
        return here

    def problem(self, h: ComplexArray, beam: Beam) -> NullProblem:
        return NullProblem.build(h / np.sqrt(self.conventional), beam)

    def suppression_db(self, powers: FloatArray) -> float:
        """How far the probe's reading is under the conventional beam's peak."""
        return super().suppression_db(powers[:, -1:])

    def highest(self, powers: FloatArray) -> FloatArray:
        """Of the cost's rows in each null: far away and at the probe, shape (2, nulls)."""
        return np.reshape([each.max() for each in np.split(powers, self._ends)[:-1]], (2, -1))


class NullPlanner(Planner):
    """Plans for every direction, from readings in one."""

    objective: PatternNulls
    solves = 4

    def costed(self, states: IntArray, fields: ComplexArray) -> ComplexArray:
        return self.estimate(states, self.objective.rows, fields[0])[None]

    def estimate(self, states: IntArray, rows: IntArray, fields: ComplexArray) -> ComplexArray:
        """The cost's fields, given the `fields` that were read at these rows of the coupling.

        What the model misses there, it is taken to miss in other rows as far as they are alike.
        """
        coupling, waves = self.model.coupling, self.model.at(states).waves
        paths, every = coupling * waves, coupling @ waves
        every += _regression(paths, paths[rows], 1e-3) @ (fields - every[rows])
        every[rows] = fields
        return self.objective.mixing @ every + self.objective.rest @ waves

    def update_margin(self, states: IntArray) -> None:
        """With one reading a step the parts are known loosely, and a margin for all of that could
        leave no codes under the cap."""
        super().update_margin(states)
        self.margin = min(self.margin, self.objective.spare_cap * self.objective.beam.min_gain)

    def propose(
        self, base: Operating, fields: ComplexArray, width: int, anchored: bool = True
    ) -> IntArray:
        """Low sidelobes leave the present peaks no guide to where the next will rise, so the
        search is repeated with those that its last answers had."""
        for _ in range(_SEARCHES):
            held = self.objective.lobes
            states = super().propose(base, fields, width, anchored)
            if self.objective.lobes is held:
                break
        return states

    def _limits(self, base: Operating) -> tuple[FloatArray, ComplexArray]:
        room, rows = super()._limits(base)
        held = (self._beam().cap or 0) * rows[0] - self.objective.lobes
        return np.append(room, (held @ base.waves).real), np.vstack([rows, held])

    def _best(self, trials: ComplexArray, costs: FloatArray) -> int:
        best, beam, objective = super()._best(trials, costs), self._beam(), self.objective
        cheapest = np.argsort(costs)[:_CHEAPEST]
        if beam.cap is not None and (best not in cheapest or beam.true_excess(trials[best])):
            for waves in trials[cheapest[:: _CHEAPEST // 3]]:
                lobes, heights = (each[:2] for each in beam.sidelobes(waves))
                if len(lobes := lobes[heights > beam.cap]):
                    turned = np.exp(-1j * np.angle(lobes @ waves))[:, None] * lobes
                    objective.lobes = np.vstack([turned, objective.lobes])[:_LOBES_KEPT]
        return best

    def _linear(self, base: Operating, fields: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        rows = self.objective.mixing @ self.model.coupling + self.objective.rest
        return self.costed(base.states, base.fields[None]), self.model.through(base, rows)[None]


def _spare_cap(problem: NullProblem, table: CodeTable) -> float:
    """How far the sidelobes can be held under their cap, with room left for the codes, and at
    little cost to the nulls."""
    cap = problem.beam.cap or 0.0

    def cost(under_db: float) -> float:
        tighter = problem.with_cap(cap * from_db(-under_db))
        if (best := ContinuousProblem(tighter, table).optimum(2e-5, 1e-7)) is None:
            return np.inf
        return float(tighter.cost(best.weights) / tighter.beam.gain(best.weights) ** 2)

    most = max(4 * cost(0.0), _DEEP_ENOUGH)
    spare_db = next((each for each in _SPARE_CAPS_DB if cost(1.5 * each) < most), 0.0)
    return float(cap * (1 - from_db(-spare_db)))


def _regression(wanted: ComplexArray, known: ComplexArray, ridge: float) -> ComplexArray:
    """The mixture of the rows `known` that is closest to each row `wanted`."""
    gram = known @ known.conj().T
    gram += np.diag(ridge * gram.diagonal() + 1e-300)
    return np.linalg.solve(gram.T, (wanted @ known.conj().T).T).T
