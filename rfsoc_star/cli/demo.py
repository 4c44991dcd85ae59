"""``rfsoc-star demo``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.files import check_outputs
from rfsoc_star.cli.output import show
from rfsoc_star.store.examples import DEFAULT_EXAMPLE
from rfsoc_star.view.facts import Section, level
from rfsoc_star.view.loop_summary import describe_loop


@click.command(epilog="Example: rfsoc-star demo array.s16p --positions xy.csv --rx 13-16 --out out")
@click.argument("coupling", default=DEFAULT_EXAMPLE)
@options.array
@options.steering
@options.gain_limit
@options.goal
@options.hardware
@options.max_steps
@options.seed
@options.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), default="out/demo", help="A folder."
)
@options.flag("--force", help="Also replace files in that folder that are not an earlier demo's.")
@options.as_json
def demo(coupling: str, out: Path, **given: Any) -> None:
    """Run the whole loop on the simulated twin.

    It measures the array through the real drivers, solves, pushes the codes and refines them.
    With no COUPLING the array is a panel of 30 transmit and 10 receive dipoles.
    """
    from rfsoc_star.demo import FILES, run_demo

    spec = options.spec_from(coupling, given)
    others = [(out / name, ()) for name in FILES if name != "run.h5"]
    check_outputs(others, [coupling, given["positions"], given["layout"]], given["force"])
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
    assert run.design
    truth = [
        level("true_suppression_db", result.true_suppression_db, "suppression"),
        level("true_gain_loss_db", result.true_gain_loss_db, "gain loss", digits=2),
    ]
    show(
        given["as_json"],
        describe_loop(run.loop, run.design, run.origin),
        Section("The twin's hidden truth, which the loop never saw", truth),
        written=[out / name for name in FILES],
    )
