"""How a result or plain data appears in Jupyter, and what its ``.plot()`` draws."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.runs.run import Run, kind_of, run_around
from rfsoc_star.units import format_frequency
from rfsoc_star.view import html
from rfsoc_star.view.array_plots import (
    WEIGHTS,
    array_factor,
    pattern_caption,
    positions,
    weights_by_port,
)
from rfsoc_star.view.coupling import coupling_facts, coupling_pictures
from rfsoc_star.view.facts import Picture, Section, beamwidth, level, sidelobe
from rfsoc_star.view.results import view_of
from rfsoc_star.view.style import new_figure, on_axes
from rfsoc_star.view.summary import exhibits

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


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
        return [picture for _, pictures in exhibits(result) for picture in pictures]
    return list(_exhibit(result)[1])


def _exhibit(result: object) -> tuple[Section, Iterable[Picture]]:
    if kind := kind_of(result):
        view, run = view_of(kind.name), run_around(result)
        return view.describe(result, run), view.pictures(result, run)
    match result:
        case Run():
            return exhibits(result)[0]
        case Coupling():
            pictures = coupling_pictures(result, f"at the {result.plane} plane")
            return Section("Coupling", coupling_facts(result)), pictures
        case Geometry():
            draw = partial(positions, result)
            return Section(repr(result), []), [
                Picture("positions", "Where each port's element is.", draw)
            ]
        case Weights():
            draw = partial(weights_by_port, result)
            return Section(repr(result), []), [Picture("weights", WEIGHTS, draw)]
        case Pattern():
            draw = partial(array_factor, result)
            picture = Picture("pattern", pattern_caption("the weights"), draw)
            return _describe_pattern(result), [picture]
    raise TypeError(f"{type(result).__name__} has no display")


def _describe_pattern(pattern: Pattern) -> Section:
    facts = [
        level("gain_loss_db", pattern.gain_loss_db, "gain loss", digits=2),
        sidelobe(pattern.sidelobe_db),
        beamwidth(pattern),
    ]
    return Section(f"Array factor at {format_frequency(pattern.freq_hz)}, predicted", facts)
