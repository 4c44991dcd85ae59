"""The coupling campaign: each element transmits alone while the ports are read."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.algorithms.calibration.standards import remove_port_errors
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.paths import Paths
from rfsoc_star.array.types import BoolArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.stored import lasting_lines
from rfsoc_star.errors import InputError, StarError
from rfsoc_star.measure.diagnosis import find_non_passivity
from rfsoc_star.measure.levels import element_dbm
from rfsoc_star.measure.plan import pairs_to_read, usable_bands
from rfsoc_star.measure.planes import Deembedding, require_steering
from rfsoc_star.measure.probe import measure_probe
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.measure.reflections import measure_scan, measure_standards, require_reflections
from rfsoc_star.measure.saturation import loudest_reading
from rfsoc_star.measure.sweep import Sweep
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.campaign import LOW_SNR, Campaign
from rfsoc_star.store.runs.file import read_run, refuse_overwrite
from rfsoc_star.store.runs.lock import writing
from rfsoc_star.store.runs.run import Run, dropped_from
from rfsoc_star.store.runs.unfinished import Unfinished
from rfsoc_star.units import port_index


def measure_coupling(
    bench: Bench,
    out: PathLike | None = None,
    *,
    standards: int = 0,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    on_saved: Callable[[int], None] | None = None,
) -> Run:
    """Run a campaign: each element transmits alone while the ports are read.

    The bench file says which pairs and frequencies, and whether to read scan reflections and a
    probe antenna afterwards.

    Parameters
    ----------
    bench
        An open bench.
    out
        The run file (.h5). Points are on disk within seconds, whatever ends the campaign.
    standards
        How many sets of open, short and load are to hand. With any, the operator is first asked to
        fit them, and circulator leakage and source mismatch are removed.
    resume
        Measure only what `out` lacks.
    overwrite
        Replace `out` if it exists.
    progress
        Whether to draw a progress bar.
    on_saved
        Called with the number of points that are safe on disk, each time it grows.

    Returns
    -------
    The run. Its coupling is at the antenna ports if the bench's paths are known, and otherwise at
    the bench plane, with the cables still in it.

    Raises
    ------
    HardwareError
        A fault outlasted the retries, or the wiring is not as the file says. RF is off, and what
        was measured is in `out`.
    """
    pairs = pairs_to_read(bench.config, bench.wiring, bench.geometry)
    if standards:
        require_reflections(bench)
    return measure_pairs(bench, pairs, out, resume, overwrite, progress, standards, on_saved)


def measure_pairs(
    bench: Bench,
    pairs: BoolArray,
    out: PathLike | None,
    resume: bool,
    overwrite: bool,
    progress: bool,
    standards: int = 0,
    on_saved: Callable[[int], None] | None = None,
    job: Unfinished | None = None,
) -> Run:
    """`job` is that of a loop which is to follow, and is saved from the start."""
    with writing(out):
        run = _starting_point(bench, out, resume, overwrite)
        recorder = Recorder(replace(run, unfinished=job or run.unfinished), out, on_saved)
        return _run(bench, recorder, pairs, standards, progress)


def campaign_for(
    bench: Bench,
    rx: tuple[int, ...],
    tx: tuple[int, ...],
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """A campaign that can steer these ports, whatever tier the bench file names."""
    return measure_pairs(bench, pairs_to_steer(bench, rx, tx), out, False, overwrite, progress)


def pairs_to_steer(bench: Bench, rx: tuple[int, ...], tx: tuple[int, ...]) -> BoolArray:
    require_steering(bench)
    Deembedding(bench).require_channels(tx)
    needed = np.zeros((bench.geometry.n_ports,) * 2, dtype=bool)
    needed[np.ix_(port_index(rx), port_index(tx))] = True
    return pairs_to_read(bench.config, bench.wiring, bench.geometry, needed)


def measure_repeats(bench: Bench, out: Path, **options: Any) -> list[Path]:
    """The bench file's repeats, on its schedule, as ``run.h5``, ``run.2.h5`` and so on."""
    config = bench.config.campaign
    paths = [out, *(out.with_suffix(f".{n}{out.suffix}") for n in range(2, config.repeats + 1))]
    if not (options.get("resume") or options.get("overwrite")):
        for path in paths:
            refuse_overwrite(path)
    due_s, pairs = bench.monotonic(), pairs_to_read(bench.config, bench.wiring, bench.geometry)
    for path in paths:
        done_before = (
            options.get("resume") and path.exists() and _is_done(bench, read_run(path), pairs)
        )
        if not done_before:
            bench.sleep(max(due_s - bench.monotonic(), 0))
            due_s = bench.monotonic() + config.every_s
            measure_coupling(bench, path, **options)
        options["standards"] = 0  # nobody is there to fit them later
    return paths


def _is_done(bench: Bench, run: Run, pairs: BoolArray) -> bool:
    """By the data, whatever the file says of itself."""
    if not (run.complete and run.campaign and run.campaign.raw.shape[1:] == pairs.shape):
        return False
    bands = usable_bands(bench.parts.reader, run.campaign.freq_hz.tolist())[0]
    return not any(np.isnan(run.campaign.raw[band][:, pairs]).any() for band in bands)


