"""``rfsoc-star check``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import flag, option


@click.command(epilog="Example: rfsoc-star check bench.toml --out check.json")
@options.bench
@option(
    "--out",
    type=Output("json"),
    help="Write the results, raw readings and bench file to this JSON file, for debugging.",
)
@flag(
    "--drivers",
    help="Test the drivers themselves on the simulated bench, as a plug-in's author would.",
)
@options.twin_seed
@options.as_json
def check(bench: Path, out: Path | None, drivers: bool, as_json: bool, **given: Any) -> None:
    """Test a bench, and say what is wrong with it.

    RF is left off afterwards.
    """
    from rfsoc_star.acceptance.conformance import check_drivers
    from rfsoc_star.acceptance.runner import check_bench, write_findings

    if drivers and given["remote"]:
        raise click.UsageError("--drivers tests them on this machine, so it takes no --remote.")
    findings = check_drivers(bench) if drivers else check_bench(bench, progress=True, **given)
    if out:
        write_findings(out, bench, findings)
    show(as_json, findings.described(), written=filter(None, [out]))
    if failed := findings.failed:
        raise click.ClickException(
            f"{len(failed)} failed. First, {failed[0].name}: {failed[0].detail}"
        )
