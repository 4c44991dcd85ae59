"""The time axis: a campaign again and again, each in its own file, and all in the first one's."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.array.grid import Grid, coordinates, unread, writable
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.file.job import with_campaign_keys
from rfsoc_star.errors import StarError
from rfsoc_star.measure.campaign import Plans, is_done, measure_plans
from rfsoc_star.measure.engine import Between, acquire, stopwatch
from rfsoc_star.measure.pairs import pairs_to_read
from rfsoc_star.measure.plan import Axis, Plan, Point, Setup, Values, along
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.measure.size import Size, size_of, why_too_large
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import read_run, refuse_overwrite
from rfsoc_star.store.runs.labelled import is_coordinate, measurements
from rfsoc_star.store.runs.lock import writing
from rfsoc_star.store.runs.run import Run, created_at
from rfsoc_star.units import amplitude_db

_GATHERED_SHARE = 0.65  # of a campaign's own size, as the raw readings stay in their own files


def measure_coupling(
    bench: Bench,
    out: PathLike | None = None,
    *,
    standards: int = 0,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    on_saved: Callable[[int], None] | None = None,
    drive_db: list[float] | None = None,
    beams_deg: list[tuple[float, float]] | None = None,
    repeats: int | None = None,
    every_s: float | None = None,
    between: Between | None = None,
) -> Run:
    """Run a campaign: each element transmits alone while the ports are read.

    The bench file says which pairs and frequencies, which sensors to log, and whether to read whole
    beams and a probe antenna afterwards. `Run.to_xarray` gives the result over all its axes.

    Parameters
    ----------
    bench
        An open bench.
    out
        The run file (.h5). Each point is on disk as soon as it is read. It holds every repeat, and
        each later one also gets a whole run of its own, as ``run.2.h5`` and so on.
    standards
        How many sets of open, short and load are to hand. With any, the operator is first asked to
        fit them, and circulator leakage and source mismatch are removed.
    resume
        Measure only what `out` lacks, and again what is flagged as bad.
    overwrite
        Replace `out` if it exists.
    progress
        Whether to draw a progress bar.
    on_saved
        Called with the number of points that are confirmed and on disk, each time it grows.
    drive_db, beams_deg, repeats, every_s
        In place of the bench file's: the drives against the full one, such as ``[0, -6, -12]``;
        each beam's (θ, φ); how many times to measure; and the seconds from start to start.
    between
        Called with RF off before each frequency, drive and beam, with a dict of where the campaign
        is: ``repeat``, ``freq_hz`` and any ``drive_db``, ``beam``, ``theta_deg`` and ``phi_deg``.
        It may take as long as it likes, such as for an oven to settle.

    Returns
    -------
    The run. Its coupling is the first repeat's: at the antenna ports if the bench's paths are
    known, and otherwise at the bench plane, with the cables still in it.

    Raises
    ------
    HardwareError
        A fault outlasted the retries, or the wiring is not as the file says. RF is off, and what
        was measured is in `out`.
    """
    keys = {"drive_db": drive_db, "beams": beams_deg, "repeats": repeats, "every": every_s}
    config = with_campaign_keys(bench.config, bench.parts, keys)
    setup = Setup(config, bench.parts, bench.geometry)
    pairs, count = pairs_to_read(config, bench.wiring, bench.geometry), config.campaign.repeats
    if out is not None and not (resume or overwrite):
        for path in repeat_paths(out, count):
            refuse_overwrite(path)

    def earlier(repeat: int) -> Run | None:
        path = _path_of(out, repeat) if resume and out else None
        run = read_run(path) if path and path.exists() else None
        return run if run and is_done(setup, run, pairs) else None

    def measure(repeat: int) -> Run:
        path = out and _path_of(out, repeat)
        plans = Plans(setup, pairs, standards * (repeat == 1), path)  # nobody is there later
        told = between and partial(_with_repeat, between, repeat)
        return measure_plans(bench, plans, path, resume, overwrite, progress, on_saved, told)

    with writing(out):
        started_s = bench.monotonic()
        if count == 1:
            return measure(1)
        first = (found := earlier(1)) or measure(1)
        plan = _Repeats(setup, first, None if found else started_s, out, earlier, measure)
        return _repeat(bench, plan, out, progress)


def repeat_paths(out: PathLike, count: int) -> list[Path]:
    return [_path_of(out, repeat) for repeat in range(1, count + 1)]


def _path_of(out: PathLike, repeat: int) -> Path:
    out = Path(out)
    return out if repeat == 1 else out.with_suffix(f".{repeat}{out.suffix}")


def _with_repeat(between: Between, repeat: int, where: dict[str, Any]) -> None:
    between({"repeat": repeat, **where})


def gathered_size(one: Size, repeats: int) -> Size:
    factor = 1 + _GATHERED_SHARE * repeats
    return Size(int(factor * one.entries), int(factor * one.grid_bytes), factor * one.read_bytes)


def _repeat(bench: Bench, plan: _Repeats, out: PathLike | None, progress: bool) -> Run:
    recorder = Recorder(plan.start(bench), out)
    try:
        acquire(bench, plan, recorder, progress)
    except BaseException:
        with suppress(StarError):  # the journal holds the repeats, so this must not hide the cause
            recorder.finish(recorder.run)
        raise
    recorder.finish(recorder.run)
    return recorder.run


class _Repeats(Plan):
    """A point is a whole campaign. `started_s` is when the first was, if it is new."""

    name, main, is_nested = "repeats", "start_s", True

    def __init__(
        self,
        setup: Setup,
        first: Run,
        started_s: float | None,
        out: PathLike | None,
        earlier: Callable[[int], Run | None],
        measure: Callable[[int], Run],
    ) -> None:
        super().__init__(setup)
        self._first, self._started_s = first, started_s
        self._earlier, self._measure = earlier, measure
        self._repeats = range(1, self.config.campaign.repeats + 1)
        self.axes = [Axis("repeat", along("repeat", self._repeats))]
        self._one = measurements(first)
        if why := why_too_large(size_of([self._one, self.grid()]), out):
            warnings.warn(f"the repeats are in their numbered files only, as {why}", stacklevel=3)
            self._one = {}

    def grid(self) -> Grid:
        grid = coordinates(repeat=self._repeats)
        grid |= {name: each for name, each in self._one.items() if is_coordinate(name, each)}
        for name, (axes, values, unit) in self._one.items():
            grid.setdefault(name, unread(grid, ("repeat", *axes), values.dtype, unit))
        return grid | {name: unread(grid, ["repeat"], float) for name in ("start_s", "drift_db")}

    def start(self, bench: Bench) -> Run:
        """The first repeat's run, with whatever it has gathered of repeats that are still whole."""
        first, grid = self._first, writable(self.whole_grid())
        for name, (axes, values, _) in first.grids.get(self.name, {}).items():
            if name in grid and axes[0] == "repeat" and values.shape[1:] == grid[name][1].shape[1:]:
                grid[name].values[: len(values)] = values[: len(self._repeats)]
        starts_s = grid["start_s"].values
        for index in np.flatnonzero(~np.isnan(starts_s)).tolist():
            if not (self._earlier(index + 1) if index else self._started_s is None):
                starts_s[index] = np.nan
        self._due_s = -np.inf
        if self._started_s is not None:
            self._due_s = self._started_s + self.config.campaign.every_s
        taken_s = 0.0 if self._started_s is None else bench.monotonic() - self._started_s
        self._elapsed_s = stopwatch(bench, first, taken_s)
        return replace(first, grids=first.grids | {self.name: grid})

    def read(self, bench: Bench, point: Point) -> Values:
        repeat, first = point.where["repeat"], self._first
        if run := first if repeat == 1 else self._earlier(repeat):
            start_s = (created_at(run) - created_at(first)).total_seconds()
        else:
            bench.sleep(max(self._due_s - bench.monotonic(), 0))
            start_s = self._elapsed_s()
            self._due_s = bench.monotonic() + self.config.campaign.every_s
            run = self._measure(repeat)
        found = {
            name: each.values + start_s if name.endswith("time_s") else each.values
            for name, each in measurements(run).items()
            if name in self._one and not is_coordinate(name, each)
        }
        return found | {"start_s": start_s, "drift_db": _change_db(first, run)}


def _change_db(first: Run, later: Run) -> float:
    assert first.campaign
    assert later.campaign
    before, after = (np.nan_to_num(each.coupling.s) for each in (first.campaign, later.campaign))
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(amplitude_db(np.linalg.norm(after - before) / np.linalg.norm(before)))
