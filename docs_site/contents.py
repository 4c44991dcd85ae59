"""The sidebar, which follows the lists of pages in docs/index.md."""

from __future__ import annotations

import re
from collections.abc import Iterable

_LISTED_PAGE = re.compile(r"^- \[(.+?)\]\((\S+)\.md\)", re.MULTILINE)


def toctrees(index: str) -> str:
    trees = []
    for section in index.split("\n## ")[1:]:
        if pages := _LISTED_PAGE.findall(section):
            trees.append(hidden_toctree(pages, caption=section.partition("\n")[0]))
    return "\n".join(trees)


def hidden_toctree(pages: Iterable[tuple[str, str]], caption: str = "") -> str:
    """`pages` are pairs of a title and a path without its suffix."""
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    entries = "".join(f"{title} <{path}>\n" for title, path in pages)
    return f"```{{toctree}}\n{options}\n{entries}```\n"
