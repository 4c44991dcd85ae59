"""The steps of every loop: set codes at a safe drive, read, see to faults, and record."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, Generic, TypeVar

import numpy as np

from rfsoc_star.algorithms.feedback.objective import Readout, Trial
from rfsoc_star.array.codes import Quantizer
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError, RfMayBeOnError
from rfsoc_star.loop.answers import Answers, NoAnswerError, missing_phases, require_answers
from rfsoc_star.loop.hardware import PowerHardware, StarHardware
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.units import from_db

Step = TypeVar("Step")
Result = TypeVar("Result")
_RETRIES = 3
_LASTING = (InputError, RfMayBeOnError)
# A reading that misses by this many times its variance is taken again before it is believed.
_SURPRISE = 30.0


class _OutOfSteps(Exception):
    pass


class Engine(Generic[Step]):
    """It knows what a job reads, and nothing of what for.

    Attributes
    ----------
    steps : what the job has recorded. Each goes to `on_step`, which is how a run is saved.
    log : the faults that were met.
    taken : how many times codes have been set and read.
    noise : the variance of one reading at full drive, once the job `knows_noise`.
    noise_read_at : the mean power of the readings that showed it.
    backoff_db : how far the drive is lowered now.
    highest_dbm : the most that any reading has put on a receiver.
    witnesses : gives some codes, and then changes to them whose effects are known, to find out
        whether the readings still answer the codes.
    answered_at : the value of `taken` when they last did.
    """

    def __init__(
        self,
        hardware: StarHardware | PowerHardware,
        quantizer: Quantizer,
        readout: Readout,
        saturation: SaturationCheck,
        on_step: Callable[[Step], None] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._hardware, self._quantizer, self.readout = hardware, quantizer, readout
        self.saturation, self.on_step = saturation, on_step
        self._clock, self._started = clock, clock()
        self.steps: list[Step] = []
        self.log: list[str] = []
        self.witnesses: Callable[[], Iterable[Trial]] = tuple
        self.taken = self.answered_at = 0
        self.noise, self.knows_noise, self.backoff_db = 0.0, False, 0.0
        self.noise_read_at, self.highest_dbm = 0.0, -np.inf
        self._last_step, self._surprise = np.inf, _SURPRISE
        self._answers = Answers(len(readout.ports))
        self._stopped_for: BaseException | None = None

    @property
    def time_s(self) -> float:
        return self._clock() - self._started

    @property
    def steps_left(self) -> float:
        return self._last_step - self.taken

    @property
    def reading_noise(self) -> float:
        """At the present drive."""
        return self.noise * from_db(self.backoff_db) ** 2

    @contextmanager
    def budget(self, steps: float) -> Iterator[None]:
        """The block ends quietly at the first step that is more than these."""
        outer, self._last_step = self._last_step, min(self.taken + steps, self._last_step)
        try:
            with suppress(_OutOfSteps):
                yield
        finally:
            self._last_step = outer

    @contextmanager
    def past_the_limit(self) -> Iterator[None]:
        """For looking into a fault, which no step limit may leave unfound."""
        outer, self._last_step = self._last_step, np.inf
        try:
            yield
        finally:
            self._last_step = outer

    @contextmanager
    def off_on_failure(self) -> Iterator[None]:
        """RF is stopped whatever is raised inside, between the readings as well as in one."""
        try:
            yield
        except BaseException as error:
            if error is not self._stopped_for:
                self._call("rf_off")
            raise

    def record(self, step: Step) -> Step:
        self.steps.append(step)
        if self.on_step:
            self.on_step(step)
        return step

    def report(self, fault: str, warn: bool = True) -> None:
        self.log.append(f"at {self.time_s:.1f} s, {fault}")
        if warn:
            warnings.warn(fault, stacklevel=2)

    def apply(self, trial: Trial) -> None:
        """Latch codes, at the highest drive that their level allows."""
        self._retrying(lambda: self._latch(trial))

    def take(self, trial: Trial, points: Sequence[int] | None = None) -> ComplexArray:
        """One step: the fields at `points` of the band, or at all. One that is far from what was
        foreseen is looked into before it is returned."""
        fields, point = self._read(trial, points), self.readout.point
        if trial.expected is None:
            return fields
        noise = self.reading_noise
        silent = self._answers.silent(trial, fields[point], noise)
        miss = _power(fields[point] - trial.expected)
        usual = trial.doubt + 2 * noise * fields.shape[1] + 1e-3 * _power(trial.expected)
        if self._answers.just_answered and self.knows_noise:
            self.answered_at = self.taken
        if not silent.any() and not miss > self._surprise * usual > 0:
            self._surprise = max(0.9 * self._surprise, _SURPRISE)
            return fields
        if silent.any():
            self.vouch(silent=silent)
        if self.steps_left <= 0:
            return fields
        again = self._read(trial, points)
        if _power(again[point] - fields[point]) > miss / 4 + 10 * noise * fields.shape[1]:
            self.report("a reading did not repeat, and was taken again", warn=False)
        else:
            self._surprise *= 4  # it was the forecast that was wrong
        return again

    def vouch(self, fields: ComplexArray | None = None, silent: Any = False) -> None:
        """Raise unless the hardware answers, at the `silent` receivers too.

        A perfect null and a dead transmitter read the same, so no null counts without this.
        `fields` are those of the witnesses' first codes, if they have just been read.
        """
        point, ports = self.readout.point, self.readout.ports
        first = None if fields is None else fields[point]

        def read(trial: Trial) -> tuple[ComplexArray, float]:
            return self._read(trial, [point])[point], self.reading_noise

        try:
            with self.past_the_limit():
                silent = np.broadcast_to(silent, len(ports))
                if require_answers(self.witnesses(), read, first, silent, ports):
                    self.answered_at = self.taken
        except NoAnswerError as error:
            self._fail(error)
            raise
        self._answers.clear()

    def require_phases(self, readings: list[ComplexArray], expected: Any = 1j) -> None:
        """Raise if these readings of the same codes are said to be phasors, and are not."""
        if not self.readout.power_only and (why := missing_phases(np.array(readings), expected)):
            self._fail(error := NoAnswerError(why))
            raise error

    def follow_level(
        self, trial: Trial, fields: ComplexArray, spare: float = 0.0, most: float = np.inf
    ) -> Trial:
        """Move the drive toward the highest that a reading allows, with an amplitude to `spare`.

        No codes can give more than the level `most`, however loud a noisy reading is.
        """
        level = self.saturation.allowing_for_noise(
            self.readout.level(fields) + spare, self.backoff_db
        )
        self.apply(trial := trial._replace(level=min(level, most)))
        return trial

    def settle_drive(
        self, trial: Trial, spare: float = 0.0, most: float = np.inf
    ) -> tuple[Trial, ComplexArray]:
        """Read these codes until the drive is as high as they allow."""
        while True:
            fields, read_at_db = self.take(trial), self.backoff_db
            trial = self.follow_level(trial, fields, spare, most)
            if self.backoff_db >= read_at_db:
                return trial, fields

    def _read(self, trial: Trial, points: Sequence[int] | None) -> ComplexArray:
        if self.steps_left <= 0:
            raise _OutOfSteps
        points = range(len(self.readout.band_hz)) if points is None else points

        def latch_and_read() -> ComplexArray:
            self._latch(trial)
            return self.readout.read(getattr(self._hardware, self.readout.method), points)

        self._call("charge_step")
        fields = self._retrying(latch_and_read, points)
        self.taken += 1
        level = self.readout.level(fields)
        self.saturation.heard(level, self.backoff_db)
        self.highest_dbm = max(self.highest_dbm, self.saturation.dbm(level, self.backoff_db))
        return fields

    def _latch(self, trial: Trial) -> None:
        needed_db = self.saturation.backoff_for(trial.level)
        # Whichever of the old and new codes is louder must meet the lower drive.
        self._set_backoff(max(needed_db, self.backoff_db))
        only = {} if trial.on is None else {"on": trial.on}
        self._hardware.apply(*self._quantizer.codes(trial.states), **only)
        self._set_backoff(needed_db)

    def _set_backoff(self, backoff_db: float) -> None:
        if backoff_db != self.backoff_db:
            self._call("back_off", backoff_db)
            self.backoff_db = backoff_db

    def _retrying(self, action: Callable[[], Result], points: Sequence[int] = ()) -> Result:
        """`points` are those of the band that `action` reads."""
        failures, freq_hz = 0, [float(self.readout.band_hz[point]) for point in points]
        while True:
            try:
                if failures > 1:
                    self._call("recover")
                with self._call("one_step", freq_hz) or nullcontext():
                    return action()
            except BaseException as error:  # a user's hardware may raise anything
                may_pass = isinstance(error, Exception) and not isinstance(error, _LASTING)
                if not may_pass or failures == _RETRIES:
                    self._fail(error)
                    raise
                failures += 1
                self.report(f"retry {failures} of {_RETRIES}: {str(error) or repr(error)}")

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, Exception):
            self.report(str(error), warn=False)
        self._stopped_for = error
        self._call("rf_off")

    def _call(self, name: str, *arguments: Any) -> Any:
        """One of the methods that hardware may do without."""
        method = getattr(self._hardware, name, None)
        return method(*arguments) if method else None


def _power(fields: ComplexArray) -> float:
    return float(np.vdot(fields, fields).real)
