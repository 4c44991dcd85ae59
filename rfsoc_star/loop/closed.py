"""The closed loop: learn the real states, and re-solve on the measured residual."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.algorithms.star.continuous import Continuum
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.algorithms.star.problem import NullProblem
from rfsoc_star.algorithms.star.search import find_centres, search_codes
from rfsoc_star.algorithms.star.solve import solve_star
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.codes import MeasuredTable, StateTable
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.loop.hardware import StarHardware
from rfsoc_star.loop.learner import Learner
from rfsoc_star.store.runs.loop import LoopResult, LoopStep
from rfsoc_star.units import amplitude_db, from_db, power_db, require_number

_REPEATS = 3
_RESERVED_STEPS = 12
_TRIES_A_ROUND = 3
_MAX_ROUNDS = 8
_PATIENCE = 3
_STALLED = "it made no more progress"
_STEPS_TO_START_AGAIN = 3  # for each element
_PROMISING = from_db(-4) ** 2
_EFFORT = 2.0
_TRACK_EFFORT = 0.3  # drift does not wait
# The gain keeps this many standard deviations, and the survey's error, from its limit.
_GAIN_SIGMAS = 3.0
_SURVEY_MARGIN_DB = 0.01
_WORTHWHILE = from_db(-0.3) ** 2
_TRACK_TOLERANCE = 2.0
_RESURVEY_AT = 0.03


@dataclass(frozen=True, eq=False)
class _Visit:
    states: IntArray
    fields: ComplexArray
    cost: float


class ClosedLoop:
    """Drives any `StarHardware` to the deepest null that it can verify, and keeps it there.

    `on_step` is called with each `LoopStep` as it is logged. `design` is the open-loop answer.
    `states` is what every state is expected to give, where the nominal formula does not say.
    """

    def __init__(
        self,
        hardware: StarHardware,
        coupling: Coupling,
        geometry: Geometry,
        spec: StarSpec,
        *,
        states: StateTable | None = None,
        seed: int = 0,
        on_step: Callable[[LoopStep], None] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        if spec.continuous or spec.objective == "beam":
            raise InputError("the closed loop works on codes, for the total or the peak objective")
        self.design = solve_star(coupling, geometry, spec, states=states, seed=seed)
        self._link = link = Link(coupling, geometry, spec)
        self._hardware, self._on_step = hardware, on_step
        self._clock, self._started = clock, clock()
        self._rng = np.random.default_rng(seed)
        # States are probed at one frequency, and taken to be the same across the band.
        self._probed = int(np.argmin(np.abs(link.band_hz - link.freq_hz)))
        self._learner = Learner(
            link.h[self._probed], link.channels, link.tx_table(states), spec.state_error
        )
        self._conventional = link.receiver_power(link.tx_conventional).sum()
        self._steps: list[LoopStep] = []
        self._visits: list[_Visit] = []
        self._has_solved = False
        self._stopped = "it was interrupted"

    @one_thread()
    def converge(self, max_steps: int = 500) -> LoopResult:
        """Run until the floor, no more progress, or `max_steps` apply-and-measure steps.

        The hardware is left on the best codes that were measured to keep the limits.
        """
        require_number("the number of steps", max_steps, 1)
        limit, learner = len(self._steps) + max_steps, self._learner

        def spare() -> int:
            return limit - len(self._steps)

        if not self._visits:
            self._start(repeats=min(_REPEATS, max_steps))
            if learner.learns:
                learner.learn_bits(
                    self._probe, self._best().states, 2 * (spare() - _RESERVED_STEPS) // 3
                )
        self._stopped = self._refine(spare, since=0)
        # The first solve chose the beam's common phase on little knowledge.
        can_start_again = spare() > _STEPS_TO_START_AGAIN * len(self._link.tx)
        if self._stopped == _STALLED and can_start_again and self._start_again():
            self._stopped = self._refine(spare, since=len(self._visits) - 1)
        if spare():
            # The best of many noisy readings flatters itself, so the result is a fresh one.
            self._visits = [self._visit(self._best().states, "check")]
        return self.result()

    def track(self) -> Iterator[LoopStep]:
        """Follow drift for as long as the caller iterates; each step is one look at the null."""
        if not self._visits:
            self.converge()
        self._stopped = "tracking was stopped"
        target = self._best().cost
        while True:
            self._visits = [current := self._visit(self._best().states, "track")]
            if current.cost > _TRACK_TOLERANCE * target or self._excess(current.states):
                if self._drift(current) > _RESURVEY_AT:
                    self._learner.resurvey(self._probe, current.states)
                    self._visits = [self._visit(current.states, "check")]
                for _ in range(_TRIES_A_ROUND):
                    best = self._best()
                    on_target = best.cost < _TRACK_TOLERANCE * target and not self._excess(
                        best.states
                    )
                    if on_target or not self._try_again(best, _TRACK_EFFORT):
                        break
                self._apply(self._best().states)
            yield next(step for step in reversed(self._steps) if step.kind == "track")

    def result(self) -> LoopResult:
        """The best codes so far, which are also put back on the hardware."""
        if (result := self.summary()) is None:
            raise InputError("the loop has measured nothing yet; call converge() first")
        self._apply(self._best().states)
        return result

    def summary(self) -> LoopResult | None:
        """`result` without touching the hardware, for use after a failure."""
        if not self._visits:
            return None
        best, link, table = self._best(), self._link, self._learner.table
        weights = table.values(best.states)
        states = None
        if isinstance(table, MeasuredTable):
            states = StateTable(
                link.tx, table.weights.reshape(len(weights), table.quantizer.n_phase, -1)
            )
        return LoopResult(
            weights=link.weights("tx", weights, best.states),
            open_loop_db=self._steps[0].suppression_db,
            closed_loop_db=self._suppression_db(best.fields),
            gain_loss_db=self._gain_loss_db(best.states),
            floor_db=float(
                power_db(self._conventional) - power_db(self._learner.noise * len(link.rx))
            ),
            after_dbm=link.spec.element_dbm + power_db((np.abs(best.fields) ** 2).mean(axis=0)),
            stopped=self._stopped,
            freq_hz=link.band_hz,
            steps=tuple(self._steps),
            states=states,
        )

    def _start(self, repeats: int) -> None:
        """Measure the open-loop codes, and again for the noise."""
        tx = self.design.tx
        states = self._link.quantizer.states(tx.phase_codes, tx.atten_codes)
        self._visits.append(self._visit(states, "solve"))
        again = [self._visit(states, "check").fields for _ in range(repeats - 1)]
        if again:
            self._learner.noise = float(
                np.var([self._visits[0].fields, *again], axis=0, ddof=1).mean()
            )

    def _refine(self, spare: Callable[[], int], since: int) -> str:
        """Improve on the best of the visits from `since` on, and say why that ended."""
        stalled = 0
        for round_index in range(_MAX_ROUNDS):
            before = self._best(since)
            if reach := round_index + bool(since):
                budget, worth = spare() - _RESERVED_STEPS, before.cost / (16 * len(before.states))
                self._learner.learn_neighbours(self._probe, before.states, 1 + reach, budget, worth)
            for _ in range(min(_TRIES_A_ROUND, spare() - 1)):
                if self._at_floor() or not self._try_again(self._best(since), _EFFORT):
                    break
            if self._at_floor():
                return "it reached the measurement floor"
            if spare() <= 1:
                return "it used all its steps"
            stalled = stalled + 1 if self._best(since).cost > _WORTHWHILE * before.cost else 0
            if stalled == _PATIENCE:
                break
        return _STALLED

    def _start_again(self) -> bool:
        """Solve at any common phase, and measure the answer if it promises much more."""
        best, table = self._best(), self._learner.table
        problem = self._problem_at(best)
        centres = find_centres(problem, table, Continuum(problem, table))
        fresh = search_codes(problem, table, centres, self._rng, effort=_EFFORT).states
        if problem.cost(table.values(fresh)) > _PROMISING * problem.cost(table.values(best.states)):
            return False
        self._visits.append(self._visit(fresh, "solve"))
        return True

    def _problem_at(self, base: _Visit) -> NullProblem:
        """On a model that is made exact at `base`."""
        link, table = self._link, self._learner.table
        weights = table.values(base.states)
        unexplained = base.fields - link.h @ weights
        corrected = link.h + unexplained[:, :, None] * weights.conj() / np.vdot(weights, weights)
        return replace(
            link.tx_problem(corrected), beam=link.tx_beam.with_margin(self._margin(base.states))
        )

    @one_thread()
    def _try_again(self, base: _Visit, effort: float) -> bool:
        """Solve near `base`, and measure the answer if it is new."""
        problem, table = self._problem_at(base), self._learner.table
        weights = table.values(base.states)
        # Until the first closed-loop solve, no state is known well enough to be worth keeping.
        like = weights if self._has_solved or not self._learner.learns else None
        self._has_solved = True
        centres = find_centres(problem, table, Continuum(problem, table), like)
        doubt = self._learner.doubt(base.states)
        best = search_codes(
            problem, table, centres, self._rng, effort=effort, doubt=doubt, start=base.states
        )
        if any(np.array_equal(best.states, visit.states) for visit in self._visits):
            return False
        self._visits.append(self._visit(best.states, "solve"))
        return True

    def _best(self, since: int = 0) -> _Visit:
        """Judged on today's states: codes that looked fine may prove to have given up gain."""
        ranked = sorted(self._visits[since:], key=lambda visit: visit.cost)
        within = next((visit for visit in ranked if not self._excess(visit.states)), None)
        return within or min(ranked, key=lambda visit: self._excess(visit.states))

    def _margin(self, states: IntArray) -> float:
        """What to keep in hand on the limits, in units of F / N."""
        beam = self._link.tx_beam
        sigma = np.sqrt(np.abs(beam.row) ** 2 @ self._learner.variances(states) / 2)
        return float(_GAIN_SIGMAS * sigma + beam.min_gain * (from_db(_SURVEY_MARGIN_DB) - 1))

    def _excess(self, states: IntArray) -> float:
        # Codes are chosen with the whole margin and kept down to half, or they would flicker.
        beam = self._link.tx_beam.with_margin(self._margin(states) / 2)
        return beam.true_excess(self._learner.table.values(states))

    def _at_floor(self) -> bool:
        best = self._best()
        quiet = (np.abs(best.fields) ** 2).mean() < 2 * self._learner.noise
        return bool(quiet) and not self._excess(best.states)

    def _drift(self, visit: _Visit) -> float:
        """The rms relative error in the weights that would explain this reading."""
        weights, h = self._learner.table.values(visit.states), self._link.h
        return float(np.linalg.norm(visit.fields - h @ weights) / np.linalg.norm(h * weights))

    def _probe(self, states: IntArray) -> ComplexArray:
        return self._step(states, "probe", [self._probed])[self._probed]

    def _visit(self, states: IntArray, kind: str) -> _Visit:
        fields = self._step(states, kind, list(range(len(self._link.band_hz))))
        power = (np.abs(fields) ** 2).mean(axis=0)
        return _Visit(
            states,
            fields,
            float(power.max() if self._link.spec.objective == "peak" else power.sum()),
        )

    def _apply(self, states: IntArray) -> None:
        self._hardware.apply(*self._link.quantizer.codes(states))

    def _step(self, states: IntArray, kind: str, points: list[int]) -> ComplexArray:
        link = self._link
        self._apply(states)
        fields = np.full(link.h.shape[:2], np.nan, complex)
        for point in points:
            reading = np.asarray(self._hardware.measure(float(link.band_hz[point])))
            if reading.shape != (len(link.rx),) or not np.isfinite(reading).all():
                raise HardwareError(
                    f"measure() must give one finite number for each of {len(link.rx)} receivers"
                )
            fields[point] = reading
        phase_codes, atten_codes = link.quantizer.codes(states)
        step = LoopStep(
            kind=kind,
            time_s=self._clock() - self._started,
            phase_codes=phase_codes,
            atten_codes=atten_codes,
            fields=fields,
            suppression_db=self._suppression_db(fields[points]),
            gain_loss_db=self._gain_loss_db(states),
        )
        self._steps.append(step)
        if self._on_step:
            self._on_step(step)
        return fields

    def _suppression_db(self, fields: ComplexArray) -> float:
        return float(
            power_db(self._conventional) - power_db((np.abs(fields) ** 2).mean(axis=0).sum())
        )

    def _gain_loss_db(self, states: IntArray) -> float:
        return float(-amplitude_db(self._link.tx_beam.gain(self._learner.table.values(states))))
