"""Predictions and closed loops in the background, one at a time, each ready to be stopped."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from rfsoc_star.algorithms.star.design import StarDesign, StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.algorithms.star.solve import solve_star
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.loop.apply import readings_of
from rfsoc_star.loop.closed import ClosedLoop, SeededLoop
from rfsoc_star.loop.hardware import BenchHardware, hardware_for, require_own_campaign
from rfsoc_star.loop.sending import make_ready
from rfsoc_star.store.beams import Chosen
from rfsoc_star.store.runs.kinds.applied import Applied
from rfsoc_star.store.runs.kinds.loop import LoopResult
from rfsoc_star.store.runs.run import Run, newest_loop

_LOOK_EVERY_S = 1.0
_TICK_S = 0.02
# Drawing is slow on the board, and the loop waits for it.
_WORK_FOR_EACH_REPORT = 2.0


class _Stopped(BaseException):
    """No `Exception`, which the loop would take for a fault and try again."""


class LiveJob:
    """Predicts `spec`; or, with `max_steps`, closes the loop on it, transmits and follows drift.

    With `stored` weights it solves nothing. The loop goes on from those that are STAR weights, and
    others, which it would undo, are held as they are. It starts from what the last loop learned,
    of the jobs that it comes `after` or else of the run.

    `on_change` is called from the job's thread. `settled` is set once the answer stands, or the
    job has ended. RF is only ever on inside `_bench_in_hand`, so it is off once `stop` returns.
    """

    def __init__(
        self,
        bench: Bench,
        measured: Run,
        spec: StarSpec,
        stored: Chosen | None,
        max_steps: int | None,
        on_change: Callable[[LiveJob], None],
        after: LiveJob | None,
    ) -> None:
        self.stored = stored
        self.design: StarDesign | None = stored.beam.design if stored else None
        self.applied: Applied | None = None
        self.loop: LoopResult | None = None
        self.error: Exception | None = None
        self.transmits, self.power_only = max_steps is not None, bench.wiring.power_only
        self.converged = self.ended = False
        self.settled = threading.Event()
        self._bench, self._measured, self._spec = bench, measured, spec
        self._on_change = on_change
        self._closing: ClosedLoop | None = None
        self._start: LoopResult | None = None
        self._report_at = 0.0
        self._stop, self._in_hand = threading.Event(), threading.Lock()
        if after:
            after.stop()
        self._thread = threading.Thread(target=self._run, args=(after, max_steps), daemon=True)

    @property
    def stopped(self) -> bool:
        return self._stop.is_set()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Return once the bench is let go. A solve under way runs on, but touches nothing."""
        self._stop.set()
        with self._in_hand:
            pass

    def apply(self, phase_codes: IntArray, atten_codes: IntArray) -> None:
        with self._bench_in_hand():
            self._hardware.apply(phase_codes, atten_codes)

    def measure(self, freq_hz: float) -> ComplexArray:
        with self._bench_in_hand():
            return self._hardware.measure(freq_hz)

    def measure_power(self, freq_hz: float) -> FloatArray:
        with self._bench_in_hand():
            return self._hardware.measure_power(freq_hz)

    def recover(self) -> None:
        with self._bench_in_hand():
            self._hardware.recover()

    def charge_step(self) -> None:
        with self._bench_in_hand():
            self._hardware.charge_step()

    @property
    def back_off(self) -> Callable[[float], None] | None:
        """None where the bench cannot lower its drive."""
        return self._if_offered("back_off")

    @property
    def apply_receive(self) -> Callable[[IntArray, IntArray], None] | None:
        """None unless the job reads through a receive beamformer."""
        return self._if_offered("apply_receive")

    def _if_offered(self, name: str) -> Callable[..., None] | None:
        if (method := getattr(self._hardware, name, None)) is None:
            return None

        def in_hand(*arguments: object) -> None:
            with self._bench_in_hand():
                method(*arguments)

        return in_hand

    def _run(self, earlier: LiveJob | None, max_steps: int | None) -> None:
        if earlier:
            earlier._thread.join()
            self._start = None if earlier.error else earlier.loop or earlier._start
        try:
            with suppress(_Stopped):
                if self._stop.is_set():
                    return
                if max_steps is not None:
                    self._transmit(max_steps)
                elif not self.stored:
                    self.design = solve_star(
                        self._measured.coupling, self._bench.geometry, self._spec
                    )
        except Exception as error:  # no caller is there to catch it, so it is shown
            self.error = error
        finally:
            self.ended = True
            try:
                self._report(now=True)
            finally:
                self.settled.set()

    def _transmit(self, max_steps: int) -> None:
        bench, spec, measured = self._bench, self._spec, self._measured
        require_own_campaign(bench, measured)
        ready = self.stored and make_ready(bench, self.stored, measured, spec)
        link = Link(measured.coupling, bench.geometry, ready.spec if ready else spec)
        looks: Iterator[object]
        if ready and not self.design:
            self._hardware = BenchHardware.for_link(bench, measured, link)
            looks = self._holding(readings_of(bench, ready, link, self))
            next(looks)
        else:
            self._hardware = hardware_for(bench, measured, link)
            begin = partial(
                SeededLoop,
                self,
                measured.coupling,
                bench.geometry,
                link.spec,
                states=self._hardware.states(link.freq_hz),
                on_step=lambda _: self._report(),
                clock=bench.monotonic,
            )
            start = self._start or newest_loop(measured, (spec.theta_deg, spec.phi_deg))
            try:
                self._closing = loop = begin(start=start)
            except InputError:  # it was learned on other ports, or at another frequency
                self._closing = loop = begin()
            self.design = self.design or loop.design
            loop.stored = ready.weights if ready else None
            loop.converge(max_steps)
            looks = loop.track()
        self.converged = True
        self._report(now=True)
        self.settled.set()
        for _ in looks:
            with self._bench_in_hand(), bench.transmitting():
                until = bench.monotonic() + _LOOK_EVERY_S
                # The twin's clock moves only when it is slept on, and then takes no real time.
                while bench.monotonic() < until and not self._stop.wait(_TICK_S):
                    bench.sleep(_TICK_S)

    def _holding(self, readings: Iterator[Applied]) -> Iterator[None]:
        for applied in readings:
            self.applied = applied
            self._report()
            yield

    def _report(self, now: bool = False) -> None:
        started = time.monotonic()
        if now or started >= self._report_at:
            if self._closing and (result := self._closing.summary()):
                self.loop = self._hardware.with_bench_facts(result, self._closing.design)
            self._on_change(self)
            finished = time.monotonic()
            self._report_at = finished + _WORK_FOR_EACH_REPORT * (finished - started)

    @contextmanager
    def _bench_in_hand(self) -> Iterator[None]:
        with self._in_hand:
            if self._stop.is_set():
                raise _Stopped
            yield
