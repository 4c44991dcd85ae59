"""A run as one HTML file that needs no network and runs no script."""

from __future__ import annotations

from html import escape

from rfsoc_star.store.files import PathLike, write_text
from rfsoc_star.store.formats.names import output_format
from rfsoc_star.store.runs.run import Run
from rfsoc_star.view import gallery, html
from rfsoc_star.view.summary import newest_first

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 900px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: 0 } h2 { margin-top: 1.8em; border-bottom: 1px solid #ddd }
th { padding-right: 2em } td { overflow-wrap: anywhere } .lead { color: #666 }
pre { background: #f6f6f6; padding: 1em; overflow-x: auto }
"""


def write_report(path: PathLike, run: Run) -> None:
    """Write whatever `run` holds: figures, coupling, receiver powers, patterns and the loop."""
    output_format(path, "report")
    body = []
    for name, section in newest_first(run).items():
        body.append(html.table(section, "h2"))
        body += map(html.figure, gallery.of_run(run, name))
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
