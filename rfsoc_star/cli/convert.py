"""``rfsoc-star convert``."""

from __future__ import annotations

from pathlib import Path

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.errors import InputError
from rfsoc_star.view.summary import describe_data


@click.command(epilog="Example: rfsoc-star convert run.h5 measured.s40p")
@click.argument("source", metavar="IN")
@click.argument("out", type=Output("coupling", "table"))
@options.option(
    "--part",
    type=click.Choice(["coupling", "bench-plane", "weights", "codebook", "positions"]),
    default="coupling",
    help="What to take from a run. The last three are tables: .csv, .tsv, .mat or .npz.",
)
@options.option("--positions", help="A CSV to store with the coupling in a run file.")
@options.matrix_frequency
@options.option("--z0", type=float, help="Renormalise to this impedance, in ohms.")
@options.option("--keep-zeros", is_flag=True, help="Zeros and -200 dB are true, not unmeasured.")
@options.force
@options.as_json
def convert(
    source: str,
    out: Path,
    part: str,
    positions: str | None,
    freq: float | None,
    z0: float | None,
    keep_zeros: bool,
    force: bool,
    as_json: bool,
) -> None:
    """Convert between Touchstone, run (.h5), CSV, MATLAB (.mat) and NumPy (.npz) files.

    IN may also be a CITIfile, an analyser's or HFSS's CSV export, or a folder of Touchstone files.
    """
    import rfsoc_star as rs
    from rfsoc_star.store.formats import detect, touchstone
    from rfsoc_star.store.formats.names import output_format

    is_coupling = part in ("coupling", "bench-plane")
    output_format(out, "coupling" if is_coupling else "table")
    run = (
        detect.read_array(source, positions, freq, keep_zeros)[0]
        if positions
        else detect.read_any(source, freq, keep_zeros)
    )
    if is_coupling:
        coupling = run.coupling
        if part == "bench-plane":
            if run.campaign is None:
                raise InputError(f"{source} holds no campaign, so it has no bench plane")
            coupling = run.campaign.coupling
        if z0 is not None:
            coupling = touchstone.renormalised(coupling, z0)
        if coupling is not run.coupling:
            run = run.with_coupling(coupling)
        if detect.is_run_name(out):
            rs.write_run(out, run, overwrite=force)
        else:
            rs.write_coupling(out, coupling)
    elif part == "weights" and run.design:
        rs.write_weights(out, run.loop.weights if run.loop else run.design.tx, run.design.rx)
    elif part == "codebook" and run.codebook:
        rs.write_codebook(out, run.codebook)
    elif part == "positions" and run.geometry:
        rs.write_positions(out, run.geometry)
    else:
        raise InputError(f"{source} holds no {part}")
    show(as_json, describe_data(run), written=[out])
