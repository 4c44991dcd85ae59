"""``rfsoc-star calibrate``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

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


@click.command(
    epilog="Example: rfsoc-star calibrate run.h5 --reference model.s61p --tier 2 --out errors.csv"
)
@click.argument("coupling")
@options.placement
@options.option("--reference", help="The array's own coupling, from a model or a VNA.")
@options.option("--receive-paths", help="Each port's receive path: a CSV, or a folder of .s2p.")
@options.option(
    "--route",
    type=click.Choice(["reference", "paths", "lattice"]),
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

    job = load_job(coupling, None, given)  # it drops earlier designs, so never in place unasked
    for path in (matrix, weights):
        refuse_replacing_input(path, coupling, given["positions"], given["reference"])
    receive = None
    if given["receive_paths"]:
        paths, ports = read_paths(given["receive_paths"]), range(1, job.geometry.n_ports + 1)
        receive = np.column_stack([paths.at(f"rx{port}", job.coupling.freq_hz) for port in ports])
    run = job.run
    if not job.stores_run and run.campaign is None:
        # Only a stored run needs the other frequencies.
        at_hz = given["freq"] or run.coupling.centre_hz
        run = replace(run, coupling=run.coupling.at(at_hz))
        receive = (
            receive if receive is None else receive[[np.abs(job.coupling.freq_hz - at_hz).argmin()]]
        )
    run = rs.calibrate_run(
        run,
        freq_hz=given["freq"],
        reference=rs.read_coupling(given["reference"], freq_hz=given["freq"])
        if given["reference"]
        else None,
        receive=receive,
        known_phases_deg=dict(given["known"]),
        **{
            name: given[name]
            for name in ("route", "tier", "use_reflections", "element", "inverse", "word_bits")
        },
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
