"""How each kind of result appears in Jupyter, and what its ``.plot()`` draws."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from rfsoc_star.algorithms.alstar.design import AlstarDesign, AlstarSweep, Partition
from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.cancellation.result import Cancellation
from rfsoc_star.algorithms.nulls.design import NullDesign
from rfsoc_star.algorithms.star.design import Codebook, StarDesign, Tradeoff
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.runs.link import DuplexLink
from rfsoc_star.store.runs.loop import Applied, LoopResult
from rfsoc_star.store.runs.run import Run
from rfsoc_star.store.runs.wideband import Wideband
from rfsoc_star.view import alstar_summary as alstar
from rfsoc_star.view import (
    array_plots,
    cancellation_plots,
    gallery,
    html,
    loop_summary,
    plots,
    star_summary,
    summary,
)
from rfsoc_star.view import calibration_summary as calibration
from rfsoc_star.view.cancellation_summary import describe_cancellation
from rfsoc_star.view.facts import Section
from rfsoc_star.view.gallery import Picture
from rfsoc_star.view.link import describe_link, pictures_of_link
from rfsoc_star.view.style import new_figure, on_axes


def plot(result: object, name: str | None, ax: Any) -> Figure:
    if not isinstance(name, str | None):
        raise InputError("plot's first argument is a picture's name; give axes as ax=")
    pictures = _every_picture(result)
    if not pictures:
        raise InputError("this result cannot be drawn without the elements' positions")
    for picture in pictures:
        if name in (None, picture.name):
            return picture.draw(canvas=new_figure if ax is None else on_axes(ax, picture.name))
    names = ", ".join(dict.fromkeys(picture.name for picture in pictures))
    raise InputError(f"there is no picture named {name!r}; this result has {names}")


def as_html(result: object) -> str:
    section, pictures = _exhibit(result)
    shown = list(pictures)
    parts = [html.table(section, "h4"), *map(html.figure, shown)]
    if rest := _every_picture(result)[len(shown) :]:
        calls = ", ".join(f'<code>.plot("{picture.name}")</code>' for picture in rest)
        parts.append(f"<p>More pictures: {calls}</p>")
    # MathJax would take a user's $…$ for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _every_picture(result: object) -> list[Picture]:
    if isinstance(result, Run):
        return [p for name in summary.newest_first(result) for p in gallery.of_run(result, name)]
    return list(_exhibit(result)[1])


def _exhibit(result: object) -> tuple[Section, Iterable[Picture]]:
    match result:
        case Run():
            name, section = next(iter(summary.newest_first(result).items()))
            return section, gallery.of_run(result, name)
        case Coupling():
            pictures = gallery.of_coupling(result, f"at the {result.plane} plane")
            return Section("Coupling", summary.coupling_facts(result)), pictures
        case Geometry():
            draw = partial(array_plots.positions, result)
            return Section(repr(result), []), [
                Picture("positions", "Where each port's element is.", draw)
            ]
        case Weights():
            draw = partial(array_plots.weights_by_port, result)
            return Section(repr(result), []), [Picture("weights", gallery.WEIGHTS, draw)]
        case Pattern():
            draw = partial(array_plots.array_factor, result)
            picture = Picture("pattern", gallery.pattern_caption("the weights"), draw)
            return star_summary.describe_pattern(result), [picture]
        case StarDesign():
            pictures = gallery.of_design(result, result.geometry)
            return star_summary.describe_design(result, result.geometry), pictures
        case LoopResult():
            pictures = gallery.of_loop(result, result.origin)
            return loop_summary.describe_loop(result, None, result.origin), pictures
        case Applied():
            draw = partial(plots.applied_power, result)
            caption = "The leakage at each receiver. It must stay under the dashed line."
            return loop_summary.describe_applied(result), [Picture("receivers", caption, draw)]
        case Codebook():
            section = star_summary.describe_sweep("Codebook", "beams", result.designs)
            return section, gallery.of_codebook(result)
        case Tradeoff():
            section = star_summary.describe_sweep("Trade-off", "points", result)
            return section, gallery.of_tradeoff(result)
        case Wideband():
            return summary.describe_wideband(result), gallery.of_wideband(result)
        case DuplexLink():
            return describe_link(result), pictures_of_link(result)
        case Calibration():
            pictures = gallery.of_calibration(result, result.geometry)
            return calibration.describe_calibration(result), pictures
        case NullDesign():
            return calibration.describe_nulls(result), gallery.of_nulls(result)
        case AlstarDesign():
            return alstar.describe_alstar(result), gallery.of_alstar(result, result.geometry)
        case AlstarSweep():
            return alstar.describe_alstar_sweep(result), gallery.of_alstar_sweep(result)
        case Partition():
            pictures = gallery.of_partition(result, result.design.geometry)
            return alstar.describe_partition(result), pictures
        case Cancellation():
            draw = partial(cancellation_plots.spectra, result)
            caption = "The spectrum before and after cancellation, summed over the receivers."
            picture = Picture("spectra", caption, draw)
            return describe_cancellation(result), [picture]
    raise TypeError(f"{type(result).__name__} has no display")
