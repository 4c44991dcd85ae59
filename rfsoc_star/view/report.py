"""A run as one HTML file that needs no network and runs no script."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator
from html import escape

import numpy as np
from matplotlib.figure import Figure

from rfsoc_star.array.records import Run
from rfsoc_star.store.files import PathLike, write_text
from rfsoc_star.view import calibration_plots, plots
from rfsoc_star.view.summary import Section, describe_run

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
    sections = describe_run(run)
    body = []
    for name in (
        "loop",
        "design",
        "codebook",
        "tradeoff",
        "nulls",
        "calibration",
        "scan",
        "coupling",
    ):
        if name in sections:
            body.append(_table(sections[name]))
            body += [_picture(figure, caption) for figure, caption in _figures(run, name)]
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


def _figures(run: Run, section: str) -> Iterator[tuple[Figure, str]]:
    design, loop, geometry = run.design, run.loop, run.geometry
    if design and section == ("loop" if loop else "design"):
        yield (
            plots.receiver_power(design, loop, run.origin),
            f"Power at each receiver's antenna port, for {design.spec.element_dbm:g} dBm from "
            "each element.",
        )
        if loop:
            yield plots.loop_history(loop), f"Every step of the loop, {run.origin}."
        if geometry:
            weights = loop.weights if loop else design.tx
            source = "the final codes' measured states" if loop else "the weights"
            yield (
                plots.patterns(geometry, design, weights),
                f"Array factor, predicted from {source}.",
            )
            yield plots.weight_map(geometry, design, weights), "The weights at the antenna ports."
    if section == "codebook" and run.codebook:
        beams = run.codebook.designs
        x, label = [float(index + 1) for index in range(len(beams))], "beam"
        if len({beam.spec.phi_deg for beam in beams}) == 1:
            x, label = [b.spec.theta_deg for b in beams], f"θ (°) at φ = {beams[0].spec.phi_deg:g}°"
        yield plots.sweep(beams, x, label), "Suppression over the scan, predicted."
    if section == "tradeoff" and run.tradeoff:
        limits = [point.spec.max_gain_loss_db for point in run.tradeoff]
        yield (
            plots.sweep(run.tradeoff, limits, "gain loss allowed (dB)"),
            "What gain buys, predicted.",
        )
    if section == "nulls" and run.nulls:
        yield calibration_plots.null_pattern(run.nulls), f"Predicted with {run.nulls.model}."
    if section == "calibration" and run.calibration:
        yield (
            calibration_plots.channel_errors(run.calibration),
            "Each channel's error and its uncertainty.",
        )
        if geometry:
            caption = "A broadside beam, predicted by the same error matrix that was inverted."
            yield calibration_plots.calibrated_pattern(run.calibration, geometry), caption
    if section == "scan" and run.scan and np.isfinite(run.scan.reflection).any():
        yield (
            calibration_plots.scan_reflections(run.scan),
            f"At the middle frequency, {run.origin}.",
        )
    if section == "coupling":
        freq_hz = design.freq_hz if design else run.coupling.centre_hz
        yield plots.coupling_map(run.coupling, freq_hz), f"Coupling, {run.origin}."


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
