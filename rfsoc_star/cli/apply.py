"""``rfsoc-star apply``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import DURATION, FILE, argument, option
from rfsoc_star.view.loop_summary import describe_applied


@click.command(epilog="Example: rfsoc-star apply bench.toml weights.csv --measured run.h5")
@options.bench
@argument(
    "weights",
    type=FILE,
    help="WEIGHTS is a table of weights, a codebook (weights for many beams) or a run file.",
)
@options.measured
@options.bench_steering
@options.targets
@option(
    "--hold",
    type=DURATION,
    help="Then keep transmitting for this long, in seconds or as 2min.",
)
@options.twin_seed
@options.as_json
def apply(bench: Path, weights: Path, hold: float | None, **given: Any) -> None:
    """Set stored weights on the hardware, and measure how well they work.

    --theta and --phi choose a codebook's beam. They, or --channel, also aim the conventional beam
    that suppression is measured against; a run file holds its own aim. The weights are left set,
    with RF off.
    """
    from rfsoc_star import apply_weights, open_bench, read_run
    from rfsoc_star.store.formats.detect import read_stored_beam

    stored = read_stored_beam(weights, given["theta"], given["phi"])
    measured = read_run(given["measured"]) if given["measured"] else stored.run
    with open_bench(bench, seed=given["seed"]) as opened:
        if not given["measured"] and measured and measured.bench != opened.config.text:
            measured = None
        spec = replace(
            opened.spec, **stored.steering | specs.targets_from(given, opened.spec.freq_hz)
        )
        applied = apply_weights(opened, stored.weights, measured=measured, spec=spec, progress=True)
        if hold:
            with opened.transmitting():
                opened.sleep(hold)
    show(given["as_json"], describe_applied(applied))
