"""``rfsoc-star convert``."""

from __future__ import annotations

from pathlib import Path

import click

from rfsoc_star.array.weights import Weights
from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import argument, flag, option
from rfsoc_star.errors import InputError
from rfsoc_star.store.runs.run import Run
from rfsoc_star.view.summary import describe_data


def _final_weights(run: Run) -> list[Weights]:
    """STAR weights, as the closed loop left them if it ran, or else any others in the run."""
    if run.loop:
        return [run.loop.weights, *([run.design.rx] if run.design else [])]
    if design := run.design or run.alstar or (run.partition and run.partition.design):
        return [design.tx, design.rx]
    return [run.nulls.weights] if run.nulls else []


@click.command(epilog="Example: rfsoc-star convert run.h5 measured.s40p")
@argument(
    "source",
    metavar="IN",
    help="IN is a Touchstone, run (.h5), CITIfile, CSV, MATLAB or NumPy file, a network "
    "analyser's or HFSS's CSV export, or a folder of Touchstone files.",
)
@argument(
    "out",
    type=Output("coupling", "table"),
    help="OUT is the file to write. Its ending sets the format: .sNp or .ts (Touchstone), .h5, "
    ".csv, .mat or .npz.",
)
@option(
    "--part",
    type=click.Choice(["coupling", "bench-plane", "weights", "codebook", "positions"]),
    default="coupling",
    help="Take this from a run file. bench-plane is the coupling as it was read, with the cables "
    "and amplifiers still in it. The last three are tables (.csv, .tsv, .mat or .npz).",
)
@options.positions
@options.matrix_frequency
@option("--z0", type=float, help="Renormalise the S-parameters to this impedance, in ohms.")
@flag(
    "--keep-zeros",
    help="Take zeros and -200 dB as true values, not as pairs that were never measured.",
)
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
    """Convert S-parameters to another format, or take one part out of a run file."""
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
                raise InputError(
                    f"{source} holds no campaign of raw readings, so it has no bench plane"
                )
            coupling = run.campaign.coupling
        if z0 is not None:
            coupling = touchstone.renormalised(coupling, z0)
        if coupling is not run.coupling:
            run = run.with_coupling(coupling)
        if detect.is_run_name(out):
            rs.write_run(out, run, overwrite=force)
        else:
            rs.write_coupling(out, coupling)
    elif part == "weights" and (weights := _final_weights(run)):
        rs.write_weights(out, *weights)
    elif part == "codebook" and run.codebook:
        rs.write_codebook(out, run.codebook)
    elif part == "positions" and run.geometry:
        rs.write_positions(out, run.geometry)
    else:
        raise InputError(f"{source} holds no {part}")
    show(as_json, describe_data(run), written=[out])
