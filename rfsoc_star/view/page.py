"""A page that opens with a verdict, as one HTML file that needs no network and runs no script."""

from __future__ import annotations

import re
from collections.abc import Iterable
from html import escape

from rfsoc_star.store.files import PathLike, write_text
from rfsoc_star.view import html
from rfsoc_star.view.facts import Picture, Section, Verdict

_LEADING_LEVEL = re.compile(r"(^|(?<=→ ))([-\d.]+ to )?[-+]?[\d.]+ dBm?")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 900px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 1.7em; line-height: 1.2 }
h2 { margin: 2em 0 .4em; font-size: 1.3em; line-height: 1.25; border-bottom: 1px solid #ccc }
.lead { color: #555; margin: .3em 0 1em }
.verdict { background: #f1f6fa; border-left: 5px solid #0072b2; padding: .2em 1.1em }
.verdict p:first-child { font-size: 1.2em; line-height: 1.35; font-weight: 600 }
.verdict ul { padding-left: 1.2em } .caution { color: #9c2a00 }
dl div { display: grid; grid-template-columns: 12.5em 1fr 1.25fr; gap: 0 1.2em;
         padding: .35em 0; border-bottom: 1px solid #eee; align-items: baseline }
dt { color: #555 } dd { margin: 0 }
dd b { font-weight: 600; white-space: nowrap } dt + dd:last-child { grid-column: 2 / -1 }
dd + dd, figcaption { font-size: .875em } dd + dd { color: #666 }
figure, dl div { break-inside: avoid }
pre { background: #f6f6f6; padding: 1em; overflow-x: auto; font-size: .8em }
details { margin: .6em 0 }
@media (max-width: 700px) { body { margin-top: 1em } dl div { display: block } }
"""


def write_page(
    path: PathLike,
    title: str,
    lead: str,
    verdict: Verdict,
    parts: Iterable[tuple[Section, Iterable[Picture]]],
    appendices: dict[str, str] | None = None,
) -> None:
    """`appendices` are texts to show as they are, folded away under their names."""
    body = [f'<h1>{escape(title)}</h1>\n<p class="lead">{escape(lead)}</p>', _verdict(verdict)]
    for section, pictures in parts:
        body += [_explained(section), *map(html.figure, pictures)]
    body += [
        f"<details><summary>{escape(name)}</summary><pre>{escape(text)}</pre></details>"
        for name, text in (appendices or {}).items()
        if text
    ]
    content = "\n".join(body)
    write_text(
        path,
        f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(title)}</title><style>{_STYLE}</style></head>
<body>
{content}
</body></html>
""",
    )


def _verdict(verdict: Verdict) -> str:
    items = [f'<li class="caution">{escape(each)}</li>' for each in verdict.cautions]
    items += [f"<li>{escape(each)}</li>" for each in verdict.notes]
    headline = escape(verdict.headline)
    return f'<section class="verdict"><p>{headline}</p><ul>{"".join(items)}</ul></section>'


def _explained(section: Section) -> str:
    rows = []
    for fact in section.facts:
        if fact.label:
            value = _LEADING_LEVEL.sub(r"<b>\g<0></b>", escape(fact.text))
            cells = filter(None, (value, escape(section.meaning(fact.label))))
            said = "".join(f"<dd>{cell}</dd>" for cell in cells)
            rows.append(f"<div><dt>{escape(fact.label)}</dt>{said}</div>\n")
    intro = f"<p>{escape(section.intro)}</p>" if section.intro else ""
    return f"<h2>{escape(section.title)}</h2>\n{intro}<dl>\n{''.join(rows)}</dl>"
