"""Deepen one beam's null in rounds: probe, learn, and try what the model then proposes."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.feedback.model import Operating
from rfsoc_star.algorithms.feedback.objective import Trial
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import HardwareError
from rfsoc_star.loop.deaths import bury, died_since, suspects_at
from rfsoc_star.loop.verification import Verification
from rfsoc_star.store.runs.kinds.loop import LoopStep
from rfsoc_star.units import from_db

AT_LIMIT = "it came to its step limit"
_FIRST_ROUND = 8  # probes
_LAST_SOLVES = 4
_WIDTH, _LAST_WIDTH = 300, 2400
_WORTHWHILE = from_db(-0.3) ** 2
_UNUSUAL = 6.0  # times the power by which a reading was expected to miss
# A band may cost a retune for each frequency, so only one in this many probes reads it all.
_PROBES_A_BAND = 4
# Early readings that miss their forecast by more than this share are not of this array.
_IMPLAUSIBLE, _EARLY_READINGS = 0.5, 14


def begin(beam: Verification, first: Trial, once_dead: list[int]) -> None:
    """Read the first codes. What they miss their forecast by is a death, or else drift since the
    model's last reading."""
    model, (fields, count) = beam.planner.model, beam.start(first)
    miss = fields[beam.point] - first.expected
    power, suspects = float(np.linalg.norm(miss) ** 2), once_dead
    usual = first.doubt + beam.engine.reading_noise * len(miss)
    if power > _UNUSUAL * usual and beam.engine.steps_left >= _LAST_SOLVES:
        suspects = sorted({*suspects, *suspects_at(beam, first.states, miss)})
    if not bury(beam, suspects, fields):
        if model.readings:
            beam.allow_drift(max(power - 3 * usual, 0) / beam.candidates.leakage(first.states))
        beam.begin_again(first.states, fields, count)


