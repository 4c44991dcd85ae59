"""One loop through the beams that are left of a run's job, and its tracking."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.bench.bench import Bench
from rfsoc_star.loop.baseline import confirm_suppression
from rfsoc_star.loop.blind import BlindLoop
from rfsoc_star.loop.closed import ClosedLoop
from rfsoc_star.loop.gathering import Gathered
from rfsoc_star.loop.hardware import (
    BenchHardware,
    hardware_for,
    require_own_campaign,
    require_phases,
)
from rfsoc_star.loop.saving import Saver
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.kinds.loop import LoopResult, LoopStep, with_receive_weights
from rfsoc_star.store.runs.run import Run, at_measured_power

_STEPS_TO_REGAIN = 30  # a null that was being tracked when its run was cut short


class Runner:
    """`run` has the campaign, and the job as ``unfinished``. Nothing is sent or written yet."""

    def __init__(self, bench: Bench, run: Run, start: LoopResult | None, bar: Any) -> None:
        assert run.unfinished
        self._bench, self._bar, self._job = bench, bar, run.unfinished
        self._run, self._gathered = run, Gathered(run)
        job, gathered = self._job, self._gathered
        # The beam that the next step is for, and the one that this loop has a result for.
        self._next, self._latest = gathered.first, -1
        self._is_under_way = False
        self._levels: dict[str, float] = {}
        self._directions = job.beams_deg[gathered.first :]
        theta_deg, phi_deg = job.directions[gathered.first]
        self._spec = spec = at_measured_power(
            replace(job.spec, theta_deg=theta_deg, phi_deg=phi_deg), run.levels
        )
        self._hardware: BenchHardware | None = None
        self._loop: ClosedLoop | BlindLoop
        if not bench.wiring.can_steer:
            require_phases(bench, run)
            self._loop = BlindLoop(bench, spec, self._on_step)
            return
        require_own_campaign(bench, run)
        link = Link(run.coupling, bench.geometry, spec)
        self._hardware = hardware = hardware_for(bench, run, link)
        self._loop = ClosedLoop(
            hardware,
            run.coupling,
            bench.geometry,
            spec,
            states=hardware.states(link.freq_hz),
            seed=job.seed + gathered.steps_before,  # the same probes again would teach nothing
            on_step=self._on_step,
            clock=bench.monotonic,
            start=gathered.beams[-1] if gathered.beams else start,
        )

    def run(self, out: PathLike | None) -> Run:
        bench, gathered, coupling = self._bench, self._gathered, self._run.coupling
        self._saver = Saver(out, self._run, self._gather)
        with self._saver:
            for result in self._converge():
                self._put(result)
                self._is_under_way, self._next = False, self._next + 1
                self._saver.beam_is_done(self._next)
            if self._hardware and not self._directions:
                weights = gathered.beams[0].weights
                self._levels = confirm_suppression(bench, coupling, self._spec, weights)
            if (left_s := self._job.duration_s - gathered.tracked_before_s) > 0:
                self._next -= 1
                self._track(left_s)
            for index, design in enumerate(gathered.designs):
                if design:
                    beam = gathered.beams[index]
                    gathered.beams[index] = with_receive_weights(
                        beam, design, coupling, bench.geometry
                    )
        self._warn()
        return self._saver.run

    def _converge(self) -> Iterator[LoopResult]:
        job, steps = self._job, max(self._job.max_steps - self._gathered.steps_before, 1)
        if job.duration_s and job.beams_done > self._gathered.first:
            steps = min(job.max_steps, _STEPS_TO_REGAIN)
        if self._directions and isinstance(self._loop, ClosedLoop):
            yield from self._loop.scan(self._directions, max_steps=steps)
        else:
            yield self._loop.converge(steps)

    def _track(self, duration_s: float) -> None:
        bench = self._bench
        until = bench.monotonic() + duration_s
        with suppress(KeyboardInterrupt):
            for step in self._loop.track():
                self._bar.set_postfix_str(f"{step.suppression_db:.1f} dB", refresh=False)
                if bench.monotonic() >= until:
                    break
                bench.sleep(self._job.interval_s)
        self._put(self._loop.result())
        self._is_under_way = False

    def _on_step(self, step: LoopStep) -> None:
        self._is_under_way = True
        if self._latest != self._next:
            self._put(self._loop.summary())
        if self._latest == self._next:  # until then there is no result to add a step to
            self._saver.step(self._gathered.in_run_time(step))
        self._bar.update()

    def _put(self, result: LoopResult | None) -> None:
        if (design := self._loop.design) and self._hardware and result:
            result = self._hardware.with_bench_facts(result, design)
        self._gathered.put(self._next, result, design)
        self._latest = self._next if result else -1

    def _gather(self) -> dict[str, Any]:
        """Between two beams the loop's summary may be of either, so only a step makes it count."""
        if self._is_under_way:
            self._put(self._loop.summary())
        if not self._gathered.beams:
            return {}
        identities = self._bench.identities | self._run.instruments
        parts = self._gathered.parts() | {"command": "run", "instruments": identities}
        return parts | ({"levels": self._run.levels | self._levels} if self._levels else {})

    def _warn(self) -> None:
        if self._hardware is None:
            warnings.warn(
                "the beam's direction is unknown, since this bench has no reference path; the null "
                "holds only until the board is retuned or closed",
                stacklevel=4,
            )
            return
        for beam, design in zip(self._gathered.beams, self._gathered.designs, strict=True):
            floor_db = self._hardware.leakage_floor_db(beam, design)
            if beam.verified and beam.closed_loop_db > floor_db:
                warnings.warn(
                    f"a null deeper than {beam.floor_db:.0f} dB cannot be verified through these "
                    "switches: what leaks through them has been nulled too",
                    stacklevel=4,
                )
                return
