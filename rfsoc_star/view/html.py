"""Sections and pictures as HTML in which all text stays text."""

from __future__ import annotations

import base64
from html import escape

from rfsoc_star.view.facts import Picture, Section
from rfsoc_star.view.style import Tiles

# Inline, because Jupyter drops style sheets from a notebook that is not yet trusted.
_LABEL = "text-align:left;font-weight:normal;opacity:.7;vertical-align:top;white-space:nowrap"


def table(section: Section, heading: str) -> str:
    """For a notebook, where what a figure means is a tooltip."""
    rows = "".join(
        f'<tr title="{escape(section.meaning(fact.label))}">'
        f'<th style="{_LABEL}">{escape(fact.label)}</th>'
        f'<td style="text-align:left">{escape(fact.text)}</td></tr>\n'
        for fact in section.facts
        if fact.label
    )
    return f"<{heading}>{escape(section.title)}</{heading}>\n<table>\n{rows}</table>"


def figure(picture: Picture) -> str:
    """Each panel is an image of its own, so they stand in a row or a column as there is room."""
    from rfsoc_star.view.figure import png

    picture.draw(canvas=(tiles := Tiles()))
    caption, images = escape(picture.caption), []
    for number, tile in enumerate(tiles.figures, 1):
        source = "data:image/png;base64," + base64.b64encode(png(tile, dpi=150)).decode()
        inches = tile.get_figwidth()
        described = caption if number == 1 else f"Panel {number} of the same picture"
        images.append(
            f'<img src="{source}" alt="{described}" style="flex:1 1 {70 * inches:.0f}px;'
            f'min-width:0;width:100%;max-width:{120 * inches:.0f}px">'
        )
    return (
        '<figure style="margin:1.8em 0;max-width:900px"><div style="display:flex;flex-wrap:wrap;'
        f'gap:1em;justify-content:center;align-items:flex-end">{"".join(images)}</div>'
        f'<figcaption style="opacity:.75">{caption}</figcaption></figure>'
    )
