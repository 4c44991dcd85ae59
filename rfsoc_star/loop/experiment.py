"""The loop's steps: each is planned, taken on the hardware, logged and learned from."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rfsoc_star.algorithms.feedback.planner import Planner
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.errors import HardwareError
from rfsoc_star.loop.hardware import StarHardware
from rfsoc_star.loop.stepper import Stepper
from rfsoc_star.loop.visits import Visit, Visits
from rfsoc_star.store.runs.kinds.loop import LoopStep
from rfsoc_star.units import from_db, power_db

# Readings that miss the coupling's prediction by more than this share are not of this array.
_IMPLAUSIBLE = 0.5
# Readings that repeat to this share of the conventional beam's power differ only by rounding.
_NO_NOISE = 1e-16
# A band may cost a retune for each frequency, so only one in this many probes reads it all.
_PROBES_A_BAND = 4


class Experiment:
    """Probes, solves and checks, for convergence and tracking alike.

    Attributes
    ----------
    best : the best codes that have been measured, or None before the first step.
    highest_dbm : the most that any step has put on a receiver.
    """

    def __init__(
        self,
        hardware: StarHardware,
        link: Link,
        planner: Planner,
        on_step: Callable[[LoopStep], None] | None,
        clock: Callable[[], float],
    ) -> None:
        self._link, self._planner, self._on_step = link, planner, on_step
        self._stepper, self._visits = Stepper(hardware, link), Visits(link, planner)
        self._saturation = self._stepper.saturation
        self._clock, self._started = clock, clock()
        self._conventional = link.receiver_power(link.tx_conventional).sum()
        self._band = list(range(len(link.band_hz)))
        self.steps: list[LoopStep] = []
        self.best: Visit | None = None
        self.highest_dbm = -np.inf
        self._noise = self._drift_a_step = 0.0
        self._ceiling = self._saturation.limit
        self._latest: Visit | None = None
        self._read_at: dict[bytes, int] = {}
        self._plausible = False

    @property
    def drifted(self) -> float:
        """The relative variance by which each transmit path has drifted since the start."""
        return self._visits.drifted

    def start(self, states: IntArray, repeats: int) -> None:
        """Measure the open-loop codes, and again for the noise."""
        stepper, saturation, planner = self._stepper, self._saturation, self._planner
        predicted, bound = planner.open_loop_levels(states)
        saturation.expect("even on perfect parts, the first codes", predicted)
        readings = []
        for kind in ["solve"] + ["check"] * (repeats - 1):
            readings.append(self._step(states, kind, self._band, bound))
            self.best = self.best or self._visits.record(states, readings[0], 0.0)
            self._announce()
        noise = float(np.var(readings, axis=0, ddof=1).mean()) if repeats > 1 else 0.0
        if noise > _NO_NOISE * self._conventional:
            self._noise = noise * from_db(-stepper.backoff_db) ** 2
        self._visits.forget()
        self._learn(states, np.mean(readings, axis=0), self._reading_noise() / repeats)
        self._choose()
        # A level that the first codes have passed cannot be kept while the null is sought.
        if saturation.can_back_off or self._base.level > saturation.limit:
            self._ceiling = max(saturation.limit, bound, 1.5 * self._base.level)

    def probe(self, count: int, far: bool) -> int:
        """Take up to `count` probes from the best codes, and return how many were safe."""
        if count <= 0:
            return 0
        planner, base, point = self._planner, self._base, self._planner.point
        ceiling = self._ceiling
        if far:
            if self._saturation.can_back_off:
                ceiling = max(ceiling, np.abs(self._link.h[point]).max())
            trials = planner.far_probes(base.states, ceiling, count)
        else:
            trials = planner.local_probes(base.states, base.fields, ceiling, count)
        levels = np.minimum(planner.level_bounds(base.states, trials), ceiling)
        for index, (states, level) in enumerate(zip(trials, levels, strict=True)):
            points = [point]
            due = len(self._band) > 1 and not far and index % _PROBES_A_BAND == 0
            if due and (wide := planner.band_probe(base.states, base.fields, states, ceiling)):
                points, (states, level) = self._band, wide
            fields = (across := self._step(states, "probe", points, level))[point]
            self._announce()
            if not self._plausible:
                self._require_plausible(states, fields)
            self._observe(states, fields, self._reading_noise(), hold=not far, anchor=False)
            if len(points) > 1:
                noise = base.noise + self._reading_noise()
                planner.compare_band((base.states, states), across - base.fields, noise)
            self._latest = None
        return len(trials)

    def solve(self, tries: int, width: int) -> int:
        """Measure the best codes again if probes have come between, then try up to `tries` new
        ones, each solved from the last. Returns the number tried."""
        planner, tried, misses = self._planner, 0, 0
        if tries >= 0 and self._latest is not self.best:
            self.check("check")
        visit = self._base
        for _ in range(tries):
            states = planner.propose(visit.states, visit.fields, width)
            if self._visits.to(states):
                misses += 1
                if misses == 2 or not planner.learns:
                    break
                continue
            level = planner.level_bounds(visit.states, states[None])[0]
            if len(self._band) > 1:
                level = max(level, planner.band_level(visit.states, visit.fields, states))
            if level > max(self._ceiling, visit.level):
                break
            last, visit = visit, self._learn(states, self._step(states, "solve", self._band, level))
            planner.compare_band(
                (last.states, states), visit.fields - last.fields, visit.noise + last.noise
            )
            self._choose()
            self._announce()
            tried += 1
        return tried

    def try_codes(self, states: IntArray) -> None:
        """Measure codes that were chosen elsewhere, as one more candidate."""
        level = self._planner.open_loop_levels(states)[1]
        self._learn(states, self._step(states, "solve", self._band, level))
        self._choose()
        self._announce()

    def check(self, kind: str) -> LoopStep:
        """Measure the best codes again, and take any change as drift. For ``"track"``, time has
        passed since the last step."""
        base = self._base
        apart = len(self.steps) + 1 - self._read_at.get(base.states.tobytes(), 0)
        fields = self._step(base.states, kind, self._band, base.level)
        drift = self._visits.drift_since(base, fields, self._reading_noise())
        self._allow_drift(max(drift - (self.drifted - base.drifted), 0))
        if kind == "track":
            self._visits.forget(but=base)
        else:
            self._drift_a_step += (drift / apart - self._drift_a_step) / 2
        self._learn(base.states, fields)
        self._choose()
        self._announce()
        return self.steps[-1]

    def confirm(self, readings: int) -> None:
        """Measure the best codes afresh, because the best of many noisy readings flatters itself.
        Near the floor, up to `readings` are averaged."""
        base = self._base
        for index in range(readings):
            fields = self._step(base.states, "check", self._band, base.level)
            if index == 0:
                self._allow_drift(self._visits.drift_since(base, fields, self._reading_noise()))
                self._visits.forget()
            self.best = self._learn(base.states, fields)
            self._announce()
            if (np.abs(self.best.fields) ** 2).mean() > 100 * self.best.noise:
                break

    def restore(self) -> None:
        """Put the best codes on the hardware, at the highest drive that they allow."""
        self._stepper.apply(self._base.states, self._base.level)

    def backoff_for(self, visit: Visit) -> float:
        return self._saturation.backoff_for(visit.level)

    def best_power(self) -> float:
        """What the job minimises; infinite while no codes are known to keep the limits."""
        best = self._base
        return self._visits.power(best) if self._visits.keeps_limits(best) else np.inf

    def at_floor(self) -> bool:
        """Whether the null is under the noise of one reading, and the limits are kept."""
        best = self._base
        noise = self._noise * from_db(self.backoff_for(best)) ** 2
        quiet = (np.abs(best.fields) ** 2).mean() - best.noise < noise / 2
        return bool(quiet) and best.readings > 1 and self._visits.keeps_limits(best)

    def floor_db(self, visit: Visit) -> float:
        if not self._noise:
            return np.inf
        noise_db = power_db(self._noise * len(self._link.rx)) + self.backoff_for(visit)
        return float(power_db(self._conventional) - noise_db)

    def suppression_db(self, fields: ComplexArray) -> float:
        return float(
            power_db(self._conventional) - power_db((np.abs(fields) ** 2).mean(axis=0).sum())
        )

    @property
    def _base(self) -> Visit:
        assert self.best
        return self.best

    def _reading_noise(self) -> float:
        return self._noise * from_db(self._stepper.backoff_db) ** 2

    def _allow_drift(self, variance: float) -> None:
        # Receive paths, whose drift a null hides, are taken to move as fast.
        self._planner.teach(lambda model: model.allow_drift(variance, variance))
        self._visits.drifted += variance

    def _observe(self, states: IntArray, fields: ComplexArray, noise: float, **how: bool) -> None:
        self._planner.teach(lambda model: model.observe(states, fields, noise, **how))

    def _choose(self) -> None:
        self._planner.update_margin(self._base.states)
        self.best = self._visits.best()

    def _learn(self, states: IntArray, fields: ComplexArray, noise: float | None = None) -> Visit:
        planner, noise = self._planner, self._reading_noise() if noise is None else noise
        self._observe(states, fields[planner.point], noise, hold=True, anchor=True)
        self._read_at[states.tobytes()] = len(self.steps)
        self._latest = self._visits.record(states, fields, noise)
        return self._latest

    def _step(self, states: IntArray, kind: str, points: list[int], level: float) -> ComplexArray:
        link, stepper = self._link, self._stepper
        stepper.apply(states, level)
        fields = stepper.read(points)
        if self._drift_a_step:
            self._allow_drift(self._drift_a_step)
        worst_dbm = self._saturation.dbm(np.abs(fields[points]).max(), stepper.backoff_db)
        self.highest_dbm = max(self.highest_dbm, worst_dbm)
        phase_codes, atten_codes = link.quantizer.codes(states)
        self.steps.append(
            LoopStep(
                kind=kind,
                time_s=self._clock() - self._started,
                phase_codes=phase_codes,
                atten_codes=atten_codes,
                fields=fields,
                suppression_db=self.suppression_db(fields[points]),
                gain_loss_db=self._planner.gain_loss_db(states),
            )
        )
        return fields

    def _announce(self) -> None:
        if self._on_step:
            self._on_step(self.steps[-1])

    def _require_plausible(self, states: IntArray, fields: ComplexArray) -> None:
        """The first large change must move the receivers about as the coupling says."""
        model, base = self._planner.model, self._base
        before, after = model.at(base.states), model.at(states)
        expected = np.linalg.norm(after.fields - before.fields)
        miss = np.linalg.norm(fields - after.fields)
        variance = model.moves(before, states[:, None])[1][:, 0] @ model.column_power
        uncertainty = np.sqrt(variance + 2 * len(fields) * self._reading_noise())
        if miss > max(_IMPLAUSIBLE * expected, 4 * uncertainty):
            raise HardwareError(
                f"changing the codes moves the receivers {miss / expected:.0%} away from what the "
                "coupling predicts. Check the order of the ports and of the word's bits, whether "
                "a higher phase code leads, and the scale of the readings"
            )
        self._plausible = len(self.steps) > 12
