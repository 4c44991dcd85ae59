"""A page for each notebook, with the output that it gives on the twin."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from html import escape
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

from docs_site.contents import hidden_toctree

_WIDGET = "application/vnd.jupyter.widget-view+json"
_WIDGET_STATE = "application/vnd.jupyter.widget-state+json"


def relink(page: str) -> str:
    """On a git host a link leads to the notebook itself. Here it leads to its page."""
    return re.sub(r"\]\(\.\./((?:\.\./)*notebooks/[\w-]+)\.ipynb\)", r"](\1.md)", page)


def toctree(page: str) -> str:
    return hidden_toctree(
        re.findall(r"^\| \[(.+?)\]\((\S+notebooks/\S+)\.md\)", page, re.MULTILINE)
    )


def write_pages(source: Path, target: Path, run: bool) -> None:
    paths = sorted(source.glob("*.ipynb"))
    with ProcessPoolExecutor(2) as pool:
        notebooks = list(pool.map(_executed if run else _read, paths))
    target.mkdir()
    for path, notebook in zip(paths, notebooks, strict=True):
        (target / f"{path.stem}.md").write_text("\n\n".join(_blocks(notebook)) + "\n", "utf-8")


def _read(path: Path) -> Any:
    return nbformat.read(path, 4)


def _executed(path: Path) -> Any:
    """Each runs in a copy of the folder, so that it has its bench file to itself."""
    notebook = _read(path)
    with tempfile.TemporaryDirectory() as folder:
        for bench in path.parent.glob("*.toml"):
            shutil.copy(bench, folder)
        # Over TCP, each kernel warns that it is not encrypted.
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        config = Config({"KernelManager": sockets})
        try:
            NotebookClient(notebook, timeout=300, config=config).execute(cwd=folder)
        except Exception as error:
            raise RuntimeError(f"{path.name} failed: {error}") from None
    return notebook


def _blocks(notebook: Any) -> Iterator[str]:
    widgets = notebook.metadata.get("widgets", {}).get(_WIDGET_STATE, {}).get("state", {})
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield cell.source
            continue
        yield f"```python\n{cell.source}\n```"
        if shown := "".join(_as_html(output, widgets) for output in cell.outputs):
            yield f'````{{raw}} html\n<div class="cell-output">{shown}</div>\n````'


def _as_html(output: Any, widgets: dict[str, Any]) -> str:
    if output.output_type == "error":  # a failure to draw does not fail its cell
        raise RuntimeError(f"a result could not be shown: {output.ename}: {output.evalue}")
    if output.output_type == "stream":
        is_progress_bar = "\r" in output.text or not output.text.strip()
        return "" if is_progress_bar else f"<pre>{escape(output.text)}</pre>"
    data = output.data
    if _WIDGET in data:
        return "".join(_stills(data[_WIDGET]["model_id"], widgets))
    if "text/html" in data:
        return data["text/html"]
    if "image/png" in data:
        return _image(data["image/png"], "The cell's picture")
    return f"<pre>{escape(data.get('text/plain', ''))}</pre>"


def _stills(model_id: str, widgets: dict[str, Any]) -> Iterator[str]:
    """A widget needs a running kernel, so only the pictures in it are shown."""
    model = widgets[model_id]
    if model["model_name"] == "ImageModel":
        yield _image(model["buffers"][-1]["data"], "The live panel's picture")
    for child in model["state"].get("children", []):
        yield from _stills(child.removeprefix("IPY_MODEL_"), widgets)


def _image(base64: str, description: str) -> str:
    return f'<img src="data:image/png;base64,{base64.strip()}" alt="{description}">'
