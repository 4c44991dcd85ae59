"""A job's results so far, from the loop that is running and from any that it resumes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.store.runs.kinds.loop import LoopResult, LoopStep
from rfsoc_star.store.runs.kinds.measured_codebook import MeasuredCodebook
from rfsoc_star.store.runs.run import Run


class Gathered:
    """A single beam is a scan of one, which is stored as ``design`` and ``loop``.

    Attributes
    ----------
    beams, designs : those that were begun, in order.
    first : the index of the beam that this loop begins with. Tracking goes on with the last.
    """

    def __init__(self, run: Run) -> None:
        assert run.unfinished
        job = self._job = run.unfinished
        self.beams: list[LoopResult] = []
        self.designs: list[Any] = []
        if job.begun and job.beams_deg and (book := run.measured_codebook):
            self.beams, self.designs = list(book.beams), list(book.designs)
        elif job.begun and run.loop:
            self.beams, self.designs = [run.loop], [run.design]
        self.first = min(job.beams_done, len(job.directions) - 1)
        self._cut_short = self.beams[self.first] if self.first < len(self.beams) else None
        steps = [step for beam in self.beams for step in beam.steps]
        self.steps_before, self._time_before_s = len(steps), steps[-1].time_s if steps else 0.0
        tracking_from_s = next((s.time_s for s in steps if s.kind == "track"), self._time_before_s)
        self.tracked_before_s = self._time_before_s - tracking_from_s

    def in_run_time(self, step: LoopStep) -> LoopStep:
        """Time runs on from the last step that was saved."""
        if not self._time_before_s:
            return step
        return replace(step, time_s=step.time_s + self._time_before_s)

    def put(self, index: int, result: LoopResult | None, design: StarDesign | None) -> None:
        """The running loop's result for this beam, in place of any that it gave before.

        None withdraws that, as a loop does if its readings turn out not to have answered the codes.
        """
        result = result and replace(result, steps=tuple(map(self.in_run_time, result.steps)))
        if index == self.first and (before := self._cut_short):
            result, design = _joined(before, result) if result else before, self.designs[index]
        self.beams[index:], self.designs[index:] = ([result], [design]) if result else ([], [])
        if index > 1:  # the last two beams' hold it all, and these are megabytes each
            self.beams[index - 2] = replace(self.beams[index - 2], states=None, learned=None)

    def parts(self) -> dict[str, Any]:
        """As the attributes of a `Run`."""
        if self._job.beams_deg:
            book = MeasuredCodebook(beams=tuple(self.beams), designs=tuple(self.designs))
            return {"measured_codebook": book}
        return {"design": self.designs[0], "loop": self.beams[0]}


def _joined(before: LoopResult, now: LoopResult) -> LoopResult:
    peaks_dbm = [each.highest_dbm for each in (before, now) if each.highest_dbm is not None]
    return replace(
        now,
        open_loop_db=before.open_loop_db,
        steps=before.steps + now.steps,
        highest_dbm=max(peaks_dbm, default=None),
        log=tuple(dict.fromkeys(before.log + now.log)),
        learned=now.learned and replace(now.learned, steps=len(before.steps) + now.learned.steps),
    )
