"""The HDF5 run file. docs/reference/run-file.md is the contract."""

from __future__ import annotations

import io
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rfsoc_star.algorithms.star.design import Codebook, Tradeoff
from rfsoc_star.array.coupling import PLANES, Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.paths import Paths
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, replacing
from rfsoc_star.store.runs.design_groups import read_designs, write_designs
from rfsoc_star.store.runs.hdf5 import get, open_untrusted, put
from rfsoc_star.store.runs.journal import with_journal
from rfsoc_star.store.runs.lock import writing
from rfsoc_star.store.runs.loop_group import read_loop, write_loop
from rfsoc_star.store.runs.result_groups import RECORDS
from rfsoc_star.store.runs.run import Campaign, Run

FORMAT = "rfsoc_star run"
FORMAT_VERSION = 1
_MATRIX = "freq rx_port tx_port"
_TEXTS = ("origin", "command", "software", "created")
_CAMPAIGN = ("raw", "reference", "background", "sigma", "dsa_db", "flags")


def refuse_overwrite(path: PathLike) -> None:
    if Path(path).exists():
        advice = "choose another name"
        with suppress(InputError):
            if not read_run(path).complete:
                advice = "its campaign was cut short, so finish it with `measure --resume`"
        raise InputError(f"{path} exists; {advice}, or replace it with --force (overwrite=True)")


def write_run(path: PathLike, run: Run, *, overwrite: bool = False) -> None:
    """Write a run whole. Whatever goes wrong, an earlier file of that name is left as it was."""
    with writing(path):
        if not overwrite:
            refuse_overwrite(path)
        write_with_journal(path, run, "")


def write_with_journal(path: PathLike, run: Run, token: str) -> None:
    """`token` names the journal whose points belong to this file, if there is to be one."""
    # Built in memory, because HDF5 does not recover from a write that fails on a full disk.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        _write(file, run)
        if token:
            file.attrs["journal"] = token
    with replacing(path) as scratch:
        scratch.write_bytes(image.getbuffer())


def read_run(path: PathLike) -> Run:
    """Read a run file of this or any earlier release, also while its campaign is running."""
    while True:
        run, token = _read_checked(path)
        merged = with_journal(run, path, token) if token else run
        # The campaign may have finished, and taken its journal away, between the two reads.
        if not token or merged is not run or _read_checked(path)[1] == token:
            return merged


def _read_checked(path: PathLike) -> tuple[Run, str]:
    with open_untrusted(path) as file:
        if file.attrs.get("format") != FORMAT:
            raise InputError("it is HDF5, but not a run file")
        if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"its format version is {version}, newer than the {FORMAT_VERSION} that this "
                "release reads; upgrade rfsoc_star"
            )
        run = _read(file)
        if run.campaign and run.complete and not _is_whole(run.campaign):
            run = replace(run, complete=False)
        return run, str(file.attrs.get("journal", ""))


def _is_whole(campaign: Campaign) -> bool:
    """A finished campaign has the same pairs at every frequency that it did not leave out."""
    counts = (~np.isnan(campaign.raw)).sum(axis=(1, 2))
    return len(set(counts.tolist()) - {0}) == 1


def _write(file: h5py.File, run: Run) -> None:
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
    file.attrs.update({name: getattr(run, name) for name in _TEXTS})
    if run.seed is not None:
        file.attrs["seed"] = run.seed
    file.attrs["complete"] = np.uint8(run.complete)
    put(file, "bench", run.bench)
    put(file, "log", np.array(run.log, dtype=str), "line")
    file.create_group("levels").attrs.update(run.levels)
    file.create_group("instruments").attrs.update(run.instruments)
    _write_coupling(file.create_group("coupling"), run.coupling)
    if run.geometry is not None:
        put(file, "positions_m", run.geometry.positions_m, "port xyz")
    if run.campaign is not None:
        group = file.create_group("campaign")
        _write_coupling(group, run.campaign.coupling)
        for name in set(_CAMPAIGN) - set(group):
            put(group, name, getattr(run.campaign, name), _MATRIX)
    for name, (freq_hz, values) in run.paths.measured.items() if run.paths else ():
        put(file, f"paths/{name}/freq_hz", freq_hz, "freq")
        put(file, f"paths/{name}/transmission", values, "freq")
    for name, designs in (
        ("design", run.design and [run.design]),
        ("codebook", run.codebook and run.codebook.designs),
        ("tradeoff", run.tradeoff),
    ):
        if designs:
            write_designs(file.create_group(name), designs)
    if run.standards is not None:
        put(file, "standards", run.standards, "freq open_short_load port")
    for name, layout in RECORDS.items():
        if (record := getattr(run, name)) is not None:
            layout.write(file.create_group(name), record)
    if run.loop is not None:
        write_loop(file.create_group("loop"), run.loop)


