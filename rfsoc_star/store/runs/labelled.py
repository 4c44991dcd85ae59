"""A run's measurements as one labelled grid, and that as xarray, pandas and scikit-rf have it."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from rfsoc_star.array.grid import Grid, Variable, coordinates
from rfsoc_star.errors import InputError
from rfsoc_star.store.runs.campaign import BAD, PAIR_AXES
from rfsoc_star.store.runs.layout import unit_of

if TYPE_CHECKING:
    from rfsoc_star.store.runs.run import Run

SENSED = "sensor_"
"""Begins the name of each quantity that a sensor logged."""
_ANGLES = ("theta_deg", "phi_deg")
_OF_A_BEAM = ("reflection", "phase_codes", "atten_codes", *_ANGLES)


def measurements(run: Run) -> Grid:
    """Of the run's own campaign, without its repeats: over every drive, and with its beams."""
    coupling, ports = run.coupling, np.arange(1, run.coupling.n_ports + 1)
    grid = coordinates(freq_hz=coupling.freq_hz, rx_port=ports, tx_port=ports)
    grid["s"] = Variable(PAIR_AXES, coupling.s)
    if coupling.sigma is not None:
        grid["s_sigma"] = Variable(PAIR_AXES, coupling.sigma)
    if not (run.campaign and run.campaign.raw.shape == coupling.s.shape):
        return grid
    read = run.campaign.coupling.s
    if drives := run.grids.get("drive"):
        with np.errstate(invalid="ignore", divide="ignore"):
            to_the_antennas = coupling.s / read
        grid |= drives
        axes, reading, _ = drives["reading"]
        grid["flags"] = Variable(axes, drives["flags"].values | run.campaign.flags & BAD)
        grid["s"] = Variable(axes, reading * to_the_antennas)
        grid["s_sigma"] = Variable(axes, grid.pop("sigma").values * np.abs(to_the_antennas))
    else:
        grid |= run.grids.get("campaign", {})
        grid |= {"reading": Variable(PAIR_AXES, read), "flags": run.campaign.grid["flags"]}
    for name, each in _beams(run).items():
        grid[name if each.axes == (name,) or name in _OF_A_BEAM else f"beam_{name}"] = each
    return grid


def _beams(run: Run) -> Grid:
    """A file of an earlier release has only the result."""
    if "scan" in run.grids or not (scan := run.scan):
        return run.grids.get("scan", {})
    ports, axes = np.arange(1, run.coupling.n_ports + 1), ("freq_hz", "beam", "port")
    grid = coordinates(beam=np.arange(1, len(scan.beams_deg) + 1), port=ports)
    grid |= {n: Variable(("beam",), v) for n, v in zip(_ANGLES, scan.beams_deg.T, strict=True)}
    return grid | {name: Variable(axes, getattr(scan, name)) for name in ("reading", "reflection")}


def is_coordinate(name: str, variable: Variable) -> bool:
    return variable.axes == (name,) or name in _ANGLES


def _chosen(run: Run, name: str | None) -> Grid:
    if name is None and "s" in run.grids.get("repeats", {}):
        name = "repeats"
    if name is None and not run.has_coupling and len(run.grids) == 1:
        (name,) = run.grids
    if name in (None, "campaign"):
        return measurements(run)
    if name not in run.grids:
        raise InputError(f"this run has no {name}; it has {', '.join({'campaign', *run.grids})}")
    return run.grids[name]


def as_xarray(run: Run, name: str | None) -> Any:
    xarray = _library("xarray")
    found: dict[bool, dict[str, Any]] = {True: {}, False: {}}
    for each, variable in _chosen(run, name).items():
        unit = variable.unit or unit_of(each) or "1"
        found[is_coordinate(each, variable)][each] = *variable[:2], {"units": unit}
    facts = {"origin": run.origin, "created": run.created, "plane": run.coupling.plane}
    return xarray.Dataset(found[False], found[True], facts)


def as_pandas(run: Run, variable: str | None, name: str | None) -> Any:
    pandas, grid = _library("pandas"), _chosen(run, name)
    values = [each for each in grid if not is_coordinate(each, grid[each])]
    if (variable := variable or values[0]) not in grid:
        raise InputError(f"there is no variable {variable}; there are {', '.join(values)}")
    axes, main, _ = grid[variable]
    columns = {}
    for each in dict.fromkeys([*axes, variable, *grid]):
        if set(own := grid[each].axes) <= set(axes):
            ordered = grid[each].values.transpose([own.index(a) for a in axes if a in own])
            shape = [
                size if axis in own else 1 for axis, size in zip(axes, main.shape, strict=True)
            ]
            columns[each] = np.broadcast_to(ordered.reshape(shape), main.shape)[main == main]
    return pandas.DataFrame(columns)


def as_network(run: Run) -> Any:
    skrf, coupling = _library("skrf"), run.coupling
    frequency = skrf.Frequency.from_f(coupling.freq_hz, unit="Hz")
    return skrf.Network(
        frequency=frequency, s=coupling.s.copy(), z0=coupling.z0_ohm.copy(), s_def=coupling.waves
    )


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f'that needs {name}; run: pip install "rfsoc-star[{name}]"') from None
