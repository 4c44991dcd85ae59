"""The coupling campaign: each element transmits alone while every port is read."""

from __future__ import annotations

import difflib
from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.calibration.standards import remove_port_errors
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.records import Campaign, Run
from rfsoc_star.array.types import BoolArray
from rfsoc_star.drivers.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.measure.plan import pairs_to_read
from rfsoc_star.measure.planes import Deembedding
from rfsoc_star.measure.reflections import measure_scan, measure_standards
from rfsoc_star.progress import progress_bar
from rfsoc_star.store.files import PathLike, prove_writable
from rfsoc_star.store.runfile import read_run, refuse_overwrite, write_run
from rfsoc_star.units import port_index


def measure_coupling(
    bench: Bench,
    out: PathLike | None = None,
    *,
    standards: int = 0,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """Measure the pairs, frequencies and scan reflections that the bench file asks for.

    With `out`, the run is saved there, also when an error or Ctrl-C ends the campaign early.
    `resume` then measures only what that file lacks. `standards` is how many sets of open, short
    and load are to hand; with any, the operator is asked to fit them first.
    """
    return run_campaign(bench, out, pairs_to_read(bench), standards, resume, overwrite, progress)


def campaign_for(
    bench: Bench,
    rx: tuple[int, ...],
    tx: tuple[int, ...],
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """A campaign that can steer these ports, whatever tier the bench file names."""
    Deembedding(bench)  # refuse now, not after the campaign, if the paths are not known
    needed = np.zeros((bench.geometry.n_ports,) * 2, dtype=bool)
    needed[np.ix_(port_index(rx), port_index(tx))] = True
    return run_campaign(bench, out, pairs_to_read(bench, needed), 0, False, overwrite, progress)


def run_campaign(
    bench: Bench,
    out: PathLike | None,
    pairs: BoolArray,
    standards: int,
    resume: bool,
    overwrite: bool,
    progress: bool,
) -> Run:
    deembedding = Deembedding(bench) if bench.paths else None
    run, campaign = _reopen(bench, out) if resume else _start(bench, out, overwrite)

    def planes() -> tuple[Coupling, Coupling]:
        readings = campaign.coupling
        if run.standards is not None:
            readings = remove_port_errors(readings, run.standards)
        return deembedding.apply(readings) if deembedding else readings, readings

    try:
        if standards and run.standards is None:
            read = measure_standards(bench, standards, progress)
            remove_port_errors(campaign.coupling, read)  # refuses standards that read alike
            run = replace(run, standards=read)
        _fill(bench, campaign, pairs, progress)
        if bench.config.beams_deg and run.scan is None:
            run = replace(run, scan=measure_scan(bench, *planes(), progress))
    finally:
        run = replace(run, coupling=planes()[0], campaign=campaign, paths=bench.paths)
        if out is not None and (campaign.coupling.mask.any() or run.standards is not None):
            write_run(out, run, overwrite=True)
    return run


def _fill(bench: Bench, campaign: Campaign, pairs: BoolArray, progress: bool) -> None:
    """Frequency is the outer loop, because a retune costs a new reference."""
    missing = pairs & np.isnan(campaign.raw)
    todo = np.argwhere(missing.any(axis=1))
    code_zero = np.zeros(1, int)
    with progress_bar(len(todo), "measuring", "element", progress) as bar:
        for point, source in todo:
            rows = np.flatnonzero(missing[point, :, source])
            bench.ensure_tuned(float(campaign.freq_hz[point]))
            bench.apply([source + 1], code_zero, code_zero)
            reading = bench.measure(rows + 1, bench.config.averages)
            # `raw` goes last: it marks the column as measured.
            for name in ("reference", "background", "sigma", "dsa_db", "raw"):
                getattr(campaign, name)[point, rows, source] = getattr(reading, name)
            bar.update()


def _start(bench: Bench, out: PathLike | None, overwrite: bool) -> tuple[Run, Campaign]:
    if out is not None:
        if not overwrite:
            refuse_overwrite(out)
        prove_writable(out)
    campaign = Campaign.empty(np.array(bench.config.sweep_hz), bench.geometry.n_ports)
    run = Run(
        coupling=campaign.coupling,
        origin=bench.origin,
        geometry=bench.geometry,
        bench=bench.config.text,
        instruments={"board": bench.identity},
        seed=bench.seed,
        command="measure",
    )
    return run, campaign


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
