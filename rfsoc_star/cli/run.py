"""``rfsoc-star run``."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

from rfsoc_star.algorithms.nulls.design import NullSpec
from rfsoc_star.algorithms.star.design import OBJECTIVES, StarSpec
from rfsoc_star.cli import options, specs
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.opening import bench_of
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import DURATION, FILE, flag, option
from rfsoc_star.view.coupling import describe_data
from rfsoc_star.view.results import view_of


@click.command(epilog="Example: rfsoc-star run bench.toml --out run.h5 --report run.html")
@options.bench
@options.run_out
@option(
    "--weights",
    type=Output("table"),
    help="Also write the final transmit and receive weights to this table "
    "(.csv, .tsv, .mat or .npz).",
)
@options.report
@options.measured
@option(
    "--start",
    type=FILE,
    help="Begin from what the loop in this earlier run file of the same bench learned, for any "
    "beam. Its coupling is used too, unless --measured is given.",
)
@options.resume
@options.bench_steering
@options.targets
@option("--max-gain-loss", type=float, help=options.GAIN_LOSS_HELP + options.FROM_BENCH)
@option("--max-sidelobe", type=float, help=options.SIDELOBE_HELP + options.FROM_BENCH)
@option("--rx-max-gain-loss", type=float, help=options.RX_GAIN_LOSS_HELP + options.FROM_BENCH)
@option(
    "--objective", type=click.Choice(OBJECTIVES), help=options.OBJECTIVE_HELP + options.FROM_BENCH
)
@options.nulls("In place of STAR weights, refine a null on the turntable's probe antenna")
@flag("--protect-receivers", help="With --null, keep the beam out of the receivers too.")
@options.star_bias
@options.main_lobe
@options.element
@option(
    "--max-steps",
    type=click.IntRange(1),
    help="Stop refining after this many steps, over all beams. Each sets new weights and measures "
    "the receivers.  [default: 500, and 40 for each "
    "further beam; for --null, 400 more than it needs]",
)
@flag("--track", help="Then keep transmitting, and correct for drift until Ctrl-C.")
@option(
    "--duration",
    type=DURATION,
    help="Then correct for drift for this long, in seconds or as 10min.",
)
@option(
    "--interval",
    type=DURATION,
    help="Measure for drift this often, in seconds or as 500ms.  [default: 1s]",
)
@options.force
@options.twin_seed
@options.as_json
def run(bench: Path, out: Path, weights: Path | None, report: Path | None, **given: Any) -> None:
    """Measure the coupling, find weights, and refine them on the hardware.

    Refining is the closed loop: it sets weights, measures what still reaches the receivers, and
    corrects them. The best weights are left set, with RF off. Several beams are refined in turn,
    and stored as a measured codebook. With --null it refines nulls in the pattern instead. Every
    step is saved as it is taken.
    """
    from rfsoc_star import read_run, run_star, write_report, write_weights
    from rfsoc_star.cli.saving import say_what_was_dropped
    from rfsoc_star.store.beams import choose_beam, choose_codebook
    from rfsoc_star.store.runs.run import KINDS

    measured = read_run(given["measured"]) if given["measured"] else None
    before = measured or (read_run(given["start"]) if given["start"] else None)
    # Resuming a run that had ended does not write it.
    stamp = given["resume"] and out.exists() and out.stat().st_mtime_ns
    with bench_of(bench, given) as opened:
        spec, beams_deg = specs.overridden(opened.spec, given)
        result = run_star(
            opened,
            out,
            spec=spec,
            beams_deg=beams_deg,
            nulls=_nulls(spec or opened.spec, given),
            measured=measured,
            start=given["start"],
            resume=given["resume"],
            max_steps=given["max_steps"],
            track_s=given["duration"] or (math.inf if given["track"] else 0.0),
            interval_s=given["interval"],
            seed=opened.config.seed or given["seed"] or 0,
            overwrite=given["force"],
            progress=True,
        )
    say_what_was_dropped(out, before, result)
    name = [name for name in result.results if KINDS[name].loops or name == "measured_nulls"][-1]
    if weights and KINDS[name].is_codebook:
        choose_codebook(result, name).write_codebook(weights)
    elif weights:
        write_weights(weights, *choose_beam(result, name).beam.apertures)
    if report:
        write_report(report, result)
    section = view_of(name).describe(result.results[name], result)
    of_the_run = ("analyser_suppression_db", *["campaign_note"] * (before is None))
    section.facts.extend(fact for fact in describe_data(result).facts if fact.key in of_the_run)
    written = (None if out.stat().st_mtime_ns == stamp else out, weights, report)
    show(given["as_json"], section, written=filter(None, written))


def _nulls(spec: StarSpec, given: dict[str, Any]) -> NullSpec | None:
    if given["star_bias"] and not given["protect_receivers"]:
        raise click.UsageError("--star-bias goes with --null and --protect-receivers.")
    if not given["sectors"]:
        if given["protect_receivers"] or given["main_lobe"] or given["element"] != NullSpec.element:
            raise click.UsageError("--protect-receivers, --main-lobe and --element go with --null.")
        return None
    if given["objective"] or given["rx_max_gain_loss"] is not None:
        raise click.UsageError(
            "--objective and --rx-max-gain-loss are for STAR weights, and do not go with --null. "
            "To keep the beam out of the receivers too, give --protect-receivers."
        )
    return NullSpec(
        nulls=given["sectors"],
        theta_deg=spec.theta_deg,
        phi_deg=spec.phi_deg,
        max_sidelobe_db=spec.max_sidelobe_db,
        main_lobe_deg=given["main_lobe"],
        max_gain_loss_db=given["max_gain_loss"],
        element=given["element"],
        rx=spec.rx if given["protect_receivers"] else None,
        star_bias_db=given["star_bias"],
    )
