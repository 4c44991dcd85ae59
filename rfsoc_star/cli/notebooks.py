"""``rfsoc-star notebooks``."""

from __future__ import annotations

import os
from pathlib import Path

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import argument, flag
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import replacing
from rfsoc_star.view.facts import Fact, Section

_PACKAGED = Path(__file__).parents[1] / "notebooks"


@click.command(epilog="Example: rfsoc-star notebooks")
@argument(
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    required=False,
    help="FOLDER is where they go. The default is rfsoc_star_notebooks, in the board's Jupyter "
    "folder or else here.",
)
@flag("--force", help="Also replace the copies that you have changed.")
@options.as_json
def notebooks(folder: Path | None, force: bool, as_json: bool) -> None:
    """Copy the example Jupyter notebooks and their bench files into a folder."""
    folder = folder or Path(os.environ.get("PYNQ_JUPYTER_NOTEBOOKS", ""), "rfsoc_star_notebooks")
    sources = sorted([*_PACKAGED.glob("*.ipynb"), *_PACKAGED.glob("*.toml")])
    if not sources:
        raise InputError(
            "this package was built from a checkout without symbolic links, so it has no "
            "notebooks; copy notebooks/ from the checkout"
        )
    written, kept = [], []
    for source in sources:
        target, content = folder / source.name, source.read_bytes()
        if target.exists() and target.read_bytes() != content and not force:
            kept.append(str(target))
            continue
        with replacing(target) as scratch:
            scratch.write_bytes(content)
        written.append(target)
    facts = [Fact("", None, "kept, as it differs", name) for name in kept]
    show(as_json, Section(f"Notebooks in {folder}", [Fact("kept", kept), *facts]), written=written)
