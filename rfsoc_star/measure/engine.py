"""The one engine of all acquisitions: it moves, reads, saves, retries and resumes."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from datetime import datetime, timezone
from typing import Any, NamedTuple

import numpy as np

from rfsoc_star.array.grid import Cells, Grid, nothing
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.reference import MAX_JUMP
from rfsoc_star.errors import HardwareError, InputError, RfMayBeOnError
from rfsoc_star.measure.diagnosis import Miswired
from rfsoc_star.measure.plan import Axis, Plan, Point, Stop, logged_as
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.progress import progress_bar
from rfsoc_star.store.runs.campaign import BAD, RETRIED, UNCONFIRMED
from rfsoc_star.store.runs.run import Run, created_at, grid_of, with_grid
from rfsoc_star.units import format_frequency

Between = Callable[[dict[str, Any]], object]
"""Called with RF off before each point that is logged, with its coordinates by name."""

_NOISE_SPREAD = 5  # in sigmas
_SYNC_EVERY_S = 1.0  # what a power cut may lose; a sync takes longer than many a point


def acquire(
    bench: Bench,
    plan: Plan,
    recorder: Recorder,
    progress: bool = False,
    between: Between | None = None,
    on_saved: Callable[[int], None] | None = None,
) -> Grid:
    """Read whatever the recorder's run lacks of `plan`, and return the grid.

    Each point is saved as soon as it is read. After a fault the bench is restarted, up to the bench
    file's ``retries`` times in a row. `on_saved` is told how many points are confirmed.
    """
    if (run := with_room_for(recorder.run, [plan])) is not recorder.run:
        recorder.restart(run)
    acquisition = _Acquisition(bench, plan, recorder, between, on_saved)
    acquisition.run(progress)
    plan.tidy_up(bench)
    return acquisition.grid


def with_room_for(run: Run, plans: Iterable[Plan]) -> Run:
    """With a grid for each plan. One that it has already must be over the same axes."""
    for plan in plans:
        held, wanted = grid_of(run, plan.name), plan.whole_grid()
        for name in held.keys() & wanted.keys():
            (axes, values, _), stored = wanted[name], held[name]
            same = (stored.axes, stored.values.shape) == (axes, values.shape)
            if not same or (axes == (name,) and not np.array_equal(stored.values, values)):
                raise InputError(
                    f"that run's {plan.name} was begun over other values of "
                    f"{', '.join(axes)}; give the same as then, or do not resume"
                )
        if wanted.keys() - held.keys():
            run = with_grid(run, plan.name, wanted | held)
    return run


def stopwatch(bench: Bench, run: Run, least_s: float = 0.0) -> Callable[[], float]:
    """Seconds since the run was created. The twin's time stands still between two processes."""
    times = [g[n].values for g in run.grids.values() for n in g.keys() & {"time_s", "start_s"}]
    passed_s = max([least_s, *(np.nan_to_num(each).max() for each in times)])
    if not bench.config.simulated:
        age = datetime.now(timezone.utc) - created_at(run)
        passed_s = max(passed_s, age.total_seconds())
    origin_s = bench.monotonic() - passed_s
    return lambda: bench.monotonic() - origin_s


class _Task(NamedTuple):
    """`last` is whether the point is the last at its combination of stops."""

    point: Point
    cells: Cells
    last: bool


