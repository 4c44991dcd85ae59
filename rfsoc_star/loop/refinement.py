"""One objective on the engine: probe, learn, solve and verify, in rounds."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from rfsoc_star.algorithms.feedback.model import Operating
from rfsoc_star.algorithms.feedback.objective import Trial
from rfsoc_star.algorithms.feedback.planner import Planner
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.errors import HardwareError
from rfsoc_star.loop.answers import answers
from rfsoc_star.loop.engine import Engine
from rfsoc_star.loop.visits import Visit, Visits
from rfsoc_star.store.runs.kinds.loop import LoopStep
from rfsoc_star.units import from_db, power_db

AT_LIMIT = "it came to its step limit"
# Readings that miss the coupling's prediction by more than this share are not of this array.
_IMPLAUSIBLE = 0.5
# Readings that repeat to this share of the conventional beam's power differ only by rounding.
_NO_NOISE = 1e-16
# A band may cost a retune for each frequency, so only one in this many probes reads it all.
_PROBES_A_BAND = 4
_FIRST_ROUND = 8
_SOLVES_A_ROUND = 2
_WORTHWHILE = from_db(-0.3) ** 2
_CLEAR = 1000.0  # a change of this many times the noise's power is witness enough
_EARLY = 14  # readings
# While tracking, a null whose power falls to this share may be a transmitter that has failed.
_QUIETER = 0.4
_UNVOUCHED = 10  # steps at the floor, where a failure would not show
# A change as large as this drift of every path may be one element's death.
_JUMP = np.radians(1.5) ** 2
_PATIENCE = 5  # rounds


class Refinement:
    """Attributes
    ----------
    best : the best codes that have been measured, or None before the first step.
    first_step : where its own steps begin among the engine's.
    """

    def __init__(self, engine: Engine[LoopStep], planner: Planner) -> None:
        self.engine, self.planner, self.objective = engine, planner, planner.objective
        engine.readout, engine.witnesses = self.objective.readout, self._witnesses
        self._visits, self._point = Visits(planner), engine.readout.point
        self.best: Visit | None = None
        self.first_step = len(engine.steps)
        self._ceiling = engine.saturation.limit
        self._latest: Visit | None = None
        self._answered_best: Visit | None = None

    def start(self, first: Trial, repeats: int) -> None:
        """Measure the first codes, and again if the noise is not yet known."""
        engine, saturation, model = self.engine, self.engine.saturation, self.planner.model
        self._first = first
        readings = [engine.take(first)]
        if model.readings:  # the bench may have stood a while since the last beam
            miss = np.linalg.norm(readings[0][self._point] - first.expected) ** 2
            self._allow_drift(max(miss - 3 * first.doubt, 0) / self._visits.leakage(first.states))
        self.best = self._answered_best = self._visits.record(first.states, readings[0], 0.0)
        self._record("solve", first.states, readings[0])
        for _ in range(int(min(repeats - 1, engine.steps_left))):
            readings.append(engine.take(first._replace(expected=None)))
            self._record("check", first.states, readings[-1])
        noise = float(np.var(readings, axis=0, ddof=1).mean()) if len(readings) > 1 else 0.0
        if noise > _NO_NOISE * self.objective.conventional:
            engine.noise = noise * from_db(-engine.backoff_db) ** 2
        self._visits.forget()
        self._visit(first.states, np.mean(readings, axis=0), engine.reading_noise / len(readings))
        self.choose()
        # A level that the first codes have passed cannot be kept while the null is sought.
        if saturation.can_back_off or self._best.level > saturation.limit:
            self._ceiling = max(saturation.limit, first.level, 1.5 * self._best.level)

    def refine(self, far_probes: int) -> str:
        """Probe and solve in rounds of growing length, while steps are left; say why that ended."""
        engine, model = self.engine, self.planner.model
        longest = model.batch_size // 2 - _SOLVES_A_ROUND - 1
        count, stalled, record, live = 0, 0, np.inf, model.live
        while (spare := engine.steps_left) > 0:
            room = max(spare - _SOLVES_A_ROUND - 1, 0) * model.learns
            count = int(room if count and room < 1.5 * count else min(count, room))
            far = min(count, far_probes)
            far_probes -= far
            probed = self.probe(far, far=True) + self.probe(count - far, far=False)
            last = spare - count <= _SOLVES_A_ROUND + 1
            solved = self.solve(_SOLVES_A_ROUND + (not count), _width(count, stalled, last))
            if not far_probes and self.at_floor():
                return "it reached the measurement floor"
            if count and not probed and not solved and not far:
                return "no further step would keep the receivers under their saturation level"
            if last and not count and not solved:
                break
            stalled += not far
            if (power := self.best_power()) < _WORTHWHILE * record or live is not model.live:
                stalled, record, live = 0, power, model.live
            if stalled > (_PATIENCE if model.learns else 2):
                return "it made no more progress"
            count = min(max(24 if len(model.readings) > 60 else _FIRST_ROUND, count * 2), longest)
        return AT_LIMIT

    def probe(self, count: int, far: bool) -> int:
        """Take up to `count` probes from the best codes, and return how many were safe."""
        if count <= 0:
            return 0
        engine, planner, best, point = self.engine, self.planner, self._best, self._point
        base, ceiling = self._base(best), self._ceiling
        if far:
            if engine.saturation.can_back_off:
                ceiling = max(ceiling, np.abs(self.objective.h[point]).max())
            trials = planner.prober(base, ceiling).far(count)
        else:
            trials = planner.local_probes(base, best.fields, ceiling, count)
        for index, trial in enumerate(trials):
            due = len(best.fields) > 1 and not far and index % _PROBES_A_BAND == 0
            wide = planner.band_probe(base, best.fields, trial.states, ceiling) if due else None
            trial = wide or trial
            fields = self._take("probe", trial, None if wide else [point])
            planner.model.note(trial.states, fields[point], engine.reading_noise)
            self._latest = None
            if wide:
                noise = best.noise + engine.reading_noise
                planner.compare_band(best.states, trial.states, fields - best.fields, noise)
            if not self._is_plausible(base, trial, fields[point]):
                return index + 1
        return len(trials)

    def solve(self, tries: int, width: int, learn: bool = True) -> int:
        """Measure the best codes again if probes have come between, and learn from them. Then try
        up to `tries` new codes, each solved from the last. Returns the number tried."""
        planner, tried, misses = self.planner, 0, 0
        if self._latest is None:
            self.check("check")
        if learn:
            self.learn()
        visit = self._best
        for _ in range(tries):
            if not self.engine.steps_left:
                break
            states = planner.propose(base := self._base(visit), visit.fields, width)
            if self._visits.to(states):
                misses += 1
                if misses == 2 or not planner.model.learns:
                    break
                continue
            trial = planner.foresee(base, visit.fields, states)
            if trial.level > max(self._ceiling, visit.level):
                break
            last, visit = visit, self.try_codes(trial)
            change = visit.fields - last.fields
            planner.compare_band(last.states, states, change, visit.noise + last.noise)
            tried += 1
        return tried

    def try_codes(self, trial: Trial) -> Visit:
        """Measure these codes as one more candidate."""
        visit = self._visit(trial.states, self._take("solve", trial))
        self.choose()
        return visit

    def check(self, kind: str) -> LoopStep:
        """Measure the best codes again, and take any change as drift, unless an element has died.
        For ``"track"``, time has passed since the last step."""
        engine, best, visits, model = self.engine, self._best, self._visits, self.planner.model
        fields, noise = engine.take(self._again(best)), engine.reading_noise
        if kind == "track" and (
            self._has_fallen(fields)
            or (engine.taken > engine.answered_at + _UNVOUCHED and self.at_floor())
        ):
            engine.vouch(fields)
        step = self._record(kind, best.states, fields)
        drift = visits.drift_since(best, fields, noise)
        change, sent = (fields - best.fields)[self._point], model.at(best.states).sent
        if drift > _JUMP and self._bury(self._likeliest_deaths(change, sent)):
            return step
        self._allow_drift(max(drift - (model.tx_drifted - best.drifted), 0), best)
        if kind == "track":
            visits.forget(but=best)
        self._visit(best.states, fields)
        self.choose()
        return step

    def learn(self) -> None:
        """Fit the model to the readings since it last was, once any dead element is out of it."""
        model = self.planner.model
        while model.unfitted and (suspect := model.suspect()) is not None:
            self._bury([suspect])
        model.fit()
        self.planner.update_margin(self._best.states)
        self.choose()

    def confirm(self, readings: int) -> None:
        """Measure the best codes afresh, because the best of many noisy readings flatters itself.
        Near the floor, up to `readings` are averaged. A spare step goes first, as a witness."""
        best, engine, point = self._best, self.engine, self._point
        base, *turns = islice(self._witnesses(), 1 + (engine.steps_left > readings))
        turned = [engine.take(turn._replace(expected=None), [point])[point] for turn in turns]
        for index in range(readings):
            fields = engine.take(Trial(best.states, best.level))
            for turn, seen in zip(turns, turned, strict=True) if index == 0 else ():
                verdict = answers(
                    turn.expected - base.expected, seen - fields[point], engine.reading_noise
                )
                if verdict is False or self._has_fallen(fields):
                    engine.vouch(fields)
            self._record("check", best.states, fields)
            if index == 0:
                self._allow_drift(self._visits.drift_since(best, fields, engine.reading_noise))
                self._visits.forget()
            self.best = self._answered_best = self._visit(best.states, fields)
            if (np.abs(self.best.fields) ** 2).mean() > 100 * self.best.noise:
                break

    def retract(self) -> None:
        """After a failure, go back to the best codes of when the readings last answered."""
        self.best = self._answered_best

    def restore(self) -> None:
        """Put the best codes on the hardware, at the highest drive that they allow."""
        self.engine.apply(self._again(self._best))

    def choose(self) -> None:
        self.best = self._visits.best()

    def backoff_for(self, visit: Visit) -> float:
        return self.engine.saturation.backoff_for(visit.level)

    def best_power(self) -> float:
        """What the job minimises; infinite while no codes are known to keep the limits."""
        best = self._best
        return self._visits.power(best) if self._visits.keeps_limits(best) else np.inf

    def at_floor(self) -> bool:
        """Whether the null is under the noise of one reading, and the limits are kept."""
        best = self._best
        noise = self.engine.noise * from_db(self.backoff_for(best)) ** 2
        quiet = (np.abs(best.fields) ** 2).mean() - best.noise < noise / 2
        return bool(quiet) and best.readings > 1 and self._visits.keeps_limits(best)

    def floor_db(self, backoff_db: float) -> float:
        if not (noise := self.engine.noise * len(self.objective.readout.ports)):
            return np.inf
        return float(power_db(self.objective.conventional / noise) - backoff_db)

    @property
    def _best(self) -> Visit:
        assert self.best
        return self.best

    def _base(self, visit: Visit) -> Operating:
        return self.planner.base(visit.states, visit.fields, visit.noise)

    def _again(self, visit: Visit) -> Trial:
        fields = visit.fields[self._point]
        return Trial(visit.states, visit.level, fields, float(np.linalg.norm(fields) ** 2))

    def _allow_drift(self, variance: float, since: Visit | None = None) -> None:
        """Receive paths, whose drift a null hides, are taken to move as fast."""
        model = self.planner.model
        model.allow_drift(variance, variance, len(model.readings) - since.index if since else 0)

    def _visit(self, states: IntArray, fields: ComplexArray, noise: float | None = None) -> Visit:
        noise = self.engine.reading_noise if noise is None else noise
        self.planner.model.note(states, fields[self._point], noise)
        self._latest = self._visits.record(states, fields, noise)
        return self._latest

    def _take(self, kind: str, trial: Trial, points: list[int] | None = None) -> ComplexArray:
        fields = self.engine.take(trial, points)
        self._record(kind, trial.states, fields)
        return fields

    def _record(self, kind: str, states: IntArray, fields: ComplexArray) -> LoopStep:
        engine = self.engine
        if engine.answered_at == engine.taken:
            self._answered_best = self.best
        phase_codes, atten_codes = self.planner.model.quantizer.codes(states)
        return engine.record(
            LoopStep(
                kind=kind,
                time_s=engine.time_s,
                phase_codes=phase_codes,
                atten_codes=atten_codes,
                fields=fields,
                suppression_db=self.objective.suppression_db(np.abs(fields) ** 2),
                gain_loss_db=self.planner.gain_loss_db(states),
            )
        )

    def _witnesses(self, elements: IntArray | None = None) -> Iterator[Trial]:
        model = self.planner.model
        base = self._base(self.best) if self.best else model.at(self._first.states)
        if elements is None:
            elements = np.argsort(-model.column_power * np.abs(base.sent) ** 2)[: model.live.sum()]
        yield Trial(base.states, self.best.level if self.best else self._first.level, base.fields)
        prober = self.planner.prober(base, self._ceiling)
        yield from prober.turns(elements, _CLEAR * self.engine.reading_noise)

    def _has_fallen(self, fields: ComplexArray) -> bool:
        """Whether the best codes read so much quieter that a transmitter may have failed."""
        before = np.mean(np.abs(self._best.fields) ** 2)
        return bool(np.mean(np.abs(fields) ** 2) < _QUIETER * before > self.engine.reading_noise)

    def _is_plausible(self, base: Operating, trial: Trial, fields: ComplexArray) -> bool:
        """A large change must move the receivers about as the coupling says. If the first ones do
        not, and no element is dead, the hardware is not the array that was described."""
        due, miss = (np.linalg.norm(trial.expected - each) for each in (base.fields, fields))
        unsure = np.sqrt(trial.doubt + 2 * len(fields) * self.engine.reading_noise)
        if miss <= max(_IMPLAUSIBLE * due, 4 * unsure):
            return True
        model = self.planner.model
        if len(model.readings) < _EARLY:
            moves = model.at(trial.states).sent - base.sent
            if not self._bury(self._likeliest_deaths(fields - trial.expected, moves)):
                raise HardwareError(
                    f"changing the codes moves the receivers {miss / due:.0%} away from what the "
                    "coupling predicts. Check the order of the ports and of the word's bits, "
                    "whether a higher phase code leads, and the scale of the readings"
                )
        return False

    def _likeliest_deaths(self, change: ComplexArray, waves: ComplexArray) -> list[int]:
        """The elements whose loss of these waves would explain most of a change in the readings."""
        left = (np.abs(change[:, None] + self.planner.model.h * waves) ** 2).sum(axis=0)
        return [n for n in np.argsort(left)[:3] if left[n] < 0.7 * np.linalg.norm(change) ** 2]

    def _bury(self, suspects: list[int]) -> bool:
        """Turn each suspect alone. If one does not answer while others do, go on without it."""
        engine, planner, model = self.engine, self.planner, self.planner.model
        base, *turns = self._witnesses(np.array(suspects, int))
        first = engine.take(base._replace(expected=None)) if turns else None
        dead = []
        for turn in turns:
            assert first is not None
            seen = engine.take(turn._replace(expected=None), [self._point]) - first
            if (
                answers(turn.expected - base.expected, seen[self._point], engine.reading_noise)
                is False
            ):
                dead.append(int(np.argmax(turn.states != base.states)))
        model.acquit(set(suspects) - set(dead))
        if first is None or not dead:
            return False
        engine.vouch(first)
        for element in dead:
            model.bury(element)
            engine.report(
                f"transmit port {self.objective.link.tx[element]} no longer answers its codes; "
                "going on without it, with its share of the gain counted as lost"
            )
        self._visits.forget()
        self.best = self._answered_best = self._visit(base.states, first)
        trial = planner.unread(planner.afresh(self._base(self.best), first))[0]
        if trial.level <= max(self._ceiling, self.best.level) and engine.steps_left:
            self.try_codes(trial)
        return True


def _width(probes: int, stalled: int, last: bool) -> int:
    """A wide search pays only once there is much to search on, or a narrow one has stalled."""
    return int((300 + 40 * probes) * max(1, stalled - 1) * (2 if last else 1))
