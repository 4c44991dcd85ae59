"""``rfsoc-star measure``."""

from __future__ import annotations

from pathlib import Path

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.output import refuse_replacing_input, show
from rfsoc_star.view.summary import describe_data


@click.command(epilog="Example: rfsoc-star measure bench.toml --out run.h5")
@click.argument("bench", type=options.FILE)
@click.option("--out", type=options.FILE, required=True, help="The run file (.h5).")
@options.option(
    "--standards",
    type=click.IntRange(0),
    default=0,
    help="Sets of open, short and load to fit first.",
)
@options.flag("--resume", help="Measure only what an interrupted run lacks.")
@options.force
@options.twin_seed
@options.as_json
def measure(
    bench: Path,
    out: Path,
    standards: int,
    resume: bool,
    force: bool,
    seed: int | None,
    as_json: bool,
) -> None:
    """Measure the coupling between every pair of ports."""
    from rfsoc_star import measure_coupling, open_bench

    refuse_replacing_input(out, bench)
    with open_bench(bench, seed=seed) as opened:
        run = measure_coupling(
            opened, out, standards=standards, resume=resume, overwrite=force, progress=True
        )
    show(as_json, describe_data(run), written=[out])
