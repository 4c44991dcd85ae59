"""``rfsoc-star partition``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import option
from rfsoc_star.view.results.partition import describe_partition


@click.command(
    epilog="Example: rfsoc-star partition panel-5x8 --n-tx 16 --n-rx 16 --out layout.csv"
)
@options.coupling
@options.placement
@option("--n-tx", type=click.IntRange(1), help="Choose this many elements to transmit.")
@option("--n-rx", type=click.IntRange(1), help="Choose this many elements to receive.")
@option(
    "--sparsity",
    type=click.FloatRange(0, 1),
    help="Use this fraction of the elements, in place of --n-tx and --n-rx. Half transmit and "
    "half receive, each rounded to a multiple of four.",
)
@click.option(
    "--mirrored/--free",
    default=None,
    help="Keep the layout symmetric in x and y, or leave it free.  [default: mirrored only for ga]",
)
@options.steering
@options.system
@option(
    "--method",
    type=click.Choice(["search", "ga"]),
    default="search",
    help="Search for the most isolation, or use the genetic algorithm (ga) of Hu et al., which "
    "judges only the patterns and is here for comparison.",
)
@option(
    "--weighting",
    type=click.IntRange(1, 3),
    default=1,
    help="Make ga care most for low sidelobes (1), high gain (2) or a narrow beam (3).",
)
@option(
    "--weights",
    type=Output("table"),
    help="Also write the weights for that layout to this table (.csv, .tsv, .mat or .npz).",
)
@options.effort
@options.seed
@options.outputs("each port's role")
def partition(coupling: str, weights: Path | None, **given: Any) -> None:
    """Choose which elements of a digital array transmit, receive or stay off.

    It seeks the layout with the most isolation between the two beams, as `alstar` predicts it.
    """
    import rfsoc_star as rs
    from rfsoc_star.cli.solving import load_job

    job, counts = load_job(coupling, ["partition"], given), (given["n_tx"], given["n_rx"])
    if given["sparsity"] is not None and not any(counts):
        counts = (4 * round(given["sparsity"] * job.geometry.n_ports / 8),) * 2
    elif given["sparsity"] is not None or not all(counts):
        raise click.UsageError("Give --n-tx and --n-rx, or else --sparsity.")
    found = rs.solve_partition(
        job.coupling,
        job.geometry,
        specs.system_from(given),
        *counts,
        mirrored=given["mirrored"],
        genetic=rs.PartitionGaSettings(weighting=given["weighting"]),
        progress=True,
        **job.options,
    )
    written = job.save(lambda path: rs.write_layout(path, found.roles), partition=found)
    if weights:
        rs.write_weights(weights, found.design.tx, found.design.rx)
    show(given["as_json"], describe_partition(found), written=filter(None, (*written, weights)))
