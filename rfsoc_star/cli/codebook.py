"""``rfsoc-star codebook``."""

from __future__ import annotations

from typing import Any

import click

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import STEPS, option, parse_steps
from rfsoc_star.view.results.codebook import describe_codebook


@click.command(epilog="Example: rfsoc-star codebook run.h5 --theta -45:45:5 --out run.h5")
@options.coupling
@options.array
@option(
    "--theta",
    "thetas",
    type=STEPS,
    help="Make a beam at each of these angles from the +z axis, in degrees.  [default: -45:45:15]",
)
@option(
    "--phi",
    "phis",
    type=STEPS,
    help="Do so in each of these planes, in degrees from +x toward +y.  [default: 0]",
)
@options.targets
@options.gain_limit
@options.goal
@options.hardware
@options.solver
@options.parallel
@options.outputs("every beam's weights")
def codebook(coupling: str, **given: Any) -> None:
    """Find weights as `star` does, for every beam of a scan.

    Give the angles as start:stop:step, or as values joined by commas. With --channel there are
    no angles, but one beam for each user. --out may be the run file that was read, and
    `apply` then sets one of the beams, chosen with --theta or --user.
    """
    from rfsoc_star import solve_codebook, write_codebook
    from rfsoc_star.cli.solving import load_star_job

    job, spec = load_star_job(coupling, "codebook", given)
    thetas, phis = given["thetas"] or parse_steps("-45:45:15"), job.given["phis"] or [0.0]
    beams = [] if spec.channel else [(theta, phi) for phi in phis for theta in thetas]
    with specs.executor_from(given) as executor:
        book = solve_codebook(
            job.coupling,
            job.run.geometry,
            spec,
            beams,
            executor=executor,
            progress=True,
            **job.options,
        )
    written = job.save(lambda path: write_codebook(path, book), codebook=book)
    show(given["as_json"], describe_codebook(book), job.about_states, written=written)
