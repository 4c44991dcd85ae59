"""One beam's readings: each is logged and noted for the model, and the best is vouched for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, compress, islice
from typing import Any

import numpy as np

from rfsoc_star.algorithms.feedback.model import Operating
from rfsoc_star.algorithms.feedback.objective import Trial
from rfsoc_star.algorithms.feedback.planner import Planner
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.loop.answers import answers, unmoved
from rfsoc_star.loop.candidates import Candidate, Candidates
from rfsoc_star.loop.engine import Engine
from rfsoc_star.store.runs.kinds.loop import LoopResult, LoopStep
from rfsoc_star.units import from_db, power_db

_REPEATS, _STRAY = 3, 10.0
_FINAL_READINGS = 10
_RENEWED = 0.1  # of the power at which the noise was measured
# Readings that repeat to this share of the conventional beam's power differ only by rounding.
_NO_NOISE = 1e-16
_CLEAR = 1000.0  # a change of this many times the noise's power is witness enough
# A null whose power falls to this share of itself may be a transmitter that has failed.
_QUIETER = 0.1
_TOO_GOOD = 3e-3  # of the power that was foreseen for the first codes
_UNVOUCHED = 10  # steps at the floor, where a failure would not show


class Verification:
    """Attributes
    ----------
    found : the best codes that have been measured, or None before the first step.
    inherited : codes that an earlier run of the loop ended on, if this one began from them.
    is_fresh : whether the last step was of codes that may be the best, and not a probe.
    first_probes : how many large probes must be learned from before anything else is tried.
    sign_of_life : the share of a change that an element must give. A dead one still reflects.
    patience : how many rounds in a row may gain nothing.
    resolved : the final readings go on until their mean has this many times its noise's power.
    """

    resolved, first_probes, sign_of_life, patience = 100.0, 0, 0.35, 5

    def __init__(self, engine: Engine[LoopStep], planner: Planner) -> None:
        self.engine, self.planner, self.objective = engine, planner, planner.objective
        engine.readout = replace(self.objective.readout, power_only=planner.model.power_only)
        engine.witnesses = self.witnesses
        self.candidates, self.point = Candidates(planner), engine.readout.point
        self.found: Candidate | None = None
        self.inherited: IntArray | None = None
        self.is_fresh, self._ceiling = False, engine.saturation.limit
        self._first_step = len(engine.steps)
        # The best codes, and the number of the model's readings, when the hardware last answered.
        self._vouched: tuple[Candidate | None, int] = None, len(planner.model.readings)

    @property
    def best(self) -> Candidate:
        assert self.found
        return self.found

    @property
    def steps(self) -> tuple[LoopStep, ...]:
        return tuple(self.engine.steps[self._first_step :])

    @property
    def ceiling(self) -> float:
        """The amplitude that no step should put on a receiver, at full drive. A level that the best
        codes themselves pass cannot be kept while the null is sought."""
        level = self.found.level if self.found else 0.0
        return 1.5 * level if level > self._ceiling else self._ceiling

    @property
    def probe_ceiling(self) -> float:
        return self.ceiling

    def survey(self, usual: int) -> int:
        """The large probes that this beam needs, where the model still needs the `usual`."""
        return usual

    def final_readings(self, max_steps: int) -> int:
        """The steps to keep back for `confirm`."""
        return min(1 + max_steps // 20, _FINAL_READINGS, max_steps - 1)

    def figure_db(self, states: IntArray, fields: ComplexArray) -> float:
        """What is reported of a reading."""
        return self.objective.suppression_db(np.abs(self.planner.model.corrected(fields)) ** 2)

    def completed(self, result: LoopResult, states: IntArray, fields: ComplexArray) -> LoopResult:
        """With whatever else a job has to say of its final codes and their fields."""
        return result

    def start(self, first: Trial) -> tuple[ComplexArray, int]:
        """Read the first codes, and again if the noise is not yet known. Returns the mean and the
        number of the readings, for `begin_again`."""
        engine, saturation, self._first = self.engine, self.engine.saturation, first
        readings = [engine.take(first)]
        engine.require_phases(readings, first.expected)
        self.found = self.candidates.record(first.states, readings[0], 0.0)
        self._log("solve", first.states, readings[0])
        if not engine.knows_noise:
            readings = self._measure_noise(first._replace(expected=None), readings)
        if saturation.can_back_off or self.best.level > saturation.limit:
            self._ceiling = max(saturation.limit, first.level, 1.5 * self.best.level)
        return np.mean(readings, axis=0), len(readings)

    def begin_again(self, states: IntArray, fields: ComplexArray, readings: int = 1) -> None:
        """Let the mean of these readings be the only one that counts."""
        self.candidates.forget()
        self.found = self._note(states, fields, readings)

    def probe(self, trial: Trial, whole_band: bool) -> ComplexArray:
        fields = self._take("probe", trial, None if whole_band else [self.point])
        self.planner.model.note(trial.states, fields[self.point], self.engine.reading_noise)
        self.is_fresh = False
        return fields

    def try_codes(self, trial: Trial) -> Candidate:
        """Measure these codes as one more candidate."""
        codes = self._note(trial.states, self._take("solve", trial))
        self.choose()
        return codes

    def next_base(self, tried: Candidate) -> Candidate | None:
        """The codes to solve from after these, unless there is no need to."""
        return tried

    def read_best(self, kind: str) -> ComplexArray:
        """Measure the best codes again. `keep` then takes the reading in."""
        engine = self.engine
        fields = engine.take(self._again())
        is_overdue = engine.taken > engine.answered_at + _UNVOUCHED and self.at_floor()
        if self._has_fallen(fields) or (kind == "track" and is_overdue):
            fields = self._vouched_for(fields)
        self._log(kind, self.best.states, fields)
        return fields

    def keep(self, fields: ComplexArray, time_has_passed: bool) -> None:
        """A new reading of the best codes, any change in which is drift."""
        best, model = self.best, self.planner.model
        drift = self.candidates.drift_since(best, fields, self.engine.reading_noise)
        over = len(model.readings) - best.index
        self.allow_drift(max(drift - (model.tx_drifted - best.drifted), 0), over)
        if time_has_passed:
            self.candidates.forget(but=best)
        self._note(best.states, fields)
        self.choose()

    def renew_noise(self) -> None:
        """A detector's noise is mostly a share of its reading, so it falls as the null deepens."""
        engine, best = self.engine, self.best
        is_due = _mean_power(best.fields) < _RENEWED * engine.noise_read_at
        if engine.readout.power_only and is_due and engine.steps_left > 2 * _REPEATS:
            self._measure_noise(Trial(best.states, best.level), [])

    def confirm(self, readings: int) -> None:
        """Measure the best codes afresh, because the best of many noisy readings flatters itself.

        Near the floor, up to `readings` are averaged. A step to spare goes first, as a witness.
        """
        best, engine, point = self.best, self.engine, self.point
        base, *turns = islice(self.witnesses(), 1 + (engine.steps_left > readings))
        turned = [engine.take(turn._replace(expected=None), [point])[point] for turn in turns]
        fields, noise = [engine.take(self._again())], engine.reading_noise
        for turn, seen in zip(turns, turned, strict=True):
            due, seen = turn.expected - base.expected, seen - fields[0][point]
            deaf = unmoved(due, seen, noise)
            if answers(due, seen, noise) is False or deaf.any() or self._has_fallen(fields[0]):
                fields = [self._vouched_for(fields[0], deaf)]
        self._log("check", best.states, fields[0])
        self.found = replace(best, fields=fields[0])
        if turns:
            self._vouched = self.found, len(self.planner.model.readings)
        floor = self._floor(engine.backoff_db)
        wanted = min(readings, self.resolved * floor / (self._output_power(best.fields) + 1e-300))
        while len(fields) < wanted and engine.steps_left > 0:
            fields.append(self._take("check", Trial(best.states, best.level)))
        self.allow_drift(self.candidates.drift_since(best, fields[0], noise))
        self.begin_again(best.states, engine.readout.mean(fields), len(fields))

    def doubt_if_too_good(self) -> None:
        """Where no step was left for a witness, one is taken all the same for a wonderful null."""
        foreseen = np.linalg.norm(self._first.expected) ** 2 + self._first.doubt
        is_too_good = np.linalg.norm(self.best.fields[self.point]) ** 2 < _TOO_GOOD * foreseen
        if is_too_good and self._vouched[0] is None:
            self.engine.vouch(self.best.fields)

    def base(self, codes: Candidate) -> Operating:
        return self.planner.base(codes.states, codes.fields, codes.noise)

    def witnesses(self, elements: Sequence[int] | None = None) -> Iterator[Trial]:
        """The best codes, and then a change to each of these elements, or the loudest first."""
        model, found = self.planner.model, self.found
        base = self.base(found) if found else model.at(self._first.states)
        base, turned = self.planner.witnessed(base, elements)
        level = (found or self._first).level
        yield Trial(base.states, level, model.as_read(base.fields, base.unsure))
        # A death may leave the level at the ceiling, where no suspect could be turned at all.
        rise = 1.7 if model.power_only else 1.5
        ceiling = max(self.ceiling, 0 if elements is None else rise * self.best.level)
        prober, clear = self.planner.prober(base, ceiling), _CLEAR * self.engine.reading_noise
        yield from prober.turns(turned, clear)

    def retract(self) -> None:
        """Take back whatever was read since the hardware last answered."""
        self.found, readings = self._vouched
        self.candidates.forget(but=self.found)
        self.planner.model.forget_since(readings)

    def restore(self) -> None:
        """Put the best codes on the hardware, at the highest drive that they allow."""
        self.engine.apply(self._again())

    def choose(self) -> None:
        self.found = self.candidates.best()

    def allow_drift(self, variance: float, over: int = 0) -> None:
        """Receive paths, whose drift a null hides, are taken to move as fast."""
        self.planner.model.allow_drift(variance, variance, over)

    def best_power(self) -> float:
        """What the job minimises; infinite while no codes are known to keep the limits."""
        return (
            self.candidates.power(self.best) if self.candidates.keeps_limits(self.best) else np.inf
        )

    def at_floor(self) -> bool:
        """Whether the null is under the noise of one reading, and the limits are kept."""
        best, engine = self.best, self.engine
        noise = self._floor(engine.saturation.backoff_for(best.level))
        quiet = self.candidates.powers(best).mean() - best.noise < noise / 2
        is_sure = best.readings > 1 or self.planner.model.floor > engine.noise
        return bool(quiet) and is_sure and self.candidates.keeps_limits(best)

    def floor_db(self, backoff_db: float) -> float:
        if not (noise := self._floor(backoff_db) * len(self.objective.readout.ports)):
            return np.inf
        return float(power_db(self.objective.conventional / noise))

    def _floor(self, backoff_db: float) -> float:
        return self.engine.noise * from_db(backoff_db) ** 2 + self.planner.model.floor

    def _measure_noise(self, trial: Trial, readings: list[ComplexArray]) -> list[ComplexArray]:
        """Returns the readings that agree. If one strays, those that the next bears out."""
        engine = self.engine
        while len(readings) < _REPEATS and engine.steps_left > 0:
            readings.append(self._take("check", trial))
        gaps = [np.linalg.norm(one - other) for one, other in combinations(readings, 2)]
        if gaps and max(gaps) > _STRAY * min(gaps) + 1e-6 * trial.level and engine.steps_left > 0:
            readings.append(self._take("check", trial))
            apart = np.array([np.linalg.norm(each - readings[-1]) for each in readings])
            closest = max(min(gaps), apart[:-1].min())
            readings = list(compress(readings, apart <= _STRAY * closest))
        engine.require_phases(readings)
        if gaps:
            noise, engine.knows_noise = float(np.var(readings, axis=0, ddof=1).mean()), True
            noise *= 1 + engine.readout.power_only  # a magnitude shows half of a wave's noise
            engine.noise_read_at = _mean_power(readings[0])
            if noise > _NO_NOISE * self.objective.conventional:
                engine.noise = noise * from_db(-engine.backoff_db) ** 2
        return readings

    def _output_power(self, fields: ComplexArray) -> float:
        """What is to be verified, on the scale of one reading's noise."""
        return _mean_power(fields)

    def _again(self) -> Trial:
        fields = self.best.fields[self.point]
        return Trial(self.best.states, self.best.level, fields, float(np.linalg.norm(fields) ** 2))

    def _vouched_for(self, fields: ComplexArray, deaf: Any = False) -> ComplexArray:
        """A reading of the best codes, taken again if it may have dropped out for a moment."""
        engine = self.engine
        engine.vouch(fields, deaf)
        if not self._has_fallen(fields):
            return fields
        with engine.past_the_limit():
            again = engine.take(Trial(self.best.states, self.best.level))
        if _mean_power(fields) < _QUIETER * _mean_power(again):
            engine.report("a reading did not repeat, and was taken again", warn=False)
        return again

    def _has_fallen(self, fields: ComplexArray) -> bool:
        quieter = _QUIETER * _mean_power(self.best.fields)
        return quieter > max(_mean_power(fields), self.engine.reading_noise)

    def _note(self, states: IntArray, fields: ComplexArray, readings: int = 1) -> Candidate:
        noise, self.is_fresh = self.engine.reading_noise / readings, True
        self.planner.model.note(states, fields[self.point], noise)
        return self.candidates.record(states, fields, noise)

    def _take(self, kind: str, trial: Trial, points: list[int] | None = None) -> ComplexArray:
        fields = self.engine.take(trial, points)
        self._log(kind, trial.states, fields)
        return fields

    def _log(self, kind: str, states: IntArray, fields: ComplexArray) -> None:
        engine, model = self.engine, self.planner.model
        if engine.answered_at == engine.taken:
            self._vouched = self.found, len(model.readings)
        codes = np.array(model.quantizer.codes(states))
        sent, received = np.hsplit(codes, [len(self.objective.link.tx)])
        step = LoopStep(
            kind=kind,
            time_s=engine.time_s,
            phase_codes=sent[0],
            atten_codes=sent[1],
            rx_phase_codes=received[0] if received.size else None,
            rx_atten_codes=received[1] if received.size else None,
            fields=fields,
            suppression_db=self.figure_db(states, fields),
            gain_loss_db=self.planner.gain_loss_db(states),
        )
        engine.record(step)


def _mean_power(fields: ComplexArray) -> float:
    return float(np.mean(np.abs(fields) ** 2))
