"""``rfsoc-star info``."""

from __future__ import annotations

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import argument
from rfsoc_star.view.summary import describe_run


@click.command(epilog="Example: rfsoc-star info run.h5")
@argument("file", help="FILE is a run file (.h5), or any file of S-parameters.")
@options.matrix_frequency
@options.as_json
def info(file: str, freq: float | None, as_json: bool) -> None:
    """Print a summary of what a file holds."""
    from rfsoc_star.store.formats.detect import read_any

    sections = describe_run(read_any(file, freq))
    show(as_json, *filter(None, [sections.pop("coupling", None)]), nested=sections)
