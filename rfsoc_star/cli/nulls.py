"""``rfsoc-star nulls``."""

from __future__ import annotations

from typing import Any

import click

from rfsoc_star.algorithms.nulls.design import Null
from rfsoc_star.cli import options
from rfsoc_star.cli.output import show
from rfsoc_star.view.calibration_summary import describe_nulls


@click.command(
    epilog="Example: rfsoc-star nulls line-8 --null 40 --null 55:60 --max-sidelobe -25 --out w.csv"
)
@click.argument("coupling")
@options.array
@click.option(
    "--null",
    "sectors",
    type=options.Parsed("angle", Null.parse),
    multiple=True,
    required=True,
    help="θ in the beam's cut: 40, a sector 50:55, or 40@90 with its own φ.",
)
@options.steering
@options.option("--max-sidelobe", type=float, help="Hard limit, in dB against the beam: -28.")
@options.option("--main-lobe", type=float, help="Half-width exempt from it, in degrees.")
@options.option("--max-gain-loss", type=float, help="Hard limit, in dB.  [default: none]")
@options.option(
    "--star-bias", default=0.0, help="With --rx: dB by which suppression may trail the nulls."
)
@options.element
@options.option("--load", type=float, help="Generator ohms: use open-circuit voltages from Z.")
@options.option("--patterns", help="Embedded patterns, in place of any coupling model.")
@options.codes
@options.continuous
@options.channels
@options.option(
    "--method",
    type=click.Choice(["search", "bat"]),
    default="search",
    help="A convex design and a search, or Luyen's bat algorithm.",
)
@options.effort
@options.seed
@options.outputs
def nulls(coupling: str, sectors: tuple[Null, ...], **given: Any) -> None:
    """Steer pattern nulls that survive coupling. With --rx, suppress those receivers too."""
    import rfsoc_star as rs
    from rfsoc_star.cli.solving import load_job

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
        **options.roles_from(coupling, given, required=False),
        star_bias_db=given["star_bias"],
        quantizer=options.quantizer_from(given),
        continuous=given["continuous"],
    )
    job = load_job(coupling, "nulls", given)
    design = rs.solve_nulls(job.coupling, job.geometry, spec, **job.options)
    written = job.save(lambda path: rs.write_weights(path, design.weights), nulls=design)
    show(given["as_json"], describe_nulls(design), written=written)
