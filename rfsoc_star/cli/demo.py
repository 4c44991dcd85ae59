"""``rfsoc-star demo``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.files import check_outputs
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import argument, flag, option
from rfsoc_star.store.examples import DEFAULT_EXAMPLE
from rfsoc_star.view.facts import Section, level
from rfsoc_star.view.results.loop import describe_loop


@click.command(epilog="Example: rfsoc-star demo array.s16p --positions xy.csv --rx 13-16 --out out")
@argument(
    "coupling",
    default=DEFAULT_EXAMPLE,
    help=f"{options.COUPLING_HELP} The default is panel-5x8, which has 30 transmit and 10 receive "
    "dipoles.",
)
@options.array
@options.steering
@options.targets
@options.gain_limit
@options.goal
@options.hardware
@options.max_steps
@options.seed
@option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="out/demo",
    help="Write the bench file, the run file, the weights and the report into this folder.",
)
@flag("--force", help="Also replace files in that folder that are not an earlier demo's.")
@options.as_json
def demo(coupling: str, out: Path, **given: Any) -> None:
    """Try the whole process on simulated hardware, with no board.

    It measures the array's coupling through the real drivers, finds weights that keep the
    transmit beam out of the receivers, and refines them by measuring again.
    """
    from rfsoc_star import read_coupling
    from rfsoc_star.demo import FILES, run_demo

    spec = specs.spec_from(coupling, given)
    if given["patterns"] and not spec.freq_hz:
        spec = replace(spec, freq_hz=read_coupling(coupling).centre_hz)
    spec = replace(spec, **specs.targets_from(given, spec.freq_hz))
    others = [(out / name, ()) for name in FILES if name != "run.h5"]
    named = [given[name] for name in ("positions", "layout", "patterns")]
    check_outputs(others, [coupling, *named, *given["channel_files"]], given["force"])
    result = run_demo(
        coupling,
        given["positions"],
        spec,
        out,
        seed=given["seed"],
        max_steps=given["max_steps"],
        force=given["force"],
    )
    run = result.run
    assert run.loop
    truth = [
        level("true_suppression_db", result.true_suppression_db, "suppression"),
        level("true_gain_loss_db", result.true_gain_loss_db, "gain loss", digits=2),
    ]
    show(
        given["as_json"],
        describe_loop(run.loop, run),
        Section("True values in the simulation, which the loop never saw", truth),
        written=[out / name for name in FILES],
    )
