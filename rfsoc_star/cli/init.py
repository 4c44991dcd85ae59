"""``rfsoc-star init``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.output import show
from rfsoc_star.errors import InputError
from rfsoc_star.store.examples import DEFAULT_EXAMPLE, named_from


@click.command(epilog="Example: rfsoc-star init lab.toml --board --positions xy.csv --rx 7,8")
@click.argument("bench", type=options.FILE, default="bench.toml")
@options.option("--out", type=options.FILE, help="The same as BENCH.")
@options.option("--coupling", help=f"The array to simulate.  [default: {DEFAULT_EXAMPLE}]")
@options.flag("--board", help="Drive a real RFSoC 4x2, not the twin.")
@options.flag("--direct", help="One or two elements straight on the DACs, with digital weights.")
@options.flag("--manual", help="No switches: you move the cables when asked.")
@options.option(
    "--overlay",
    type=click.Choice(["base", "star"]),
    default="base",
    help="The FPGA design; star is wideband, and needs Vivado.",
)
@options.array
@options.steering
@options.gain_limit
@options.goal
@options.hardware
@options.seed
@options.flag("--force", help="Replace an existing bench file.")
@options.as_json
def init(bench: Path, out: Path | None, coupling: str | None, board: bool, **given: Any) -> None:
    """Write a commented bench file, with a switch tree sized to the array."""
    from rfsoc_star.bench.file import parse_bench
    from rfsoc_star.bench.template import Layout, bench_template
    from rfsoc_star.store.files import write_text
    from rfsoc_star.store.formats.detect import read_array, read_positions

    bench, positions = out or bench, given["positions"]
    if bench.exists() and not given["force"]:
        raise InputError(f"{bench} exists; choose another name, or replace it with --force")
    if positions and not coupling:
        if not board:
            raise InputError("the twin needs --coupling to go with --positions; or add --board")
        if given["freq"] is None:
            raise click.UsageError("Missing option '--freq'.")
        spec, geometry = options.spec_from(positions, given), read_positions(positions)
    else:
        coupling = coupling or DEFAULT_EXAMPLE
        spec = options.spec_from(coupling, given)
        array, geometry = read_array(coupling, positions, spec.freq_hz)
        spec = replace(spec, freq_hz=spec.freq_hz or array.coupling.centre_hz)
    layout = Layout(
        n_ports=geometry.n_ports,
        positions=named_from(bench.parent, positions or coupling or DEFAULT_EXAMPLE),
        coupling=named_from(bench.parent, coupling) if coupling and not board else None,
        spec=spec,
        direct=given["direct"],
        manual=given["manual"],
        overlay=given["overlay"],
        seed=given["seed"],
    )
    text = bench_template(layout)
    parse_bench(text, bench)
    write_text(bench, text)
    show(given["as_json"], written=[bench])