def _run(bench: Bench, recorder: Recorder, pairs: BoolArray, standards: int, progress: bool) -> Run:
    deembedding = Deembedding(bench)

    def planes(run: Run) -> tuple[Coupling, Coupling]:
        assert run.campaign
        readings = run.campaign.coupling
        if run.standards is not None:
            readings = remove_port_errors(readings, run.standards)
        return deembedding.apply(readings), readings

    def finish(**parts: Any) -> Run:
        run = recorder.gathered()
        run = replace(run, coupling=planes(run)[0], **parts)
        run = replace(run, complete=_is_done(bench, run, pairs))
        recorder.finish(run)
        return run

    try:
        if standards and recorder.run.standards is None:
            run = replace(
                recorder.gathered(), standards=measure_standards(bench, pairs, standards, progress)
            )
            planes(run)  # refuses standards that read alike
            recorder.restart(run)
        Sweep(bench, recorder, pairs).run(progress)
        parts = _after_the_sweep(bench, recorder, planes, progress)
    except BaseException as error:
        # The journal already holds the points, so a failure here must not hide the first.
        with suppress(StarError):
            recorder.log(f"stopped: {error or type(error).__name__}")
            finish()
        raise
    return finish(**parts)


def _after_the_sweep(
    bench: Bench,
    recorder: Recorder,
    planes: Callable[[Run], tuple[Coupling, Coupling]],
    progress: bool,
) -> dict[str, Any]:
    run = recorder.gathered()
    assert run.campaign
    coupling, readings = planes(run)
    if not bench.wiring.knows_phase:
        recorder.log("with no reference path, only the magnitudes mean anything", warn=True)
    elif bench.wiring.two_way and coupling.plane == "bench":
        recorder.log(
            "the switch paths are still in the readings; survey them as [paths]", warn=True
        )
    for finding in find_non_passivity(coupling):
        recorder.log(finding, warn=True)
    if faint := int((run.campaign.flags & LOW_SNR > 0).sum()):
        recorder.log(
            f"{faint} points are flagged for low SNR", warn=bench.config.campaign.snr_db is not None
        )
    parts: dict[str, Any] = {"complete": True}
    if bench.config.campaign.beams_deg and run.scan is None:
        parts["scan"] = measure_scan(bench, coupling, readings, progress)
    if bench.config.probe and run.probe is None:
        parts["probe"] = measure_probe(bench, bench.config.probe, progress)
    if (
        "element_dbm" not in run.levels
        and (dbm := element_dbm(bench, coupling, readings)) is not None
    ):
        parts["levels"] = {"element_dbm": dbm}
    if loudest := loudest_reading(
        bench, coupling, parts.get("scan"), parts.get("levels", run.levels)
    ):
        recorder.log(loudest)
    recorder.log("finished")
    return parts


def _starting_point(bench: Bench, out: PathLike | None, resume: bool, overwrite: bool) -> Run:
    Deembedding(bench)  # a gap in the paths file shows before anything is written
    if bench.paths:  # and so does a power sensor that is switched off
        bench.instrument_for("sensor", "generator")
    if (probe := bench.config.probe) and probe.meter:
        if not bench.parts.reader.abilities.steady_tone:
            raise InputError(
                "probe.meter needs a steady tone, which this bench's reader cannot hold; leave "
                "it out, and the reader itself reads the probe"
            )
        bench.instrument(probe.meter)
    if resume and out is None:
        raise InputError("resuming needs the run file to resume")
    if out is not None and resume and Path(out).exists():
        return _reopen(bench, out)
    if out is not None and not overwrite:
        refuse_overwrite(out)
    campaign = Campaign.empty(np.array(bench.config.campaign.sweep_hz), bench.geometry.n_ports)
    return Run(
        coupling=Coupling(campaign.freq_hz, campaign.raw, plane="bench"),
        origin=bench.origin,
        geometry=bench.geometry,
        campaign=campaign,
        paths=bench.paths,
        beamformer=bench.codes,
        bench=bench.config.text,
        instruments=bench.identities,
        seed=bench.config.seed,
        command="measure",
        complete=False,
    )


def _reopen(bench: Bench, out: PathLike) -> Run:
    run = read_run(out)
    if run.campaign is None or run.geometry is None:
        raise InputError(f"{out} holds no campaign to resume")
    differences = difflib.unified_diff(
        lasting_lines(run.bench), lasting_lines(bench.config.text), n=0
    )
    changes = [line for line in list(differences)[2:] if line[0] in "+-"]
    for name in sorted(run.instruments.keys() & bench.identities.keys()):
        if (then := run.instruments[name]) != (now := bench.identities[name]):
            changes.append(f"{name} was {then} and is {now}")
    measured_with = bench.config.measure_with
    if measured_with and measured_with not in run.instruments:
        changes.append(f"{measured_with} did not measure it")
    if not np.array_equal(run.geometry.positions_m, bench.geometry.positions_m):
        changes.append("the positions differ")
    # These readings are divided by their paths as they are taken, so two surveys would be mixed.
    if bench.wiring.two_way and not _same_survey(run.paths, bench.paths):
        changes.append("the survey of its paths differs")
    if changes:
        raise InputError(f"the bench has changed since {out} was started: {'; '.join(changes[:4])}")
    if not run.complete:  # its coupling is about to change
        before, run = run, run.with_coupling(run.coupling)
        if dropped := dropped_from(before, run):
            warnings.warn(f"{out} is resumed. {dropped}", stacklevel=4)
    return replace(run, paths=bench.paths, beamformer=bench.codes, complete=False)


def _same_survey(then: Paths | None, now: Paths | None) -> bool:
    old, new = (paths.measured if paths else {} for paths in (then, now))
    return old.keys() == new.keys() and all(
        np.array_equal(a, b) for name in old for a, b in zip(old[name], new[name], strict=True)
    )
