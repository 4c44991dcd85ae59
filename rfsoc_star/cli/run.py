"""``rfsoc-star run``."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.view.loop_summary import describe_loop
from rfsoc_star.view.summary import describe_data


@click.command(epilog="Example: rfsoc-star run bench.toml --out run.h5 --report run.html")
@click.argument("bench", type=options.FILE)
@click.option("--out", type=Output("run"), required=True, help="The run file (.h5).")
@options.option("--weights", type=Output("table"), help="Also write the final weights as CSV.")
@options.option("--report", type=Output("report"), help="Also write an HTML report.")
@options.measured
@options.bench_steering
@options.option("--max-gain-loss", type=float, help="In dB.  [default: the bench file's]")
@options.option("--max-sidelobe", type=float, help="In dB.  [default: the bench file's]")
@options.max_steps
@options.flag("--track", help="Then follow drift until Ctrl-C.")
@options.option("--duration", type=options.DURATION, help="Then follow drift for this long.")
@options.option("--interval", type=options.DURATION, default="1s", help="Between looks for drift.")
@options.force
@options.twin_seed
@options.as_json
def run(bench: Path, out: Path, weights: Path | None, report: Path | None, **given: Any) -> None:
    """Measure, solve, push and refine, on the board or the twin."""
    from rfsoc_star import open_bench, read_run, run_star, write_report, write_weights

    measured = read_run(given["measured"]) if given["measured"] else None
    with open_bench(bench, seed=given["seed"]) as opened:
        result = run_star(
            opened,
            out,
            spec=replace(opened.spec, **options.overrides(given)),
            measured=measured,
            max_steps=given["max_steps"],
            track_s=given["duration"] or (math.inf if given["track"] else 0.0),
            interval_s=given["interval"],
            seed=opened.config.seed or given["seed"] or 0,
            overwrite=given["force"],
            progress=True,
        )
    assert result.loop
    if weights:
        write_weights(weights, result.loop.weights, *([result.design.rx] if result.design else []))
    if report:
        write_report(report, result)
    section = describe_loop(result.loop, result.design, result.origin)
    section.facts.extend(
        fact for fact in describe_data(result).facts if fact.key == "analyser_suppression_db"
    )
    show(given["as_json"], section, written=filter(None, (out, weights, report)))
