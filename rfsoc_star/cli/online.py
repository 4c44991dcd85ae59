"""``rfsoc-star online``."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import result_named, show
from rfsoc_star.cli.parameters import DURATION, FILE, option
from rfsoc_star.store.runs.kinds.online import write_drift
from rfsoc_star.view.results.online import describe_online


@click.command(epilog="Example: rfsoc-star online bench.toml weights.csv --measured run.h5")
@options.bench
@options.stored_weights
@click.option(
    "--measured",
    type=FILE,
    required=True,
    help="Take the coupling from this run file, which was measured on the same bench.",
)
@option(
    "--duration",
    type=DURATION,
    help="Go on for this long, in seconds or as 10min.  [default: until Ctrl-C]",
)
@option(
    "--interval",
    type=DURATION,
    default="1s",
    help="Measure this often, in seconds or as 500ms.",
)
@option(
    "--out",
    type=Output("table", "run"),
    help="Write each port's phase drift over time to this table (.csv, .tsv, .mat or .npz), or "
    "every step to a run file (.h5) that also holds the campaign.",
)
@options.choice_of_weights
@options.targets
@options.force
@options.twin_seed
@options.as_json
def online(bench: Path, weights: Path, measured: Path, out: Path | None, **given: Any) -> None:
    """Keep a beam steady while the transmitters' gains and phases drift.

    While the array transmits, it measures the wave that comes back from each antenna, works out
    the drift from those waves, and corrects the phase shifters and attenuators. The drive is
    lowered if a receiver would saturate.
    """
    import rfsoc_star as rs
    from rfsoc_star.cli.saving import require_room, save_run, would_lose
    from rfsoc_star.store.formats.detect import is_run_name

    chosen, run = specs.chosen_weights(weights, given), rs.read_run(measured)
    require_room(out, given["force"], measured, would_lose(run, run, "online"))
    steps: list[rs.DriftStep] = []
    with rs.open_bench(bench, seed=given["seed"]) as opened:
        chosen = specs.aimed(chosen, given, opened.spec.freq_hz)
        follower = rs.OnlineCalibration(opened, run, chosen)
        try:
            follower.follow(given["duration"] or math.inf, given["interval"], steps.append)
        finally:
            if out and steps and is_run_name(out):
                save_run(out, run, run.with_results(online=follower.result()))
            elif out and steps:
                write_drift(out, follower.result())
    sections = describe_online(follower.result()), result_named(chosen.result)
    show(given["as_json"], *sections, written=filter(None, [out]))
