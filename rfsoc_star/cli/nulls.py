"""``rfsoc-star nulls``."""

from __future__ import annotations

from typing import Any

import click

from rfsoc_star.algorithms.nulls.design import Null
from rfsoc_star.cli import options, specs
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import option
from rfsoc_star.view.results.nulls import describe_nulls


@click.command(
    epilog="Example: rfsoc-star nulls line-8 --null 40 --null 55:60 --max-sidelobe -25 --out w.csv"
)
@options.coupling
@options.array
@options.nulls("Put a null", required=True)
@options.steering
@option("--max-sidelobe", type=float, help=options.SIDELOBE_HELP)
@options.main_lobe
@option("--max-gain-loss", type=float, help=f"{options.GAIN_LOSS_HELP}  [default: no limit]")
@options.star_bias
@options.element
@option(
    "--load",
    type=float,
    help="Model the coupling by the impedance matrix, with sources of this impedance in ohms.",
)
@options.patterns
@options.codes
@options.continuous
@options.chains
@options.state_error
@option(
    "--method",
    type=click.Choice(["search", "bat"]),
    default="search",
    help="Find the best continuous weights and then search the hardware's settings, or use the "
    "bat algorithm of Luyen, a swarm search that is here for comparison.",
)
@options.effort
@options.seed
@options.outputs("the weights")
def nulls(coupling: str, sectors: tuple[Null, ...], **given: Any) -> None:
    """Put nulls in the radiation pattern, allowing for the coupling between elements.

    With --rx, the same weights also keep the beam out of those receivers. A run file from a bench
    gives its ports, beam, sidelobe limit and codes to the options that you leave out.
    """
    import rfsoc_star as rs
    from rfsoc_star.cli.inherited import BEAM, CODES, ERROR
    from rfsoc_star.cli.solving import load_job

    job = load_job(coupling, ["nulls"], given, (*CODES, *BEAM, *ERROR, "max_sidelobe"))
    given = job.given
    spec = rs.NullSpec(
        nulls=sectors,
        freq_hz=given["freq"],
        theta_deg=given["theta"],
        phi_deg=given["phi"],
        max_sidelobe_db=given["max_sidelobe"],
        main_lobe_deg=given["main_lobe"],
        max_gain_loss_db=given["max_gain_loss"],
        element=given["element"],
        load_ohm=given["load"],
        **specs.roles_from(coupling, given, required=False),
        star_bias_db=given["star_bias"],
        quantizer=specs.quantizer_from(given),
        continuous=given["continuous"],
        state_error=rs.StateError(given["gain_error"], given["phase_error"]),
    )
    design = rs.solve_nulls(job.coupling, job.geometry, spec, **job.options)
    written = job.save(lambda path: rs.write_weights(path, design.weights), nulls=design)
    show(given["as_json"], describe_nulls(design), job.about_states, written=written)
