"""``rfsoc-star convert``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import result_named, show
from rfsoc_star.cli.parameters import FILE, argument, flag, option
from rfsoc_star.errors import InputError
from rfsoc_star.store.formats.names import SUFFIXES, output_format
from rfsoc_star.store.runs.run import KINDS, Run, warn_if_unfinished
from rfsoc_star.view.coupling import describe_data
from rfsoc_star.view.facts import Fact, Section

_COUPLINGS = ("coupling", "bench-plane")
_TABLES = dict.fromkeys(part for kind in KINDS.values() for part in kind.tables)
# A result with no table of its own is written as its weights.
_WEIGHTS = ["weights", *(name for name, kind in KINDS.items() if name not in kind.tables)]
_PARTS = [*_COUPLINGS, *_WEIGHTS, "positions", *_TABLES]
_CHOOSERS = ("result", "theta", "phi", "user", "bench")


@click.command(epilog="Example: rfsoc-star convert run.h5 measured.s40p")
@argument(
    "source",
    metavar="IN",
    help="IN is a Touchstone, run (.h5), CITIfile, CSV, MATLAB or NumPy file, a network "
    "analyser's or HFSS's CSV export, or a folder of Touchstone files. For weights or a codebook "
    "it may also be their table.",
)
@argument(
    "out",
    type=Output("coupling", "table", "firmware"),
    help="OUT is the file to write. Its ending sets the format: .sNp or .ts (Touchstone), .h5, "
    ".csv, .mat or .npz. Weights and codebooks can also be a C header (.h), or the bench's "
    "control words for an FPGA (.coe or .mem).",
)
@option(
    "--part",
    type=click.Choice(_PARTS),
    metavar="PART",
    default="coupling",
    help="Take this from a run file. bench-plane is the coupling as it was read, with the cables "
    "and amplifiers still in it. weights are the newest result's. All but the first two are "
    f"tables: {', '.join(_PARTS)}.",
)
@options.choice_of_weights
@option(
    "--bench",
    type=FILE,
    help="Pack the control words as this bench file says.  [default: the run's own]",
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
def convert(source: str, out: Path, part: str, **given: Any) -> None:
    """Convert S-parameters to another format, or take one part out of a run file."""
    from rfsoc_star import write_positions
    from rfsoc_star.store.formats.detect import positioned, read_any

    if part in _WEIGHTS:
        show(given["as_json"], *_write_weights(source, out, part, given), written=[out])
        return
    if unused := [name for name in _CHOOSERS if given[name] is not None]:
        raise click.UsageError(f"--{unused[0]} is for weights; give --part weights too.")
    if output_format(out, "coupling", "table", "firmware") in SUFFIXES["firmware"]:
        raise InputError(f"{out} is for firmware, so give --part weights or --part codebook")
    output_format(out, "coupling" if part in _COUPLINGS else "table")
    run = before = read_any(source, given["freq"], given["keep_zeros"])
    if given["positions"]:
        run = positioned(before, source, given["positions"], given["freq"])
    if part in _COUPLINGS:
        run = _write_coupling(source, out, part, before, run, given)
    elif part == "positions" and run.geometry:
        write_positions(out, run.geometry)
    elif names := [name for name in run.results if part in KINDS[name].tables]:
        KINDS[names[-1]].tables[part](out, run.results[names[-1]], vars(run))
    else:
        raise InputError(f"{source} holds no {part}")
    show(given["as_json"], *_about(run), written=[out])


def _about(run: Run | None) -> list[Section]:
    return [describe_data(run)] if run and run.has_coupling else []


def _write_coupling(
    source: str, out: Path, part: str, before: Run, run: Run, given: dict[str, Any]
) -> Run:
    from rfsoc_star import write_coupling, write_run
    from rfsoc_star.cli.saving import say_what_was_dropped
    from rfsoc_star.store.formats.detect import is_run_name
    from rfsoc_star.store.formats.touchstone import renormalised

    warn_if_unfinished(run)
    coupling = run.coupling
    if part == "bench-plane":
        if run.campaign is None:
            raise InputError(
                f"{source} holds no campaign of raw readings, so it has no bench plane"
            )
        coupling = run.campaign.coupling
    if given["z0"] is not None:
        coupling = renormalised(coupling, given["z0"])
    if coupling is not run.coupling:
        run = run.with_coupling(coupling)
    if is_run_name(out):
        write_run(out, run, overwrite=given["force"])
        say_what_was_dropped(out, before, run)
    elif run.has_coupling:
        write_coupling(out, coupling)
    else:
        raise InputError(f"{source} holds no coupling; --part names what to take from it")
    return run


def _write_weights(source: str, out: Path, part: str, given: dict[str, Any]) -> list[Section]:
    from rfsoc_star import write_weights
    from rfsoc_star.loop.firmware import export_firmware
    from rfsoc_star.store.beams import choose_codebook

    is_firmware = output_format(out, "table", "firmware") in SUFFIXES["firmware"]
    if given["bench"] and not is_firmware:
        raise click.UsageError("--bench is for firmware: end OUT in .h, .coe or .mem.")
    is_codebook = part in KINDS and KINDS[part].is_codebook
    if is_codebook:
        if unused := [name for name in ("theta", "phi", "user") if given[name] is not None]:
            raise click.UsageError(f"--{unused[0]} takes one beam; give --part weights with it.")
        chosen = choose_codebook(source, given["result"])
    else:
        named = None if part == "weights" else part
        if named and given["result"] not in (None, named):
            raise click.UsageError(f"--part {named} names a result already; drop --result.")
        chosen = specs.chosen_weights(source, given | {"result": named or given["result"]})
    if is_firmware:
        export_firmware(out, chosen, given["bench"])
    elif is_codebook:
        chosen.write_codebook(out)
    else:
        write_weights(out, *chosen.beam.apertures)
    taken = Section("Weights", [Fact("weights", chosen.source, "taken from", chosen.source)])
    return [*_about(chosen.run), taken, result_named(chosen.result)]
