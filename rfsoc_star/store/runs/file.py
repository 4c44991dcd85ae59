"""The HDF5 run file. docs/reference/run-file.md is the contract."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rfsoc_star.algorithms.calibration.channels import with_receive_channels
from rfsoc_star.array.codes import StateError, StateTable
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.paths import Paths
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, is_path
from rfsoc_star.store.runs import additions, hdf5
from rfsoc_star.store.runs.campaign import CAMPAIGN, COUPLING
from rfsoc_star.store.runs.journal import with_journal
from rfsoc_star.store.runs.layout import ByName, Grids, Layout
from rfsoc_star.store.runs.lock import storing, writing
from rfsoc_star.store.runs.run import KINDS, BeamformerCodes, Run, grid_of, shortfall
from rfsoc_star.store.runs.star_layouts import QUANTIZER
from rfsoc_star.store.runs.unfinished import UNFINISHED

FORMAT = "rfsoc_star run"
FORMAT_VERSION = 1

RunLike = Run | PathLike
"""A run, or its file."""

_PATH = Layout(
    lambda freq_hz, transmission: (freq_hz, transmission),
    {"freq": "freq_hz transmission"},
    fields=lambda path: {"freq_hz": path[0], "transmission": path[1]},
)
_BEAMFORMER = Layout(
    BeamformerCodes,
    groups={
        "quantizer": QUANTIZER,
        "error": Layout(StateError, {"": "gain_db phase_deg"}),
        "states": Layout(StateTable, {"tx": "ports", "tx phase_code atten_code": "weights"}),
    },
)
_RUN = Layout(
    dict,
    {
        "": "bench",
        "line": "log",
        "port xyz": "positions_m",
        "freq open_short_load port": "standards",
    },
    {
        "levels": ByName(Real),
        "instruments": ByName(str),
        "coupling": COUPLING,
        "campaign": CAMPAIGN,
        "grids": Grids(),
        "paths": ByName(_PATH),
        "beamformer": _BEAMFORMER,
        "unfinished": UNFINISHED,
        **{name: kind.layout for name, kind in KINDS.items()},
    },
    "format format_version journal origin command software created seed complete result_order",
    fields=dict,
    derived="format format_version journal",
)


def refuse_overwrite(path: PathLike) -> None:
    if Path(path).exists():
        advice = "choose another name"
        with suppress(InputError):
            if job := (run := read_run(path)).unfinished:
                advice = f"it was cut short, so finish it with `{job.command} --resume`"
            elif not run.complete:
                advice = f"its campaign {shortfall(run)}, so finish it with `measure --resume`"
        raise InputError(f"{path} exists; {advice}, or replace it with --force (overwrite=True)")


def write_run(path: PathLike, run: Run, *, overwrite: bool = False) -> None:
    """Write a run as an HDF5 file. Whatever goes wrong, an earlier file of that name stays whole.

    Groups, datasets and attributes that you added to the run's file are kept.

    Parameters
    ----------
    path : str or path-like
        The file to write, usually ending in ``.h5``.
    run : Run
        What to store.
    overwrite : bool
        Replace the file if it exists.

    Raises
    ------
    InputError
        If the file exists, is being written by another process, or cannot be written.
    """
    with writing(path):
        if not overwrite:
            refuse_overwrite(path)
        write_with_journal(path, run, "")


def write_with_journal(path: PathLike, run: Run, token: str) -> None:
    """`token` names the journal whose points belong to this file, if there is to be one."""
    fields = vars(run) | {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "journal": token or None,
        "complete": np.uint8(run.complete),
        "result_order": " ".join(run.history) or None,
        "log": np.array(run.log, dtype=str),
        "positions_m": run.geometry and run.geometry.positions_m,
        "grids": run.grids or None,
        "paths": run.paths and run.paths.measured,
        **{name: run.results.get(name) for name in KINDS},
    }
    added = _added_since(path, run)
    grids = (grid_of(run, name) for name in {"campaign", *run.grids})
    measured = sum(each.values.nbytes for grid in grids for each in grid.values())
    with storing(path) as scratch, hdf5.creating(scratch, 2 * measured) as file:
        hdf5.write(file, _RUN, fields)
        additions.restore(file, added, run.additions)


def _added_since(path: PathLike, run: Run) -> bytes:
    """A user may add to the file while its run is held in memory, as in a notebook."""
    with suppress(InputError), hdf5.open_untrusted(path) as file:
        if file.attrs.get("created") == run.created:
            return additions.extract(file, _layout_in(file))
    return b""


def read_run(path: PathLike) -> Run:
    """Read a run file of this or any earlier release, even while it is being measured.

    It only reads data: no driver is loaded, and nothing is contacted.

    Parameters
    ----------
    path : str or path-like
        The run file.

    Returns
    -------
    Run
        With every point and step that was saved. `Run.complete` says whether the campaign finished.

    Raises
    ------
    InputError
        If the file is damaged, is not a run file, or is from a newer release.
    """
    while True:
        run, token = _read_checked(path)
        merged = with_journal(run, path, token) if token else run
        # The writer may have finished, or begun another journal, between the two reads.
        if not token or merged is not run or _read_checked(path)[1] == token:
            return merged


def as_run(source: RunLike) -> Run:
    if isinstance(source, Run):
        return source
    if not is_path(source):
        raise InputError(f"expected a Run or a run file's name, not a {type(source).__name__}")
    return read_run(source)


def _read_checked(path: PathLike) -> tuple[Run, str]:
    with hdf5.open_untrusted(path) as file:
        if file.attrs.get("format") != FORMAT:
            raise InputError("it is HDF5, but not a run file")
        if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"its format version is {version}, newer than the {FORMAT_VERSION} that this "
                "release reads; upgrade rfsoc_star"
            )
        return _read(file), str(file.attrs.get("journal", ""))


def _layout_in(file: h5py.File) -> Layout:
    """Less any name that a user took for a group of their own, before a later release took it."""
    written = str(file.attrs.get("result_order", "")).split()
    later: dict[str, Layout | Grids]
    later = {"beamformer": _BEAMFORMER, "unfinished": UNFINISHED, "grids": Grids()}
    later |= {name: kind.layout for name, kind in KINDS.items()}
    taken = [
        n for n, each in later.items() if not (n in written or hdf5.is_laid_out(file, n, each))
    ]
    return replace(_RUN, groups={n: each for n, each in _RUN.groups.items() if n not in taken})


def _read(file: h5py.File) -> Run:
    layout = _layout_in(file)
    conditions = {name: each for name, each in layout.groups.items() if name not in KINDS}
    parts: dict[str, Any] = hdf5.read(file, replace(layout, groups=conditions), {})
    positions_m, paths = parts.pop("positions_m", None), parts.pop("paths", None)
    campaign = parts.get("campaign")
    parts |= {
        "geometry": None if positions_m is None else Geometry(positions_m),
        "paths": Paths(paths) if paths else None,
        "levels": {name: float(level) for name, level in parts["levels"].items()},
        "complete": bool(parts["complete"]) and (campaign is None or campaign.is_whole),
        "history": tuple(str(parts.pop("result_order", "")).split()),
        "additions": additions.extract(file, layout),
    }
    if campaign and parts["coupling"].receive_channels is None:  # older files lack them
        parts["coupling"] = with_receive_channels(parts["coupling"], campaign.coupling)
    for name, kind in KINDS.items():
        if name in layout.groups and (group := hdf5.member(file, name)) is not None:
            parts[name] = hdf5.read(group, kind.layout, parts)
    return Run(**parts)
