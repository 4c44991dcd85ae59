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
@options.option("--theta", "thetas", type=options.GRID, help="In degrees.  [default: -45:45:15]")
@options.option("--phi", "phis", type=options.GRID, help="In degrees.  [default: 0]")
@options.targets
@options.gain_limit
@options.goal
@options.hardware
@options.solver
@options.parallel
@options.outputs
def codebook(coupling: str, **given: Any) -> None:
    """Solve every beam of a scan grid, for `apply --theta`.

    A grid is start:stop:step, or values joined by commas. --out may be the run file itself.
    With --channel there is no grid, but a beam for each user.
    """
    from rfsoc_star import solve_codebook, write_codebook
    from rfsoc_star.cli.solving import load_job
    from rfsoc_star.store.formats.channels import write_user_beams

    spec = options.spec_from(coupling, given)
    job = load_job(coupling, "codebook", given, spec)
    thetas, phis = given["thetas"] or options.parse_grid("-45:45:15"), given["phis"] or [0.0]
    beams = [] if spec.channel else [(theta, phi) for phi in phis for theta in thetas]
    write = write_user_beams if spec.channel else write_codebook
    with options.executor_from(given) as executor:
        book = solve_codebook(
            job.coupling,
            job.run.geometry,
            spec,
            beams,
            executor=executor,
            progress=True,
            **job.options,
        )
    written = job.save(lambda path: write(path, book), codebook=book)
    show(given["as_json"], describe_sweep("Codebook", "beams", book.designs), written=written)
