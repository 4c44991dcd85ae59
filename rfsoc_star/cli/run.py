"""``rfsoc-star run``."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import DURATION, flag, option
from rfsoc_star.view.coupling import describe_data
from rfsoc_star.view.results.loop import describe_loop


@click.command(epilog="Example: rfsoc-star run bench.toml --out run.h5 --report run.html")
@options.bench
@options.run_out
@option(
    "--weights",
    type=Output("table"),
    help="Also write the final weights, and receive weights that are solved for them, to this "
    "table (.csv, .tsv, .mat or .npz).",
)
@options.report
@options.measured
@options.bench_steering
@options.targets
@option("--max-gain-loss", type=float, help=options.GAIN_LOSS_HELP + options.FROM_BENCH)
@option("--max-sidelobe", type=float, help=options.SIDELOBE_HELP + options.FROM_BENCH)
@options.max_steps
@flag("--track", help="Then keep transmitting, and correct for drift until Ctrl-C.")
@option(
    "--duration",
    type=DURATION,
    help="Then correct for drift for this long, in seconds or as 10min.",
)
@option(
    "--interval",
    type=DURATION,
    default="1s",
    help="Measure for drift this often, in seconds or as 500ms.",
)
@options.force
@options.twin_seed
@options.as_json
def run(bench: Path, out: Path, weights: Path | None, report: Path | None, **given: Any) -> None:
    """Measure the coupling, find weights, and refine them on the hardware.

    Refining is the closed loop: it sets weights, measures what still reaches the receivers, and
    corrects them. The best weights are left set, with RF off.
    """
    from rfsoc_star import open_bench, read_run, run_star, write_report, write_weights
    from rfsoc_star.cli.saving import say_what_was_dropped
    from rfsoc_star.store.beams import choose_beam

    measured = read_run(given["measured"]) if given["measured"] else None
    with open_bench(bench, seed=given["seed"]) as opened:
        result = run_star(
            opened,
            out,
            spec=specs.overridden(opened.spec, given),
            measured=measured,
            max_steps=given["max_steps"],
            track_s=given["duration"] or (math.inf if given["track"] else 0.0),
            interval_s=given["interval"],
            seed=opened.config.seed or given["seed"] or 0,
            overwrite=given["force"],
            progress=True,
        )
    assert result.loop
    say_what_was_dropped(out, measured, result)
    if weights:
        write_weights(weights, *choose_beam(result).beam.apertures)
    if report:
        write_report(report, result)
    section = describe_loop(result.loop, result)
    of_the_run = ("analyser_suppression_db", *["campaign_note"] * (measured is None))
    section.facts.extend(fact for fact in describe_data(result).facts if fact.key in of_the_run)
    show(given["as_json"], section, written=filter(None, (out, weights, report)))
