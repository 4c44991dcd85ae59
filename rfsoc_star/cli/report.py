"""``rfsoc-star report``."""

from __future__ import annotations

from pathlib import Path

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output, check_outputs
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import argument, option


@click.command(epilog="Example: rfsoc-star report run.h5 --out report.html")
@argument("run", help="RUN is a run file (.h5), or any file of S-parameters.")
@option(
    "--out",
    type=Output("report"),
    help="Write the report to this HTML file.  [default: RUN's name, ending in .html]",
)
@options.matrix_frequency
@options.as_json
def report(run: str, out: Path | None, freq: float | None, as_json: bool) -> None:
    """Write a run as one HTML page, with a verdict and plots."""
    from rfsoc_star import write_report
    from rfsoc_star.store.formats.detect import read_any

    content = read_any(run, freq)
    if out is None:
        out = (Path(run) if Path(run).name else Path("report")).with_suffix(".html")
        check_outputs([(out, ("report",))], [run], force=False)
    write_report(out, content)
    show(as_json, written=[out])
