"""``rfsoc-star serve``."""

from __future__ import annotations

import time
from contextlib import suppress
from pathlib import Path

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import DURATION, option
from rfsoc_star.view.facts import Fact, Section


@click.command(epilog="Example: rfsoc-star serve bench.toml --port 5025")
@options.bench_file
@option(
    "--port",
    type=click.IntRange(0, 65000),
    default=0,
    help="Serve the first instrument on this TCP port and the others on the next ones; "
    "0 picks free ports.",
)
@option(
    "--duration",
    type=DURATION,
    help="Stop after this many seconds, or a time such as 10min.  [default: at Ctrl-C]",
)
@options.as_json
def serve(bench: Path, port: int, duration: float | None, as_json: bool) -> None:
    """Simulate a bench's instruments, for your own scripts to talk to.

    Each instrument answers SCPI on this machine's loopback address.
    """
    from rfsoc_star.connect import serving

    with serving(bench, port) as addresses:
        facts = [Fact("", None, name, address) for name, address in addresses.items()]
        show(as_json, Section("Simulated instruments", [Fact("addresses", addresses), *facts]))
        with suppress(KeyboardInterrupt):
            time.sleep(1e9 if duration is None else duration)
