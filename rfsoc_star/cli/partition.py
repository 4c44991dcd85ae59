"""``rfsoc-star partition``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.view.alstar_summary import describe_partition


@click.command(
    epilog="Example: rfsoc-star partition panel-5x8 --n-tx 16 --n-rx 16 --out layout.csv"
)
@click.argument("coupling")
@options.placement
@options.option("--n-tx", type=click.IntRange(1), help="Transmit elements.")
@options.option("--n-rx", type=click.IntRange(1), help="Receive elements.")
@options.option(
    "--sparsity",
    type=click.FloatRange(0, 1),
    help="Or the share of elements in use, half for each role, in fours.",
)
@click.option(
    "--mirrored/--free", default=None, help="Symmetric in x and y.  [default: only for ga]"
)
@options.steering
@options.system
@options.option(
    "--method",
    type=click.Choice(["search", "ga"]),
    default="search",
    help="Anneal on the EII, or Hu's GA on the patterns.",
)
@options.option("--weighting", type=click.IntRange(1, 3), default=1, help="Hu's case, for ga.")
@options.option("--weights", type=Output("table"), help="Also write the weights to use.")
@options.effort
@options.seed
@options.outputs
def partition(coupling: str, weights: Path | None, **given: Any) -> None:
    """Choose which elements transmit, receive or rest."""
    import rfsoc_star as rs
    from rfsoc_star.cli.solving import load_job

    job, counts = load_job(coupling, "partition", given), (given["n_tx"], given["n_rx"])
    if given["sparsity"] is not None and not any(counts):
        counts = (4 * round(given["sparsity"] * job.geometry.n_ports / 8),) * 2
    elif given["sparsity"] is not None or not all(counts):
        raise click.UsageError("Give --n-tx and --n-rx, or else --sparsity.")
    found = rs.solve_partition(
        job.coupling,
        job.geometry,
        options.system_from(given),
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
