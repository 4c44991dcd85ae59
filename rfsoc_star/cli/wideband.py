"""``rfsoc-star wideband``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.opening import bench_of
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import FREQUENCY, option
from rfsoc_star.view.results.wideband import describe_wideband


@click.command(epilog="Example: rfsoc-star wideband bench.toml --out run.h5 --report run.html")
@options.bench
@options.run_out
@options.report
@option(
    "--bandwidth",
    type=FREQUENCY,
    multiple=True,
    default=["10MHz", "200MHz"],
    help="Send a signal this wide, in Hz or as 10MHz. Repeat the option for several signals.",
)
@option("--taps", default=32, help="Give the digital canceller's filter this many taps.")
@option(
    "--max-steps", default=200, help="Refine each signal's weights for at most this many steps."
)
@options.measured
@options.force
@options.twin_seed
@options.as_json
def wideband(bench: Path, out: Path, report: Path | None, **given: Any) -> None:
    """Send wideband signals, and measure their leakage before and after suppression.

    It records the receivers' spectra with the conventional beam, with weights that suppress the
    leakage, and after digital cancellation. The bench must use the wideband FPGA overlay.
    """
    import rfsoc_star as rs
    from rfsoc_star.cli.saving import say_what_was_dropped

    measured = rs.read_run(given["measured"]) if given["measured"] else None
    with bench_of(bench, given) as opened:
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
    say_what_was_dropped(out, measured, run)
    if report:
        rs.write_report(report, run)
    show(given["as_json"], describe_wideband(run.wideband), written=filter(None, (out, report)))
