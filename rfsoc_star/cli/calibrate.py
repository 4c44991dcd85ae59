"""``rfsoc-star calibrate``."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.cli import options
from rfsoc_star.cli.output import refuse_replacing_input, show
from rfsoc_star.errors import InputError
from rfsoc_star.view.calibration_summary import describe_calibration


def _known_phase(text: str) -> tuple[int, float]:
    port, _, degrees = text.partition("=")
    try:
        return int(port), float(degrees)
    except ValueError:
        raise InputError(f"{text!r} is not a port and a phase such as 7=-40") from None


def _numbers(text: str, example: str) -> tuple[float, ...]:
    with suppress(ValueError):
        if text.count(",") == example.count(","):
            return tuple(map(float, text.split(",")))
    raise InputError(f"{text!r} is not {example.count(',') + 1} numbers such as {example}")


@click.command(
    epilog="Example: rfsoc-star calibrate run.h5 --reference model.s61p --tier 2 --out errors.csv"
)
@click.argument("coupling")
@options.placement
@options.option("--reference", help="The array's own coupling, from a model or a VNA.")
@options.option("--receive-paths", help="Each port's receive path: a CSV, or a folder of .s2p.")
@options.option(
    "--survey-error",
    type=options.Parsed("dB,deg", partial(_numbers, example="0.07,0.7")),
    help="Of each receive path, rms.  [default: 0.07,0.7]",
)
@options.option("--probe", help="A probe antenna's readings, as CSV: a route, or a check of one.")
@options.option(
    "--probe-at",
    type=options.Parsed("x,y,z", partial(_numbers, example="0,0,1.5")),
    help="The probe's position, in metres.",
)
@options.option(
    "--probe-sigma",
    default=ProbeReadings.position_sigma_m,
    help="How well that is known, in metres.",
)
@options.option(
    "--route",
    type=click.Choice(["reference", "paths", "probe", "lattice"]),
    help="[default: the first that can be used]",
)
@options.option(
    "--tier", type=click.IntRange(1), help="Use neighbours up to this many steps apart."
)
@click.option(
    "--known",
    type=options.Parsed("port=deg", _known_phase),
    multiple=True,
    help="A rough transmit phase, for a lattice.",
)
@options.flag("--use-reflections", help="The diagonal is free of circulator leakage.")
@click.option(
    "--undo-coupling/--keep-coupling",
    default=None,
    help="Compensate the coupling as well as the errors.  [default: if any reference fits]",
)
@options.element
@options.option(
    "--inverse",
    type=click.Choice(["ima", "newton", "direct"]),
    default="ima",
    help="How to invert the error matrix.",
)
@options.option("--word-bits", type=int, help="Run the newton inverse in fixed point.")
@options.option(
    "--matrix", type=options.FILE, help="Also write the compensation matrix (CSV or .mat)."
)
@options.option("--weights", type=options.FILE, help="Also write the pre-distorted beam, on codes.")
@options.steering
@options.codes
@options.outputs
def calibrate(coupling: str, matrix: Path | None, weights: Path | None, **given: Any) -> None:
    """Find each channel's gain and phase, and the matrix that compensates the array.

    With --out RUN.h5 it is stored, for star, nulls, and the --measured of run and apply.
    """
    import numpy as np

    import rfsoc_star as rs
    from rfsoc_star.algorithms.calibration.predistortion import compensated_beam
    from rfsoc_star.cli.solving import load_job
    from rfsoc_star.store.formats.paths import read_paths
    from rfsoc_star.store.formats.probe import read_probe

    if bool(given["probe"]) != bool(given["probe_at"]):
        raise click.UsageError("Give --probe and --probe-at together.")
    job = load_job(coupling, None, given)  # it drops earlier designs, so never in place unasked
    for path in (given["out"], given["report"], matrix, weights):
        refuse_replacing_input(path, given["probe"])
    for path in (matrix, weights):
        refuse_replacing_input(path, coupling, given["positions"], given["reference"])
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
    if given["probe"]:
        probe = read_probe(given["probe"], job.geometry.n_ports, given["probe_at"], at_hz)
        settings["probe"] = replace(probe, position_sigma_m=given["probe_sigma"])
    run = rs.calibrate_run(
        run,
        freq_hz=given["freq"],
        known_phases_deg=dict(given["known"]),
        every_frequency=job.stores_run or job.report is not None,
        **settings,
    )
    found = run.calibration
    assert found
    written = replace(job, run=run).save(lambda path: rs.write_channel_errors(path, found))
    if matrix:
        rs.write_coupling(matrix, rs.Coupling(np.array([found.freq_hz]), found.compensation))
    if weights:
        beam = compensated_beam(
            found, job.geometry, options.quantizer_from(given), given["theta"], given["phi"]
        )
        rs.write_weights(weights, beam)
    show(
        given["as_json"],
        describe_calibration(found),
        written=[*written, *filter(None, (matrix, weights))],
    )
