"""``rfsoc-star calibrate``."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.cli import calibration_options, options, specs
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import Parsed, flag, option
from rfsoc_star.errors import InputError
from rfsoc_star.store.formats.probe import read_probe
from rfsoc_star.store.runs.run import Run
from rfsoc_star.view.results.calibration import describe_calibration


def _numbers(text: str, example: str) -> tuple[float, ...]:
    with suppress(ValueError):
        if text.count(",") == example.count(","):
            return tuple(map(float, text.split(",")))
    raise InputError(f"{text!r} is not {example.count(',') + 1} numbers such as {example}")


def _probe(run: Run, freq_hz: float, given: dict[str, Any]) -> ProbeReadings | None:
    """The readings in a table, or else the run's own, at the position that the options give."""
    probe = run.probe
    if given["probe"]:
        probe = read_probe(given["probe"], run.coupling.n_ports, given["probe_at"], freq_hz)
    place = {"position_m": given["probe_at"], "position_sigma_m": given["probe_sigma"]}
    place = {name: value for name, value in place.items() if value is not None}
    if place and probe is None:
        raise click.UsageError("--probe-at and --probe-sigma need readings; give --probe too.")
    return probe and replace(probe, **place)


@click.command(
    epilog="Example: rfsoc-star calibrate run.h5 --reference model.s61p --tier 2 --out errors.csv"
)
@options.coupling
@options.placement
@calibration_options.reference
@option(
    "--receive-paths",
    metavar="PATH",
    help="Read the measured transmission from each antenna port to its receiver from this table, "
    "or from this folder of .s2p files.",
)
@option(
    "--survey-error",
    type=Parsed("dB,deg", partial(_numbers, example="0.07,0.7")),
    help="Each receive path was measured with this rms error, in dB and degrees.  "
    "[default: 0.07,0.7]",
)
@option(
    "--probe",
    metavar="FILE",
    help="Read what a probe antenna received from each port from this table of port,re,im or "
    "port,shift_deg,others,power_dbm. If another route is used, the probe checks it.  "
    "[default: any readings that the run file holds]",
)
@option(
    "--probe-at",
    type=Parsed("x,y,z", partial(_numbers, example="0,0,1.5")),
    help="The probe was at this position, in metres, on the same axes as the elements.",
)
@option(
    "--probe-sigma",
    type=float,
    help="Each coordinate of that position has this standard uncertainty, in metres.  "
    f"[default: {ProbeReadings.position_sigma_m}, or the run file's]",
)
@calibration_options.route
@flag(
    "--use-reflections",
    help="Also use each port's own reflection. Do so only if no circulator leaks into it.",
)
@calibration_options.compensation
@option(
    "--word-bits",
    type=int,
    help="Run the newton inverse in fixed point with this many bits, as an FPGA would.",
)
@option(
    "--matrix",
    type=Output("coupling"),
    help="Also write the compensation matrix, which turns wanted weights into those to set, to "
    "this file (.csv, .mat or .npz).",
)
@option(
    "--weights",
    type=Output("table"),
    help="Also write the corrected weights of a beam toward --theta and --phi to this table "
    "(.csv, .tsv, .mat or .npz).",
)
@options.steering
@options.codes
@options.outputs("each port's errors")
def calibrate(coupling: str, matrix: Path | None, weights: Path | None, **given: Any) -> None:
    """Find each transmitter's and receiver's gain and phase error, and how to correct them.

    Here the coupling is as it was measured through the transmitters and receivers, errors and
    all. Store the result with --out RUN.h5, and then give that file to `star` or `nulls`, or to
    the --measured of `run` or `apply`.
    """
    import numpy as np

    import rfsoc_star as rs
    from rfsoc_star.algorithms.calibration.predistortion import compensated_beam
    from rfsoc_star.cli.inherited import CODES
    from rfsoc_star.cli.solving import load_job
    from rfsoc_star.store.formats.names import SUFFIXES, output_format
    from rfsoc_star.store.formats.paths import read_paths
    from rfsoc_star.store.runs.file import refuse_overwrite

    if given["probe"] and not given["probe_at"]:
        raise click.UsageError("--probe needs --probe-at, the probe's position.")
    job = load_job(coupling, ["coupling"], given, CODES)
    if matrix:
        suffix = output_format(matrix, "coupling", n_ports=job.coupling.n_ports)
        if suffix in SUFFIXES["run"] and not given["force"]:
            refuse_overwrite(matrix)
    run, at_hz = job.run, given["freq"] or job.coupling.centre_hz
    if not job.stores_run and run.campaign is None:
        run = replace(run, coupling=run.coupling.at(at_hz))
    settings = {
        name: given[name]
        for name in ("route", "tier", "use_reflections", "element", "inverse", "word_bits")
    }
    settings["undo_coupling"] = given["undo_coupling"]
    if given["reference"]:
        settings["reference"] = rs.read_coupling(given["reference"], freq_hz=given["freq"])
    if given["receive_paths"]:
        paths, ports = read_paths(given["receive_paths"]), range(1, job.geometry.n_ports + 1)
        receive = [paths.at(f"rx{port}", run.coupling.freq_hz) for port in ports]
        settings["receive"] = np.column_stack(receive)
    if given["survey_error"]:
        settings["survey_error"] = rs.StateError(*given["survey_error"])
    settings["probe"] = _probe(run, at_hz, given)
    run = rs.calibrate_run(
        run,
        freq_hz=given["freq"],
        known_phases_deg=dict(given["known"]),
        every_frequency=job.stores_run or given["report"] is not None,
        **settings,
    )
    found = run.calibration
    assert found
    written = replace(job, run=run).save(lambda path: rs.write_channel_errors(path, found))
    if matrix:
        compensation = rs.Coupling(np.array([found.freq_hz]), found.compensation)
        rs.write_coupling(matrix, compensation, overwrite=given["force"])
    if weights:
        beam = compensated_beam(
            found, job.geometry, specs.quantizer_from(job.given), given["theta"], given["phi"]
        )
        rs.write_weights(weights, beam)
    show(
        given["as_json"],
        describe_calibration(found),
        written=[*written, *filter(None, (matrix, weights))],
    )