def _write_coupling(group: h5py.Group, coupling: Coupling) -> None:
    group.attrs.update(plane=coupling.plane, plane_description=PLANES[coupling.plane])
    put(group, "freq_hz", coupling.freq_hz, "freq")
    put(group, "port", np.arange(1, coupling.n_ports + 1), "port")
    put(group, "s", coupling.s, _MATRIX)
    put(group, "mask", coupling.mask.astype(np.uint8), _MATRIX)
    put(group, "z0_ohm", coupling.z0_ohm, "freq port")
    if np.imag(coupling.z0_ohm).any():
        put(group, "waves", coupling.waves)
    if coupling.sigma is not None:
        put(group, "sigma", coupling.sigma, _MATRIX)
    for name in ("channels", "leakage"):
        if (values := getattr(coupling, name)) is not None:
            put(group, name, values, "freq port")


def _read(file: h5py.File) -> Run:
    group = file["coupling"]
    coupling = Coupling(
        group["freq_hz"][()],
        np.where(group["mask"][()], group["s"][()], np.nan),
        plane=group.attrs["plane"],
        z0_ohm=group["z0_ohm"][()],
        waves=get(group, "waves") or "traveling",
        sigma=get(group, "sigma"),
        channels=get(group, "channels"),
        leakage=get(group, "leakage"),
    )
    campaign = None
    if "campaign" in file:
        campaign = Campaign(
            **{name: file["campaign"][name][()] for name in ("freq_hz", *_CAMPAIGN)}
        )
    paths = {
        name: (path["freq_hz"][()], path["transmission"][()])
        for name, path in file.get("paths", {}).items()
    }
    parts = {name: layout.read(file[name]) for name, layout in RECORDS.items() if name in file}
    parts |= {name: str(file.attrs[name]) for name in _TEXTS}
    geometry = Geometry(file["positions_m"][()]) if "positions_m" in file else None

    def placed(result: Any) -> Any:
        """The positions are stored once, and each result draws itself with them."""
        return replace(result, geometry=geometry)

    for name, gather in (("design", itemgetter(0)), ("codebook", Codebook), ("tradeoff", Tradeoff)):
        if name in file:
            parts[name] = gather(tuple(map(placed, read_designs(file[name]))))
    parts |= {name: placed(parts[name]) for name in ("alstar", "calibration") if name in parts}
    if split := parts.get("partition"):
        designs = {name: placed(getattr(split, name)) for name in RECORDS["partition"].nested}
        parts["partition"] = replace(split, **designs)
    return Run(
        coupling=coupling,
        geometry=geometry,
        campaign=campaign,
        standards=get(file, "standards"),
        paths=Paths(paths) if paths else None,
        loop=replace(read_loop(file["loop"]), origin=parts["origin"]) if "loop" in file else None,
        bench=file["bench"].asstr()[()],
        complete=bool(file.attrs["complete"]),
        log=tuple(get(file, "log").tolist()),
        levels={name: float(dbm) for name, dbm in file["levels"].attrs.items()},
        instruments=dict(file["instruments"].attrs),
        seed=int(file.attrs["seed"]) if "seed" in file.attrs else None,
        **parts,
    )
