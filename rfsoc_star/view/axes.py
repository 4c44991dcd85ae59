"""A campaign over its further axes, drive and time, with what its sensors logged."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.array.grid import Grid
from rfsoc_star.array.types import FloatArray
from rfsoc_star.store.runs.campaign import BAD
from rfsoc_star.store.runs.labelled import SENSED
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import amplitude_db, format_bytes, format_ports
from rfsoc_star.view.facts import Fact, Picture, Section, level, plain_origin
from rfsoc_star.view.style import BLUE, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure

_AGAINST_FIRST = ", in the raw readings, against their own level"
_MOST_LISTED = 24


def cost_facts(duration_s: float, memory_bytes: float, disk_bytes: float) -> list[Fact]:
    """Of a dry run."""
    duration = f"about {timedelta(seconds=round(duration_s))}, estimated"
    return [
        Fact("duration_s", duration_s, "duration", duration),
        Fact("memory_bytes", round(memory_bytes), "memory", f"about {format_bytes(memory_bytes)}"),
        Fact("disk_bytes", round(disk_bytes), "disk", f"up to {format_bytes(disk_bytes)}"),
    ]


def exhibit_axes(run: Run) -> Iterator[tuple[str, Section, list[Picture]]]:
    """Each by the name of its part of the JSON."""
    origin = plain_origin(run.origin)
    if drives := run.grids.get("drive"):
        yield "drive", *_over_drive(drives, origin)
    if repeats := run.grids.get("repeats"):
        yield "repeats", *_over_time(repeats, origin)
    if logged := sensor_ranges(run):
        facts = [
            Fact("", None, name, f"{low:.4g} to {high:.4g} {unit}")
            for name, (low, high, unit) in logged.items()
        ]
        section = Section(f"Sensors, {origin}", [Fact("sensors", logged), *facts])
        yield "sensors", section, []


def sensor_ranges(run: Run) -> dict[str, tuple[float, float, str]]:
    """The least and the most that each has read, with its unit."""
    found: dict[str, tuple[float, float, str]] = {}
    for grid in run.grids.values():
        for name, (_, values, unit) in grid.items():
            if name.startswith(SENSED) and not np.isnan(values).all():
                key = name.removeprefix(SENSED)
                low, high, _ = found.get(key, (np.inf, -np.inf, unit))
                found[key] = min(low, np.nanmin(values)), max(high, np.nanmax(values)), unit
    return found


def _over_drive(grid: Grid, origin: str) -> tuple[Section, list[Picture]]:
    """The one factor that best takes the lowest drive's readings to each other drive's."""
    drive_db, readings = grid["drive_db"].values, grid["reading"].values
    usable = (~np.isnan(readings) & (grid["flags"].values & BAD == 0)).all(axis=0)
    lowest, highest = readings[drive_db.argmin()][usable], readings[drive_db.argmax()][usable]
    # Projected on the highest drive's, whose noise is least and is not the lowest one's.
    with np.errstate(invalid="ignore", divide="ignore"):
        gains = np.array([np.vdot(highest, each[usable]) for each in readings])
        gains = gains / np.vdot(highest, lowest)
    gain_db, phase_deg = amplitude_db(gains), np.angle(gains, deg=True)
    facts = [Fact("drive_db", drive_db), Fact("gain_db", gain_db), Fact("phase_deg", phase_deg)]
    facts += [
        Fact("", None, f"at {drive:g} dB", f"{gain:+.2f} dB and {phase:+.1f}°")
        for drive, gain, phase in zip(drive_db, gain_db, phase_deg, strict=True)
    ]
    intro = "How the readings change with the drive, over all pairs. A fall is compression."
    order = np.argsort(drive_db)
    curves = {"gain (dB)": gain_db[order], "phase (°)": phase_deg[order]}
    draw = partial(_curves, drive_db[order], "drive (dB)", curves)
    section = Section(f"Against the lowest drive, {origin}", facts, intro)
    return section, [Picture("drive", f"Gain and phase against the lowest drive ({origin}).", draw)]


def _over_time(grid: Grid, origin: str) -> tuple[Section, list[Picture]]:
    start_s, drift_db = grid["start_s"].values, grid["drift_db"].values
    done = np.flatnonzero(~np.isnan(drift_db))
    later = done[done > 0]
    facts = [
        Fact("drift_db", drift_db[later]),
        Fact("repeats", len(done), "repeats", f"{len(done)} of {len(start_s)}"),
    ]
    listed = later[:: 1 + len(later) // _MOST_LISTED]
    facts += [level("", drift_db[each], f"repeat {each + 1}", _AGAINST_FIRST) for each in listed]
    if bad := (np.flatnonzero(grid["bad_points"].values > 0) + 1).tolist():
        which = format_ports(bad)
        facts.append(Fact("", None, "warning", f"repeat {which} has bad points"))
    curves = {"change (dB)": np.where(done > 0, drift_db[done], np.nan)}
    for name, (_, values, unit) in grid.items():
        if name.startswith(SENSED):
            means = np.ma.masked_invalid(values[done].reshape(len(done), -1)).mean(axis=1)
            curves[f"{name.removeprefix(SENSED)} ({unit})"] = means.filled(np.nan)
    draw = partial(_curves, start_s[done] / 3600, "time (h)", dict(list(curves.items())[:3]))
    caption = f"Each repeat's change since the first, and the sensors' means ({origin})."
    intro = "The campaign was repeated, which shows how the bench and the array drift."
    section = Section(f"Change since the first, {origin}", facts, intro)
    return section, [Picture("repeats", caption, draw)] * bool(len(later))


def _curves(
    x: FloatArray, x_label: str, curves: dict[str, FloatArray], canvas: Canvas = new_figure
) -> Figure:
    figure, panels = canvas(len(curves), 3.0)
    for axes, (label, y) in zip(np.atleast_1d(panels), curves.items(), strict=True):
        axes.plot(x, y, "o-", color=BLUE, markersize=4)
        finish(axes, x_label, label, legend=False)
    return figure
