"""``rfsoc-star online``."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import DURATION, FILE, argument, option
from rfsoc_star.view.facts import Fact, Section, plain_origin


@click.command(epilog="Example: rfsoc-star online bench.toml weights.csv --measured run.h5")
@options.bench
@argument(
    "weights",
    type=FILE,
    help="WEIGHTS is a table of weights or a run file, as `star` or `nulls` writes it.",
)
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
    type=Output("table"),
    help="Write each port's phase drift over time to this table (.csv, .tsv, .mat or .npz).",
)
@options.twin_seed
@options.as_json
def online(bench: Path, weights: Path, measured: Path, out: Path | None, **given: Any) -> None:
    """Keep a beam steady while the transmitters' gains and phases drift.

    While the array transmits, it measures the wave that comes back from each antenna, works out
    the drift from those waves, and corrects the phase shifters and attenuators.
    """
    import numpy as np

    import rfsoc_star as rs
    from rfsoc_star.store.formats.beams import read_stored_beam
    from rfsoc_star.store.formats.csv_rows import write_rows

    wanted, run = read_stored_beam(weights).weights, rs.read_run(measured)
    steps: list[rs.DriftStep] = []
    try:
        with rs.open_bench(bench, seed=given["seed"]) as opened:
            follower = rs.OnlineCalibration(opened, run, wanted)
            follower.follow(given["duration"] or math.inf, given["interval"], steps.append)
    finally:
        if out and steps:
            columns = [
                "time_s",
                "codes_changed",
                *(f"port{port}_drift_deg" for port in wanted.ports),
            ]
            write_rows(out, columns, [(s.time_s, s.codes_changed, *s.drift_deg) for s in steps])
    drift_deg = float(np.sqrt(np.mean(steps[-1].drift_deg ** 2)))
    receive_deg = float(np.std(np.asarray(steps[-1].receive_drift_deg)))
    changes = sum(step.codes_changed for step in steps)
    facts = [
        Fact("origin", opened.origin),
        Fact("looks", len(steps), "readings", f"{len(steps)} in {steps[-1].time_s:.0f} s"),
        Fact("drift_deg", drift_deg, "drift followed", f"{drift_deg:.1f}° rms"),
        Fact("receive_drift_deg", receive_deg, "receive drift", f"{receive_deg:.1f}° rms"),
        Fact("codes_changed", changes, "codes changed", str(changes)),
    ]
    show(
        given["as_json"],
        Section(f"Online calibration, {plain_origin(opened.origin)}", facts),
        written=filter(None, [out]),
    )
