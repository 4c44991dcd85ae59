"""Any loop, saved as it goes: each step to the journal, and now and then the whole run."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rfsoc_star.errors import InputError, StarError
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import read_run
from rfsoc_star.store.runs.journal import KEPT, step_frame
from rfsoc_star.store.runs.run import Run
from rfsoc_star.store.runs.unfinished import Unfinished

# The whole run takes longer to write as it grows, so it is written less often.
_LEAST_STEPS_APART = 25
_WORK_FOR_EACH_SAVE = 30.0


class Saver:
    """Once `step` has returned, `out` and its journal hold that step. Use it in a ``with`` block.

    `run` has the job as ``unfinished``, and is written at once. `gather` gives the parts of it that
    the loop has changed so far, if any, without touching hardware. The job stays in the file
    unless the block ends normally. Without `out` nothing is written.
    """

    def __init__(
        self, out: PathLike | None, run: Run, gather: Callable[[], dict[str, Any]]
    ) -> None:
        assert run.unfinished
        self.run, self.job, self._base, self._gather = run, run.unfinished, run, gather
        self._recorder = None if out is None else Recorder(run, out)
        self._journalled: int | None = None  # None while the file lacks what a step belongs to
        self._due_s = 0.0

    def step(self, step: Any) -> None:
        if self._recorder is None:
            return
        if self._journalled is not None:
            self._recorder.step(step_frame(self.job.result, step))
            self._journalled += 1
            if self._journalled < _LEAST_STEPS_APART or time.monotonic() < self._due_s:
                return
        started_s = time.monotonic()
        self._update()
        self._write(self._recorder.restart)
        self._journalled, now_s = 0, time.monotonic()
        self._due_s = now_s + _WORK_FOR_EACH_SAVE * (now_s - started_s)

    def beam_is_done(self, count: int) -> None:
        """That makes `count` of them. The next step may be another's, so it is saved whole."""
        self.job, self._journalled = replace(self.job, beams_done=count), None

    def __enter__(self) -> Saver:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        # The journal already holds the steps, so a failure here must not hide the first.
        with suppress(*[StarError] * (error is not None)):
            self._update()
            if error is None:
                self.run = replace(self.run, unfinished=None)
            if self._recorder:
                self._write(self._recorder.finish)

    def _update(self) -> None:
        self.run = self._base
        if parts := self._gather():
            self.run = self.run.with_results(unfinished=replace(self.job, begun=True), **parts)

    def _write(self, write: Callable[[Run], None]) -> None:
        try:
            write(self.run)
        except InputError as error:
            if not isinstance(error.__cause__, OSError) or KEPT in str(error):
                raise
            raise InputError(f"{error}. {KEPT}") from error.__cause__


def run_to_resume(out: PathLike | None) -> Run:
    if out is None:
        raise InputError("resuming needs the run file to resume")
    if not Path(out).exists():
        raise InputError(f"there is nothing to resume, as {out} does not exist; drop --resume")
    return read_run(out)


def job_to_resume(run: Run | None, command: str) -> Unfinished | None:
    job = run.unfinished if run else None
    return job if job and job.command == command else None


def resumed(job: Unfinished, **given: Any) -> Unfinished:
    """With whatever is given again, and so is not None. Once begun, its aim cannot change."""
    new = replace(job, **{name: each for name, each in given.items() if each is not None})
    if job.begun and _aim(new) != _aim(job):
        raise InputError(
            "the loop to resume was begun for other beams or limits; give the same as then, or "
            "drop --resume"
        )
    return new


def _aim(job: Unfinished) -> tuple[Any, ...]:
    """Patterns that are read twice are never equal."""
    return replace(job.spec, patterns=None), job.spec.patterns is None, job.beams_deg, job.nulls
