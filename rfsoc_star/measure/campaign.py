"""The coupling campaign: each element transmits alone while every port is read."""

from __future__ import annotations

import difflib
from dataclasses import replace

import numpy as np

from rfsoc_star.array.records import Campaign, Run
from rfsoc_star.drivers.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.measure.planes import Deembedding
from rfsoc_star.progress import progress_bar
from rfsoc_star.store.files import PathLike, prove_writable
from rfsoc_star.store.runfile import read_run, refuse_overwrite, write_run
from rfsoc_star.units import port_index


def measure_coupling(
    bench: Bench,
    out: PathLike | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """Measure every pair of ports that the bench can reach, at each of its frequencies.

    With `out`, the run is saved there, also when an error or Ctrl-C ends the campaign early.
    `resume` then measures only what that file lacks.
    """
    config = bench.config
    deembedding = Deembedding(bench) if bench.paths else None
    if resume:
        run, campaign = _reopen(bench, out)
    else:
        campaign = Campaign.empty(np.array(config.sweep_hz), bench.geometry.n_ports)
        run = Run(
            coupling=campaign.coupling,
            origin=bench.origin,
            geometry=bench.geometry,
            bench=config.text,
            instruments={"board": bench.identity},
            seed=bench.seed,
            command="measure",
        )
        if out is not None:
            if not overwrite:
                refuse_overwrite(out)
            prove_writable(out)

    try:
        _fill(bench, campaign, progress)
    finally:
        coupling = deembedding.apply(campaign.coupling) if deembedding else campaign.coupling
        run = replace(run, coupling=coupling, campaign=campaign, paths=bench.paths)
        if out is not None and campaign.coupling.mask.any():
            write_run(out, run, overwrite=True)
    return run


def _fill(bench: Bench, campaign: Campaign, progress: bool) -> None:
    """Frequency is the outer loop, because a retune costs a new reference."""
    receivers = sorted(bench.switches.ports)
    rows = port_index(receivers)
    todo = [
        (point, port)
        for point in range(len(campaign.freq_hz))
        for port in bench.config.fed_ports
        if np.isnan(campaign.raw[point, rows, port - 1]).any()
    ]
    code_zero = np.zeros(1, int)
    with progress_bar(len(todo), "measuring", "element", progress) as bar:
        for point, port in todo:
            if bench.freq_hz != campaign.freq_hz[point]:
                bench.tune(float(campaign.freq_hz[point]))
            bench.apply([port], code_zero, code_zero)
            reading = bench.measure(receivers, bench.config.averages)
            # `raw` goes last: it marks the column as measured.
            for name in ("reference", "background", "sigma", "dsa_db", "raw"):
                getattr(campaign, name)[point, rows, port - 1] = getattr(reading, name)
            bar.update()


def _reopen(bench: Bench, out: PathLike | None) -> tuple[Run, Campaign]:
    if out is None:
        raise InputError("resuming needs the run file to resume")
    run = read_run(out)
    if run.campaign is None:
        raise InputError(f"{out} holds no campaign to resume")
    changes = difflib.unified_diff(run.bench.splitlines(), bench.config.text.splitlines(), n=0)
    if lines := [line for line in list(changes)[2:] if line[0] in "+-"]:
        raise InputError(
            f"the bench file has changed since {out} was started: {'; '.join(lines[:4])}"
        )
    if (run.seed, run.coupling.n_ports) != (bench.seed, bench.geometry.n_ports):
        raise InputError(
            f"{out} was started on another bench: {', '.join(run.instruments.values())}"
        )
    return run, run.campaign
