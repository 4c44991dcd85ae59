"""``rfsoc-star tradeoff``."""

from __future__ import annotations

from typing import Any

import click
from click.core import ParameterSource

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import STEPS, option
from rfsoc_star.units import decibels
from rfsoc_star.view.facts import Fact
from rfsoc_star.view.results.tradeoff import describe_tradeoff


@click.command(epilog="Example: rfsoc-star tradeoff panel-5x8 --gain-loss 1:6:1 --out curve.csv")
@options.coupling
@options.array
@options.steering
@options.targets
@option(
    "--gain-loss",
    type=STEPS,
    default="0.5:6:0.5",
    help="Try each of these limits on the gain that is given up, in dB. Of the default ones, any "
    "that cannot be met are left out.",
)
@options.goal
@options.hardware
@options.solver
@options.parallel
@options.outputs("the curve")
def tradeoff(coupling: str, gain_loss: list[float], **given: Any) -> None:
    """Show how much suppression each dB of beam gain can buy.

    It solves as `star` does at each limit, to help you choose --max-gain-loss.
    """
    from rfsoc_star import solve_tradeoff
    from rfsoc_star.cli.solving import load_star_job
    from rfsoc_star.store.formats.weights import write_tradeoff

    job, spec = load_star_job(coupling, "tradeoff", given)
    source = click.get_current_context().get_parameter_source("gain_loss")
    with specs.executor_from(given) as executor:
        curve = solve_tradeoff(
            job.coupling,
            job.run.geometry,
            spec,
            gain_loss,
            skip_infeasible=source == ParameterSource.DEFAULT,
            executor=executor,
            progress=True,
            **job.options,
        )
    section = describe_tradeoff(curve)
    section.facts.extend(
        Fact("", None, f"within {point.spec.max_gain_loss_db:g} dB", decibels(point.suppression_db))
        for point in curve
    )
    written = job.save(lambda path: write_tradeoff(path, curve), tradeoff=curve)
    show(given["as_json"], section, job.about_states, written=written)
