"""``rfsoc-star star``."""

from __future__ import annotations

from typing import Any

import click

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import option
from rfsoc_star.view.facts import Section, level
from rfsoc_star.view.results.design import describe_design


@click.command(
    epilog="Example: rfsoc-star star array.s16p --grid 4x4 --spacing 62.5mm --freq 2.4GHz "
    "--rx 13-16 --out weights.csv"
)
@options.coupling
@options.array
@options.steering
@options.targets
@options.gain_limit
@options.goal
@options.hardware
@options.solver
@option(
    "--trials",
    type=click.IntRange(1),
    help="Also simulate this many arrays with random --gain-error and --phase-error, and show "
    "how much the suppression varies.",
)
@options.parallel
@options.outputs("the weights")
def star(coupling: str, **given: Any) -> None:
    """Find weights that keep the transmit beam out of the array's own receivers.

    This is STAR: simultaneous transmit and receive. The weights are settings that the phase
    shifters and attenuators can really take. Suppression is how much less power reaches the
    receivers than with the conventional beam. Every figure is a prediction; no hardware is used.

    A run file from a bench gives its own ports, beam, limits, codes and powers to the options that
    you leave out.
    """
    import numpy as np

    from rfsoc_star import monte_carlo, solve_star, write_weights
    from rfsoc_star.cli.solving import load_star_job

    job, spec = load_star_job(coupling, "design", given)
    design = solve_star(job.coupling, job.run.geometry, spec, **job.options)
    sections = [describe_design(design, job.run.geometry), job.about_states]
    if trials := given["trials"]:
        with specs.executor_from(given) as executor:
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
    written = job.save(lambda path: write_weights(path, design.tx, design.rx), design=design)
    show(given["as_json"], *sections, written=written)