def refine(beam: Verification, far_probes: int) -> str:
    """In rounds of growing length, while the engine has steps left. Returns why that ended."""
    engine, model = beam.engine, beam.planner.model
    longest = model.batch_size // 2 - beam.planner.solves - 1
    # Magnitudes do not say which way to move until some probes have shown their phases.
    count, stalled, record, live = _FIRST_ROUND * model.power_only, 0, np.inf, model.live
    if first := min(beam.first_probes, far_probes - far_probes // 4):
        probe(beam, first, far=True)
        learn(beam)
        count = far_probes = far_probes - first
    while engine.steps_left > 0:
        room = int(max(engine.steps_left - _LAST_SOLVES - 1, 0)) * model.needs_probes
        last = bool(count) and room < 1.5 * count
        count = room if last else count
        far = min(count, far_probes)
        far_probes -= far
        probed = probe(beam, far, far=True)
        probed += probe(beam, count - (probed if model.power_only else far), far=False)
        learn(beam)
        # A wide search pays at the end, or once a narrow one has stalled.
        width = max(_LAST_WIDTH * last, _WIDTH * (1 + 2 * stalled))
        solved = solve(beam, _LAST_SOLVES if last else beam.planner.solves, width)
        if not far_probes and beam.at_floor():
            return "it reached the measurement floor"
        if count and not probed and not solved and not far:
            return "no further step would keep the receivers under their saturation level"
        if last and model.needs_probes and engine.steps_left <= _LAST_SOLVES:
            break
        stalled += not far
        if live is not model.live:  # the codes were solved afresh
            far_probes = max(far_probes, beam.first_probes)
        if (power := beam.best_power()) < _WORTHWHILE * record or live is not model.live:
            stalled, record, live = 0, power, model.live
        if stalled > (beam.patience if model.learns else 2):
            return "it made no more progress"
        count = min(max(_FIRST_ROUND, 2 * count, len(model.readings) // 4), longest)
    return AT_LIMIT


def probe(beam: Verification, count: int, far: bool) -> int:
    """Take up to `count` probes from the best codes, and return how many were taken."""
    if count <= 0:
        return 0
    planner, best, ceiling = beam.planner, beam.best, beam.probe_ceiling
    base = beam.base(best)
    if far:
        if beam.engine.saturation.can_back_off:
            ceiling = max(ceiling, np.abs(planner.model.h).max())
        trials = planner.far_probes(base, ceiling, count)
    else:
        trials = planner.local_probes(base, best.fields, ceiling, count)
    for index, trial in enumerate(trials):
        due = len(best.fields) > 1 and not far and index % _PROBES_A_BAND == 0
        wide = planner.band_probe(base, best.fields, trial.states, ceiling) if due else None
        fields = beam.probe(wide or trial, whole_band=bool(wide))
        if wide:
            noise = best.noise + beam.engine.reading_noise
            planner.compare_band(best.states, wide.states, best.fields, fields, noise)
        if not _is_plausible(beam, base, wide or trial, fields[beam.point]):
            return index + 1
    return len(trials)


def check(beam: Verification, kind: str) -> LoopStep:
    """Measure the best codes again. For ``"track"``, time has passed since the last step."""
    fields = beam.read_best(kind)
    step = beam.engine.steps[-1]
    if not died_since(beam, beam.best, fields):
        beam.keep(fields, time_has_passed=kind == "track")
    return step


def learn(beam: Verification) -> None:
    """Fit the model to the latest readings, once their drift and any dead element are known."""
    if not beam.is_fresh:
        check(beam, "check")
    beam.renew_noise()
    model = beam.planner.model
    while (
        model.unfitted and beam.engine.steps_left > 1 and (suspect := model.suspect()) is not None
    ):
        bury(beam, [suspect])
    model.fit()
    beam.planner.update_margin(beam.best.states)
    beam.choose()


def solve(beam: Verification, tries: int, width: int) -> int:
    """Try up to `tries` new codes, each solved from the last. Returns the number tried."""
    planner, codes, tried, misses = beam.planner, beam.best, 0, 0
    for _ in range(int(min(tries, beam.engine.steps_left))):
        states = planner.propose(base := beam.base(codes), codes.fields, width)
        if beam.candidates.of(states):
            misses += 1
            if misses == 3 or not planner.model.learns:
                break
            continue
        trial = planner.foresee(base, codes.fields, states)
        if trial.level > max(beam.ceiling, codes.level):
            break
        last, codes = codes, beam.try_codes(trial)
        noise = codes.noise + last.noise
        planner.compare_band(last.states, states, last.fields, codes.fields, noise)
        tried += 1
        if not (following := beam.next_base(codes)):
            break
        codes = following
    return tried


def finish(beam: Verification, readings: int) -> None:
    """Verify the best codes with up to `readings`, and name any element that has just died."""
    if readings:
        before = beam.best
        beam.confirm(readings)
        died_since(beam, before, beam.best.fields)
    beam.doubt_if_too_good()


def _is_plausible(beam: Verification, base: Operating, trial: Trial, fields: ComplexArray) -> bool:
    """A large change must move the receivers about as the coupling says. If the first ones do not,
    and nothing has died, the hardware is not the array that was described."""
    model, miss = beam.planner.model, fields - trial.expected
    moves, live = model.at(trial.states).sent - base.sent, model.live
    due = beam.planner.due(base, trial)
    unsure = np.sqrt(trial.doubt + 2 * len(fields) * beam.engine.reading_noise)
    if np.linalg.norm(miss) <= max(_IMPLAUSIBLE * due, 4 * unsure):
        return True
    if len(model.readings) < _EARLY_READINGS + beam.first_probes:
        check(beam, "check")
        shares = model.as_added(model.columns(base) * moves * model.live, trial.states)
        if live is model.live and not bury(beam, suspects_at(beam, base.states, miss, shares)):
            beam.engine.vouch()
            raise HardwareError(
                f"changing the codes moves the receivers {np.linalg.norm(miss) / due:.0%} away "
                "from what the coupling predicts. Check the order of the ports and of the word's "
                "bits, whether a higher phase code leads, and the scale of the readings"
            )
    return False
