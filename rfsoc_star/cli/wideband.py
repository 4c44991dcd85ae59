"""``rfsoc-star wideband``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.view.summary import describe_wideband


@click.command(epilog="Example: rfsoc-star wideband bench.toml --out run.h5 --report run.html")
@click.argument("bench", type=options.FILE)
@click.option("--out", type=Output("run"), required=True, help="The run file (.h5).")
@options.option("--report", type=Output("report"), help="Also write an HTML report.")
@options.option(
    "--bandwidth",
    type=options.FREQUENCY,
    multiple=True,
    default=["10MHz", "200MHz"],
    help="Of a signal; give it once for each.",
)
@options.option("--taps", default=32, help="Of the digital canceller.")
@options.option("--max-steps", default=200, help="Of the closed loop, for each signal.")
@options.measured
@options.force
@options.twin_seed
@options.as_json
def wideband(bench: Path, out: Path, report: Path | None, **given: Any) -> None:
    """Spectra before and after STAR weights and cancellation. Needs the wideband overlay."""
    import rfsoc_star as rs

    measured = rs.read_run(given["measured"]) if given["measured"] else None
    with rs.open_bench(bench, seed=given["seed"]) as opened:
        run = rs.run_wideband(
            opened,
            out,
            bandwidths_hz=given["bandwidth"],
            measured=measured,
            taps=given["taps"],
            max_steps=given["max_steps"],
            overwrite=given["force"],
            progress=True,
        )
    assert run.wideband
    if report:
        rs.write_report(report, run)
    show(given["as_json"], describe_wideband(run.wideband), written=filter(None, (out, report)))
