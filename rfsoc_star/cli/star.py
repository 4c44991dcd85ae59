"""``rfsoc-star star``."""

from __future__ import annotations

from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.output import show
from rfsoc_star.view.facts import Section, level
from rfsoc_star.view.star_summary import describe_design


@click.command(
    epilog="Example: rfsoc-star star array.s16p --positions xy.csv --freq 2.4GHz --rx 13-16 "
    "--out weights.csv"
)
@click.argument("coupling")
@options.array
@options.steering
@options.targets
@options.gain_limit
@options.goal
@options.hardware
@options.solver
@options.option("--trials", type=click.IntRange(1), help="Monte Carlo trials of hardware error.")
@options.parallel
@options.outputs
def star(coupling: str, **given: Any) -> None:
    """Solve for quantized STAR weights, with no bench.

    COUPLING is a Touchstone, run, CSV, MATLAB or NumPy file, a folder of two-port files, or
    the example panel-5x8 or line-8.
    """
    import numpy as np

    from rfsoc_star import monte_carlo, solve_star, write_weights
    from rfsoc_star.cli.solving import load_job

    spec = options.spec_from(coupling, given)
    job = load_job(coupling, "design", given, spec)
    design = solve_star(job.coupling, job.run.geometry, spec, **job.options)
    sections = [describe_design(design, job.run.geometry)]
    if trials := given["trials"]:
        with options.executor_from(given) as executor:
            drawn = monte_carlo(
                job.coupling,
                job.run.geometry,
                design,
                trials,
                seed=given["seed"],
                executor=executor,
                progress=True,
            )
        facts = [
            level(f"trials_p{p}_db", np.percentile(drawn, p), f"{p}th percentile")
            for p in (5, 50, 95)
        ]
        sections.append(
            Section(f"Suppression in {trials} trials of hardware error, predicted", facts)
        )
    # An earlier loop belongs to the design that it started from.
    written = job.save(
        lambda path: write_weights(path, design.tx, design.rx), design=design, loop=None
    )
    show(given["as_json"], *sections, written=written)
