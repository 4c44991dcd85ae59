"""``python -m docs_site``. A broken link, a stray page or a failing notebook fails the build."""

from __future__ import annotations

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from docs_site import api, commands, contents, notebooks

ROOT = Path(__file__).parents[1]


def gather(source: Path, run_notebooks: bool) -> None:
    """Copy docs/ to `source`, and add what only the site has."""
    shutil.copytree(ROOT / "docs", source)
    for page in source.rglob("*.md"):
        page.write_text(notebooks.relink(page.read_text("utf-8")), "utf-8")
    notebooks.write_pages(ROOT / "notebooks", source / "notebooks", run_notebooks)
    for name, generate in (
        ("index.md", contents.toctrees),
        ("how-to/notebooks.md", notebooks.toctree),
        ("reference/api.md", api.entries),
        ("reference/commands.md", commands.entries),
    ):
        text = (source / name).read_text("utf-8")
        (source / name).write_text(f"{text}\n{generate(text)}", "utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m docs_site", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "out/manual", help="The site's folder.")
    parser.add_argument("--quick", action="store_true", help="Do not run the notebooks.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "docs")
        gather(source, run_notebooks=not arguments.quick)
        options = ["--quiet", "--fail-on-warning", "--conf-dir", Path(__file__).parent]
        options += ["--doctree-dir", Path(scratch, "doctrees"), source, arguments.out]
        status = build_main([str(option) for option in options])
    if not status:
        print(f"Open {arguments.out / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
