"""``rfsoc-star verify``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import calibration_options, options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.opening import bench_of
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import STEPS, flag, option
from rfsoc_star.view.results.calibration import describe_calibration
from rfsoc_star.view.results.verified_calibration import describe_verified_calibration

_SETTINGS = ("route", "tier", "undo_coupling", "inverse", "element", "standards")


@click.command(epilog="Example: rfsoc-star verify bench.toml --max-sidelobe -25 --out run.h5")
@options.bench
@options.run_out
@option("--theta", type=float, help=f"Steer the beam this many degrees off +z.{options.FROM_BENCH}")
@option("--phi", type=float, help=f"Steer it in this plane, in degrees.{options.FROM_BENCH}")
@option(
    "--max-sidelobe",
    type=float,
    help="Taper the beam for sidelobes of this many dB, such as -25.  [default: no taper]",
)
@option(
    "--angles",
    type=STEPS,
    metavar="GRID",
    help="Measure the patterns at these angles in degrees, as start:stop:step.  "
    "[default: -90 to 90]",
)
@options.measured
@calibration_options.standards
@calibration_options.reference
@calibration_options.route
@calibration_options.compensation
@flag("--no-trim", help="Send the compensated weights as they round, without reading each element.")
@option(
    "--weights",
    type=Output("table"),
    help="Also write the compensated beam's weights to this table (.csv, .tsv, .mat or .npz).",
)
@options.report
@flag("--resume", help="Measure only what an interrupted --out lacks. Give the same options.")
@options.force
@options.twin_seed
@options.as_json
def verify(bench: Path, out: Path, weights: Path | None, report: Path | None, **given: Any) -> None:
    """Calibrate an array, and measure its pattern before and after.

    It measures the coupling, and works as `calibrate` does. A probe antenna then reads one beam on
    the turntable, without and with the compensation. The bench needs both, as `init --turntable`
    gives them. The compensated weights are left set, with RF off.
    """
    from rfsoc_star import read_coupling, read_run, verify_calibration, write_report, write_weights
    from rfsoc_star.cli.saving import say_what_was_dropped

    measured = read_run(given["measured"]) if given["measured"] else None
    reference = read_coupling(given["reference"]) if given["reference"] else None
    with bench_of(bench, given) as opened:
        aim = opened.spec.theta_deg, opened.spec.phi_deg
        run = verify_calibration(
            opened,
            out,
            beam_deg=(
                aim[0] if given["theta"] is None else given["theta"],
                aim[1] if given["phi"] is None else given["phi"],
            ),
            max_sidelobe_db=given["max_sidelobe"],
            theta_deg=given["angles"],
            reference=reference,
            known_phases_deg=dict(given["known"]),
            trim=not given["no_trim"],
            measured=measured,
            resume=given["resume"],
            overwrite=given["force"],
            progress=True,
            **{name: given[name] for name in _SETTINGS},
        )
    say_what_was_dropped(out, measured, run)
    verified = run.verified_calibration
    assert run.calibration
    assert verified
    assert verified.after
    if weights:
        write_weights(weights, verified.after.weights)
    if report:
        write_report(report, run)
    show(
        given["as_json"],
        describe_verified_calibration(verified),
        written=filter(None, (out, weights, report)),
        nested={"calibration": describe_calibration(run.calibration)},
    )
