"""A run as one HTML file that needs no network and runs no script."""

from __future__ import annotations

import base64
import io
from html import escape

from matplotlib.figure import Figure

from rfsoc_star.array.records import Run
from rfsoc_star.store.files import PathLike, write_text
from rfsoc_star.view.facts import Section
from rfsoc_star.view.gallery import figures_of
from rfsoc_star.view.summary import describe_run

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 900px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: 0 } h2 { margin-top: 1.8em; border-bottom: 1px solid #ddd }
th { text-align: left; font-weight: normal; color: #666; padding-right: 2em;
     vertical-align: top; white-space: nowrap }
td { overflow-wrap: anywhere } figure { margin: 1.5em 0 } img { width: 100% }
figcaption, .lead { color: #666 } pre { background: #f6f6f6; padding: 1em; overflow-x: auto }
"""


def write_report(path: PathLike, run: Run) -> None:
    """Write whatever `run` holds: figures, coupling, receiver powers, patterns and the loop."""
    body = []
    for name, section in reversed(describe_run(run).items()):
        body.append(_table(section))
        body += [_picture(figure, caption) for figure, caption in figures_of(run, name)]
    if log := escape("\n".join(run.log)):
        body.append(f"<details><summary>Log</summary><pre>{log}</pre></details>")
    if run.bench:
        body.append(
            f"<details><summary>Bench file</summary><pre>{escape(run.bench)}</pre></details>"
        )
    content = "\n".join(body)
    write_text(
        path,
        f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>rfsoc_star report</title><style>{_STYLE}</style></head>
<body><h1>rfsoc_star report</h1>
<p class="lead">{run.coupling.n_ports} ports, {escape(run.origin)}, {escape(run.created)}</p>
{content}
</body></html>
""",
    )


def _table(section: Section) -> str:
    rows = "".join(
        f"<tr><th>{escape(fact.label)}</th><td>{escape(fact.text)}</td></tr>\n"
        for fact in section.facts
        if fact.label
    )
    return f"<h2>{escape(section.title)}</h2>\n<table>\n{rows}</table>"


def _picture(figure: Figure, caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    caption = escape(caption)
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )
