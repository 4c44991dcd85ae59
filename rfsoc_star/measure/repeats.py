"""The time axis: a campaign again and again, each in its own file, and all in the first one's."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.array.grid import Cells, Grid, Variable, coordinates, unread, writable
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.config import CampaignSettings
from rfsoc_star.bench.file.job import with_campaign_keys
from rfsoc_star.bench.stored import lasting_lines
from rfsoc_star.errors import StarError
from rfsoc_star.measure.campaign import Plans, measure_plans, require_same_devices
from rfsoc_star.measure.engine import Between, stopwatch
from rfsoc_star.measure.pairs import pairs_to_read
from rfsoc_star.measure.plan import Setup
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.measure.size import Size, size_of, why_too_large
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import read_run, refuse_overwrite
from rfsoc_star.store.runs.labelled import is_coordinate, measurements
from rfsoc_star.store.runs.lock import writing
from rfsoc_star.store.runs.run import Run, bad_points, created_at, with_grid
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
        Measure only what `out` lacks, and again what is flagged as bad. It keeps its own axes.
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
        Called with RF off before each tuning and each beam, with a dict of where the campaign is:
        ``repeat`` and ``freq_hz``, and a beam's ``theta_deg``, ``phi_deg`` and any ``drive_db``.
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
    given = {"drive_db": drive_db, "beams": beams_deg, "repeats": repeats, "every": every_s}
    with writing(out):
        held = _existing(out) if resume else None
        keys = _axes_of(held, bench) | {key: v for key, v in given.items() if v is not None}
        config = with_campaign_keys(bench.config, bench.parts, keys)
        setup, campaign = Setup(config, bench.parts, bench.geometry), config.campaign
        pairs = pairs_to_read(config, bench.wiring, bench.geometry)
        if out is not None and not (resume or overwrite):
            for path in repeat_paths(out, campaign.repeats):
                refuse_overwrite(path)

        def measure(repeat: int, plans: Plans, resume: bool, prepare: Callable[[Run], Run]) -> Run:
            told = between and (lambda where: between({"repeat": repeat, **where}))
            path, replaces = out and _path_of(out, repeat), overwrite or repeat > 1
            options: dict[str, Any] = {"on_saved": on_saved, "between": told, "prepare": prepare}
            return measure_plans(bench, plans, path, resume, replaces, progress, **options)

        plans, started_s = Plans(setup, pairs, standards, out), bench.monotonic()
        if out and held and plans.are_done_in(_as_one_repeat(held)):
            require_same_devices(bench, held, out)
            first = held
        else:
            del held  # it may be large, and is read again
            first = measure(1, plans, resume, lambda run: _with_schedule(run, campaign))
        if campaign.repeats == 1:
            return first
        later = Plans(setup, pairs, 0, out)  # nobody is there to fit standards again
        return _Repeats(bench, first, started_s, later, out).run(measure, resume)


def repeat_paths(out: PathLike, count: int) -> list[Path]:
    return [_path_of(out, repeat) for repeat in range(1, count + 1)]


def gathered_size(one: Size, repeats: int) -> Size:
    factor = 1 + _GATHERED_SHARE * repeats
    return Size(int(factor * one.entries), int(factor * one.grid_bytes), factor * one.read_bytes)


class _Repeats:
    """A repeat's ``start_s`` is saved when it begins, and its ``drift_db`` once it is gathered."""

    def __init__(
        self, bench: Bench, first: Run, started_s: float, plans: Plans, out: PathLike | None
    ) -> None:
        self._bench, self._first, self._plans, self._out = bench, first, plans, out
        self._elapsed_s = stopwatch(bench, first, bench.monotonic() - started_s)
        self._campaign, one = plans.setup.config.campaign, measurements(first)
        grid = _schedule(self._campaign)
        gathered = {name: each for name, each in one.items() if is_coordinate(name, each)}
        for name, (axes, values, unit) in one.items():
            gathered.setdefault(name, unread(grid | one, ("repeat", *axes), values.dtype, unit))
        if why := why_too_large(size_of([one, gathered]), out):
            warnings.warn(f"the repeats are in their numbered files only, as {why}", stacklevel=3)
            gathered = {}
        self._grid = grid = writable(gathered | grid)
        for name, (axes, values, _) in first.grids.get("repeats", {}).items():
            is_found = axes[0] == "repeat" and name in grid.keys() - {"repeat", "due_s"}
            if is_found and values.shape[1:] == grid[name].values.shape[1:]:
                grid[name].values[: len(values)] = values[: self._campaign.repeats]
        for name, each in (self._row(first, 0.0) | {"start_s": 0.0}).items():
            grid[name].values[0] = each

    def run(self, measure: Callable[..., Run], resume: bool) -> Run:
        run = replace(with_grid(self._first, "repeats", self._grid), complete=False)
        recorder = Recorder(run, self._out)
        try:
            for index in range(1, self._campaign.repeats):
                self._repeat(index, recorder, measure, resume)
        except BaseException:
            with suppress(StarError):  # the journal holds them, so this must not hide the cause
                recorder.finish(recorder.run)
            raise
        run = replace(recorder.run, complete=not self._grid["bad_points"].values.any())
        recorder.finish(run)
        return run

    def _repeat(
        self, index: int, recorder: Recorder, measure: Callable[..., Run], resume: bool
    ) -> None:
        first, starts_s = self._first, self._grid["start_s"].values
        cells = Cells(self._grid, {"repeat": [index]})
        run = _existing(self._out and _path_of(self._out, index + 1)) if resume else None
        if run and created_at(run) < created_at(first):  # an earlier night's, under the same name
            run = None
        if run is None:
            due_s = starts_s[index - 1] + self._campaign.every_s
            self._bench.sleep(max(due_s - self._elapsed_s(), 0))
            recorder.put("repeats", cells, {"drift_db": np.nan, "start_s": self._elapsed_s()})
        elif np.isnan(starts_s[index]):  # as an earlier release left it
            start_s = (created_at(run) - created_at(first)).total_seconds()
            recorder.put("repeats", cells, {"start_s": start_s})
        if not (run and self._plans.are_done_in(run)):
            plans = Plans(self._plans.setup, self._plans.pairs, 0, self._out)  # watched afresh
            run = measure(index + 1, plans, bool(run), self._with_standards)
        recorder.put("repeats", cells, self._row(run, starts_s[index]))
        recorder.sync()

    def _with_standards(self, run: Run) -> Run:
        return replace(run, standards=self._first.standards)

    def _row(self, run: Run, start_s: float) -> dict[str, Any]:
        grid = self._grid
        found = {
            name: values + start_s if name.endswith("time_s") else values
            for name, (axes, values, _) in measurements(run).items()
            if name in grid and grid[name].values.shape == (self._campaign.repeats, *values.shape)
        }
        return found | {"bad_points": bad_points(run), "drift_db": _change_db(self._first, run)}


def _schedule(campaign: CampaignSettings) -> Grid:
    grid = coordinates(repeat=range(1, campaign.repeats + 1))
    grid["due_s"] = Variable(("repeat",), campaign.every_s * np.arange(campaign.repeats), "s")
    units = {"start_s": "s", "drift_db": "dB", "bad_points": ""}
    return grid | {name: unread(grid, ["repeat"], float, unit) for name, unit in units.items()}


def _with_schedule(run: Run, campaign: CampaignSettings) -> Run:
    """From the start, so that a resume knows it. The first repeat is to be gathered anew."""
    if campaign.repeats == 1:
        return run
    grid = writable(run.grids.get("repeats") or _schedule(campaign))
    grid["drift_db"].values[0] = np.nan
    return with_grid(run, "repeats", grid)


def _as_one_repeat(run: Run) -> Run:
    """The first is complete once it has been gathered, whatever the others lack."""
    is_gathered = "repeats" in run.grids and not np.isnan(run.grids["repeats"]["drift_db"][1][0])
    return replace(run, complete=run.complete or is_gathered)


def _axes_of(run: Run | None, bench: Bench) -> dict[str, Any]:
    """As keys of [campaign]: those that a run was begun with, unless the file has been edited."""
    keys: dict[str, Any] = {}
    if run is None or lasting_lines(run.bench) != lasting_lines(bench.config.text):
        return keys
    if grid := run.grids.get("drive"):
        keys["drive_db"] = grid["drive_db"].values
    if grid := run.grids.get("scan"):
        keys["beams"] = np.c_[grid["theta_deg"].values, grid["phi_deg"].values]
    if grid := run.grids.get("repeats"):
        keys |= {"repeats": len(grid["due_s"].values), "every": grid["due_s"].values[1]}
    return keys


def _existing(path: PathLike | None) -> Run | None:
    return read_run(path) if path and Path(path).exists() else None


def _path_of(out: PathLike, repeat: int) -> Path:
    out = Path(out)
    return out if repeat == 1 else out.with_suffix(f".{repeat}{out.suffix}")


def _change_db(first: Run, later: Run) -> float:
    assert first.campaign
    assert later.campaign
    before, after = (np.nan_to_num(each.coupling.s) for each in (first.campaign, later.campaign))
    with np.errstate(invalid="ignore", divide="ignore"):
        change = np.nan_to_num(np.linalg.norm(after - before) / np.linalg.norm(before))
    return float(amplitude_db(change))
