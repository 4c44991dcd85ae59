"""``rfsoc-star compare``."""

from __future__ import annotations

import textwrap
from pathlib import Path

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import FREQUENCY, argument, option


@click.command(epilog="Example: rfsoc-star compare simulated.s8p run.h5 --report difference.html")
@argument(
    "first",
    help="FIRST is the baseline, such as the simulation or the earlier run: a run file (.h5), or "
    "any file of S-parameters.",
)
@argument("second", help="SECOND is the file to set against it, with the same ports.")
@option(
    "--freq",
    type=FREQUENCY,
    help="Compare the coupling at this frequency alone, in Hz or as 2.4GHz. A matrix that was "
    "saved without its frequency needs it.  [default: all that both files cover]",
)
@option("--report", type=Output("report"), help="Also write the comparison as an HTML page.")
@options.as_json
def compare(
    first: str, second: str, freq: float | None, report: Path | None, as_json: bool
) -> None:
    """Show how two runs or coupling files differ.

    Use it for before and after, or for a measurement against a simulation. The coupling is
    compared on the pairs and frequencies that both know, and the finer sweep is interpolated. If
    only one includes the bench's cables, a gain and phase are fitted for each port. Calibrations,
    weights and closed loops are compared where both files have them.
    """
    from rfsoc_star.store.formats.detect import read_any
    from rfsoc_star.view.comparison.runs import compare_runs

    found = compare_runs(read_any(first, freq), read_any(second, freq), (first, second), freq)
    if report:
        found.write(report)
    if not as_json:
        verdict = found.verdict
        click.secho(textwrap.fill(verdict.headline, 100), bold=True)
        for line in (*(f"Caution: {each}" for each in verdict.cautions), *verdict.notes):
            click.echo(textwrap.fill(line, 100, initial_indent="  - ", subsequent_indent="    "))
    sections = {name: part.section for name, part in found.parts.items()}
    show(as_json, found.files, nested=sections, written=filter(None, [report]))