class _Acquisition:
    def __init__(
        self,
        bench: Bench,
        plan: Plan,
        recorder: Recorder,
        between: Between | None,
        on_saved: Callable[[int], None] | None,
    ) -> None:
        self._bench, self._plan, self._recorder = bench, plan, recorder
        self._between, self._on_saved = between, on_saved
        self.grid = grid = recorder.open_grid(plan.name)
        main = grid[plan.main]
        self._beside_main = [name for name, each in grid.items() if each.axes == main.axes]
        bad = grid["flags"].values & BAD > 0
        main.values[bad], grid["flags"].values[bad] = np.nan, 0
        self._saved = int(np.count_nonzero(~np.isnan(main.values)))
        self._is_fresh = not self._saved
        # Where the phase can be lost, only a later reading of the reference shows that it was not.
        self._doubt = UNCONFIRMED * bench.reference_drifts
        self._pending: list[tuple[_Task, np.ndarray]] = []  # each with the cells that it gained
        self._standing: dict[Axis, Stop] = {}
        self._logged: set[tuple[int, ...]] = set()
        self._elapsed_s, self._synced_s = stopwatch(bench, recorder.run), time.monotonic()

    def run(self, progress: bool) -> None:
        plan, count = self._plan, self._plan.count
        self._recorder.log(f"{plan.name} started, with {self._saved} of {count} points saved")
        with progress_bar(count, plan.name, "point", progress, self._saved) as self._bar:
            for stops, tasks in self._between_moves():
                self._read_with_retries(stops, tasks)

    def _between_moves(self) -> Iterator[tuple[list[tuple[Axis, Stop]], list[_Task]]]:
        order = self._plan.order
        moved = max((depth + 1 for depth, axis in enumerate(order) if axis.go), default=0)
        for outer in itertools.product(*(axis.stops for axis in order[:moved])):
            tasks = []
            for inner in itertools.product(*(axis.stops for axis in order[moved:])):
                stops = [*outer, *inner]
                where = {axis.name: stop.value for axis, stop in zip(order, stops, strict=True)}
                at = {name: indices for stop in stops for name, indices in stop.at.items()}
                points = list(self._plan.points(Point(where, at)))
                tasks += [_Task(p, Cells(self.grid, p.at), p is points[-1]) for p in points]
            yield list(zip(order, outer, strict=False)), tasks

    def _read_with_retries(self, stops: list[tuple[Axis, Stop]], tasks: list[_Task]) -> None:
        bench, failures, saved_before = self._bench, 0, self._saved
        retries = bench.config.campaign.retries
        while True:
            try:
                if failures:
                    bench.restart()
                    self._standing = {a: s for a, s in self._standing.items() if a.by_hand}
                return self._read(stops, tasks, RETRIED * bool(failures))
            except HardwareError as error:
                self._discard_pending()
                failures = 1 if self._saved > saved_before else failures + 1
                saved_before = self._saved
                if failures > retries or isinstance(error, Miswired):
                    raise
                tuned = [stop.value[0] for axis, stop in stops if axis.name == "freq_hz"]
                at = "".join(f" at {format_frequency(freq_hz)}" for freq_hz in tuned)
                self._recorder.log(f"retry {failures} of {retries}{at}: {error}", warn=True)

    def _read(self, stops: list[tuple[Axis, Stop]], tasks: list[_Task], flags: int) -> None:
        bench, plan = self._bench, self._plan
        if flags or not self._is_fresh:
            if doubtful := [task for task in tasks if (task.cells["flags"] & UNCONFIRMED).any()]:
                self._go(stops)
                self._spot_check(doubtful)
            tasks = [task for task in tasks if np.isnan(task.cells[plan.main]).any()]
        if tasks:
            self._go(stops)
        readings = plan.read_all(bench, [task.point for task in tasks])
        for task in tasks:
            place = tuple(task.point.at[axis][0] for axis in plan.logged_per)
            if (is_logged := bool(place) and place not in self._logged) and self._between:
                self._between(plan.coordinates_at(place))
            values = dict(next(readings))
            self._save(task, self._sense() | values if is_logged else values, flags)
            self._logged.add(place)
            if bench.reference_is_due or (task.last and not self._doubt):
                self._confirm()
        self._confirm()
        if tasks:  # the next move may take long
            self._sync()

    def _sync(self) -> None:
        self._recorder.sync()
        self._synced_s = time.monotonic()

    def _go(self, stops: list[tuple[Axis, Stop]]) -> None:
        for axis, stop in stops:
            if axis.go and self._standing.get(axis) is not stop:
                self._standing.pop(axis, None)
                axis.go(self._bench, stop.value)
                self._standing[axis] = stop

    def _sense(self) -> dict[str, Any]:
        bench, found = self._bench, {"time_s": self._elapsed_s()}
        for name in self._plan.sensors:
            reads_rf = bench.parts.sensors[name].abilities.reads_rf
            with bench.transmitting() if reads_rf else nullcontext():
                found |= {logged_as(name, each): read for each, read in self._try(name).items()}
        return found

    def _try(self, sensor: str) -> dict[str, float]:
        """A night's readings are worth more than a thermometer's."""
        try:
            return self._bench.sense(sensor)
        except RfMayBeOnError:
            raise
        except HardwareError as error:
            self._recorder.warn_once(f"{error}. Its readings are left empty while it fails", sensor)
            return {}

    def _save(self, task: _Task, values: dict[str, Any], flags: int) -> None:
        plan, cells = self._plan, task.cells
        gained = np.isnan(cells[plan.main])
        values["flags"] = values.get("flags", 0) | flags | self._doubt
        values[plan.main] = values.pop(plan.main)  # last, as a point counts once this is written
        if not gained.all():  # what was good stays as it was
            for name in values.keys() & self._beside_main:
                fresh = values[name]
                fresh = np.reshape(fresh, gained.shape) if np.ndim(fresh) else fresh
                values[name] = np.where(gained, fresh, cells[name])
        self._recorder.put(plan.name, cells, values)
        self._pending.append((task, gained))
        self._bar.update(np.count_nonzero(gained))

    def _confirm(self) -> None:
        bench, plan, recorder = self._bench, self._plan, self._recorder
        if not self._pending:
            return
        if self._doubt or bench.reference_is_due:
            bench.check_reference()
        points = [task.point for task, _ in self._pending]
        plan.review(bench, recorder, points)
        if self._doubt:
            around = {n: sorted({i for each in points for i in each.at[n]}) for n in points[0].at}
            cells = Cells(self.grid, around)
            recorder.put(plan.name, cells, {"flags": cells["flags"] & ~np.uint8(UNCONFIRMED)})
        self._saved += self._count_pending()
        self._pending = []
        if self._on_saved or time.monotonic() > self._synced_s + _SYNC_EVERY_S:
            self._sync()
        if self._on_saved:
            self._on_saved(self._saved)

    def _discard_pending(self) -> None:
        for (_, cells, _), gained in self._pending:
            held = {name: cells[name] for name in self._beside_main}
            emptied = {n: np.where(gained, nothing(each.dtype), each) for n, each in held.items()}
            self._recorder.put(self._plan.name, cells, emptied)
        self._bar.update(-self._count_pending())
        self._pending = []

    def _count_pending(self) -> int:
        return int(sum(np.count_nonzero(gained) for _, gained in self._pending))

    def _spot_check(self, tasks: list[_Task]) -> None:
        """Keep what a stop left unconfirmed if its last point reads the same again.

        A phase that had been lost would still have been lost at the last point.
        """
        plan, (point, cells, _) = self._plan, tasks[-1]
        self._pending = [(task, task.cells["flags"] & UNCONFIRMED > 0) for task in tasks]
        self._saved -= self._count_pending()
        again = next(plan.read_all(self._bench, [point]))
        then, now = plan.value(cells).ravel(), plan.value(again).ravel()
        noise = _NOISE_SPREAD * np.ravel(again.get("sigma", 0.0))
        agrees = np.abs(now - then) <= MAX_JUMP * np.abs(then) + noise
        if not (agrees.all() and (MAX_JUMP * np.abs(then) > noise).any()):
            self._discard_pending()
