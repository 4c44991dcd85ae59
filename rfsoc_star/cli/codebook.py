"""``rfsoc-star codebook``."""

from __future__ import annotations

from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.output import show
from rfsoc_star.view.star_summary import describe_sweep


@click.command(epilog="Example: rfsoc-star codebook run.h5 --rx 7,8 --theta -45:45:5 --out run.h5")
@click.argument("coupling")
@options.array
@options.option("--theta", "thetas", type=options.GRID, default="-45:45:15", help="In degrees.")
@options.option("--phi", "phis", type=options.GRID, default="0", help="In degrees.")
@options.gain_limit
@options.goal
@options.hardware
@options.solver
@options.parallel
@options.outputs
def codebook(coupling: str, thetas: list[float], phis: list[float], **given: Any) -> None:
    """Solve every beam of a scan grid, for `apply --theta`.

    A grid is start:stop:step, or values joined by commas. --out may be the run file itself.
    """
    from rfsoc_star import solve_codebook, write_codebook
    from rfsoc_star.cli.solving import load_job

    spec = options.spec_from(coupling, given)
    job = load_job(coupling, "codebook", given)
    beams = [(theta, phi) for phi in phis for theta in thetas]
    with options.executor_from(given) as executor:
        book = solve_codebook(
            job.coupling,
            job.geometry,
            spec,
            beams,
            executor=executor,
            progress=True,
            **job.options,
        )
    written = job.save(lambda path: write_codebook(path, book), codebook=book)
    show(given["as_json"], describe_sweep("Codebook", "beams", book.designs), written=written)
