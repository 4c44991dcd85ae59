"""``rfsoc-star tradeoff``."""

from __future__ import annotations

from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.output import show
from rfsoc_star.view.facts import Fact
from rfsoc_star.view.star_summary import describe_sweep


@click.command(epilog="Example: rfsoc-star tradeoff panel-5x8 --gain-loss 1:6:1 --out curve.csv")
@click.argument("coupling")
@options.array
@options.steering
@options.targets
@options.option("--gain-loss", type=options.GRID, default="0.5:6:0.5", help="Limits to try, in dB.")
@options.goal
@options.hardware
@options.solver
@options.parallel
@options.outputs
def tradeoff(coupling: str, gain_loss: list[float], **given: Any) -> None:
    """Trace suppression against the gain given up for it."""
    from rfsoc_star import solve_tradeoff
    from rfsoc_star.cli.solving import load_job
    from rfsoc_star.store.formats.weights import write_tradeoff

    spec = options.spec_from(coupling, given)
    job = load_job(coupling, "tradeoff", given, spec)
    with options.executor_from(given) as executor:
        curve = solve_tradeoff(
            job.coupling,
            job.run.geometry,
            spec,
            gain_loss,
            executor=executor,
            progress=True,
            **job.options,
        )
    section = describe_sweep("Trade-off", "points", curve)
    section.facts.extend(
        Fact(
            "", None, f"within {point.spec.max_gain_loss_db:g} dB", f"{point.suppression_db:.1f} dB"
        )
        for point in curve
    )
    written = job.save(lambda path: write_tradeoff(path, curve), tradeoff=curve)
    show(given["as_json"], section, written=written)
