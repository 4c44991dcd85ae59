"""``rfsoc-star alstar``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import STEPS, flag, option
from rfsoc_star.store.runs.kinds.alstar_sweep import write_sweep
from rfsoc_star.units import parse_power
from rfsoc_star.view.results.alstar import describe_alstar
from rfsoc_star.view.results.alstar_sweep import describe_alstar_sweep

_PARTS = {
    "preset": "preset_start",
    "grouping": "random_grouping",
    "dynamic": "dynamic_probabilities",
    "quantum": "quantum_update",
}
_CODE_OPTIONS = ("phase_bits", "atten_step", "atten_max", "phase_only")


@click.command(epilog="Example: rfsoc-star alstar line-8 --rx 5-8 --power 1000W --out weights.csv")
@options.coupling
@options.array
@options.steering
@options.system
@option(
    "--trade",
    type=(float, float, float),
    default=(1, 0, 0),
    metavar="EII EIRP EIS",
    help="Weigh isolation, radiated power and sensitivity against each other by these three "
    "factors.",
)
@option(
    "--scan",
    type=STEPS,
    help="Also solve at each of these angles from the +z axis, in degrees, and find one taper "
    "(weights apart from the steering phases) that serves them all.",
)
@flag("--taper", help="Write that one taper steered to --theta, not the best weights for --theta.")
@option(
    "--powers",
    metavar="POWERS",
    help="Also solve at each of these transmit powers, in W or dBm, such as 1W,10W,100W.",
)
@flag("--pareto", help="Also trace how radiated power trades against sensitivity.")
@option(
    "--table",
    type=Output("table"),
    help="Write the results of --scan, --powers and --pareto to this table (.csv, .tsv, .mat or "
    ".npz).",
)
@options.codes
@flag(
    "--continuous",
    help="Allow any phase and amplitude. That is the default, unless you give one of the four "
    "options above.",
)
@option(
    "--method",
    type=click.Choice(["ao", "argqbso", "bso"]),
    default="ao",
    help="Optimise the two beams in turn (ao). The others are swarm searches, for comparison: "
    "brain storm optimisation (bso), and the variant of it by Xie et al. (argqbso).",
)
@click.option(
    "--without",
    type=click.Choice(list(_PARTS)),
    multiple=True,
    help="Switch off one of the four changes that argqbso makes to bso: the preset start, random "
    "grouping, dynamic probabilities or the quantum update.",
)
@options.seed
@options.outputs("the weights")
@click.pass_context
def alstar(context: click.Context, coupling: str, table: Path | None, **given: Any) -> None:
    """Find the transmit and receive weights of a fully digital array.

    In ALSTAR (aperture-level simultaneous transmit and receive), each element has its own
    converter, and the leakage is also cancelled digitally. The weights maximise the effective
    isotropic isolation (EII): the effective isotropic radiated power (EIRP) over the effective
    isotropic sensitivity (EIS), which is the receive beam's noise divided by its gain.
    """
    import rfsoc_star as rs
    from rfsoc_star.cli.inherited import BEAM, CODES
    from rfsoc_star.cli.solving import load_job

    coded = any(
        context.get_parameter_source(name) != ParameterSource.DEFAULT for name in _CODE_OPTIONS
    )
    powers_dbm = [parse_power(power) for power in (given["powers"] or "").split(",") if power]
    sweeping = given["scan"] or powers_dbm or given["pareto"]
    if (given["taper"] and not given["scan"]) or (table and not sweeping):
        raise click.UsageError(
            "--taper needs --scan, and --table needs --scan, --powers or --pareto."
        )
    job = load_job(coupling, ["alstar"], given, (*CODES, *BEAM, "rx"))
    given = job.given
    quantizer = specs.quantizer_from(given) if coded and not given["continuous"] else None
    spec = specs.system_from(
        given, trade=given["trade"], quantizer=quantizer, **specs.roles_from(coupling, given)
    )

    off: dict[str, Any] = {_PARTS[part]: False for part in given["without"]}
    design = rs.solve_alstar(
        job.coupling,
        job.geometry,
        spec,
        taper_for_deg=given["scan"] if given["taper"] else None,
        swarm=rs.BrainstormSettings(**off),
        **job.options,
    )
    sections, sweep = [describe_alstar(design)], None
    if sweeping:
        sweep = rs.sweep_alstar(
            job.coupling,
            job.geometry,
            spec,
            thetas_deg=given["scan"] or (),
            powers_dbm=powers_dbm,
            pareto=given["pareto"],
            patterns=job.options.get("patterns"),
            progress=True,
        )
        sections.append(describe_alstar_sweep(sweep))
    written = job.save(
        lambda path: rs.write_weights(path, design.tx, design.rx), alstar=design, alstar_sweep=sweep
    )
    if table and sweep:
        write_sweep(table, sweep)
    show(given["as_json"], *sections, written=filter(None, (*written, table)))
