"""Sections and pictures as HTML in which all text stays text."""

from __future__ import annotations

import base64
from html import escape

from rfsoc_star.view.facts import Section
from rfsoc_star.view.gallery import Picture
from rfsoc_star.view.style import png

# Inline, because Jupyter drops style sheets from a notebook that is not yet trusted.
_LABEL = "text-align:left;font-weight:normal;opacity:.7;vertical-align:top;white-space:nowrap"


def table(section: Section, heading: str) -> str:
    rows = "".join(
        f'<tr><th style="{_LABEL}">{escape(fact.label)}</th>'
        f'<td style="text-align:left">{escape(fact.text)}</td></tr>\n'
        for fact in section.facts
        if fact.label
    )
    return f"<{heading}>{escape(section.title)}</{heading}>\n<table>\n{rows}</table>"


def figure(picture: Picture) -> str:
    source = "data:image/png;base64," + base64.b64encode(png(picture.draw())).decode()
    caption = escape(picture.caption)
    return (
        f'<figure style="margin:1.5em 0"><img src="{source}" alt="{caption}" '
        f'style="width:100%;max-width:900px"><figcaption style="opacity:.7">{caption}'
        "</figcaption></figure>"
    )
