"""A measured pattern, as it is shown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rfsoc_star.array.pattern import Pattern
from rfsoc_star.store.runs.kinds.pattern import Figures, MeasuredPattern
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import (
    amplitude_db,
    decibels,
    format_direction,
    format_frequency,
    format_ports,
)
from rfsoc_star.view.comparison.parts import Part, Side, by_figure
from rfsoc_star.view.facts import (
    Fact,
    Picture,
    Section,
    Verdict,
    counted,
    level,
    lowered_drive,
    plain_origin,
)
from rfsoc_star.view.phrases import sentence
from rfsoc_star.view.results import View
from rfsoc_star.view.style import BLUE, GREY, ORANGE, RED, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure

_MOST_PANELS, _MOST_NAMED = 3, 10
_NEAR_FLOOR_DB, _POOR_FLOOR_DB = 6.0, -30.0
_MEANINGS = {
    "directions": "Where the probe antenna read the array, and from how far.",
    "prediction": "What the predicted figures rest on.",
    "beam direction": "The middle of the main lobe.",
    "peak": "The strongest field, on the bench's own scale. It compares two beams on one bench.",
    "first nulls": "The dip on each side of the main lobe.",
    "range's floor": "What the range itself adds. A null near this level may truly be deeper.",
    "elements measured": "The ports that were also measured one at a time.",
}
_FLOOR = {"noise": "noise_db", "echo": "echo_db", "switches": "leakage_db"}
_FLOOR |= {"distance": "curvature_db"}


def describe_pattern(pattern: MeasuredPattern, _: object = None) -> Section:
    found, predicted = _figures(pattern)
    beam_deg, width_deg = found.beam_deg, found.main.beamwidth_deg
    expected = predicted.cuts[found.phi_deg]
    expected_db = expected.sidelobe[1] - predicted.peak_db
    nulls = [(at, db - found.peak_db) for at, db in found.main.first_nulls]
    where = f"{pattern.field.size} at {format_frequency(pattern.freq_hz)}, from "
    where += f"{pattern.distance_m:.3g} m{', corrected to the far field' * pattern.coherent}"
    parts = {name: getattr(pattern, key) for name, key in _FLOOR.items()}
    of_floor = ", ".join(f"{name} {db:.0f}" for name, db in parts.items() if math.isfinite(db))
    ports = [] if pattern.element_ports is None else pattern.element_ports.tolist()
    cautions = _cautions(pattern)
    facts = [
        Fact("origin", pattern.origin),
        Fact("weights", pattern.source, "weights", pattern.source),
        Fact("directions", pattern.field.size, "directions", where),
        *(Fact(key, getattr(pattern, key)) for key in ("freq_hz", "distance_m", "coherent")),
        Fact("model", pattern.model, "prediction", pattern.model),
        Fact(
            "beam_theta_deg",
            beam_deg,
            "beam direction",
            f"{_toward(found)}; predicted {_degrees(expected.beam_deg)}",
        ),
        Fact("beam_phi_deg", found.phi_deg),
        Fact("predicted_beam_theta_deg", expected.beam_deg),
        level("peak_db", found.peak_db, "peak"),
        Fact(
            "beamwidth_deg",
            width_deg,
            "beamwidth" * math.isfinite(width_deg),
            f"{_degrees(width_deg)}; predicted {_degrees(expected.beamwidth_deg)}",
        ),
        Fact("predicted_beamwidth_deg", expected.beamwidth_deg),
        level(
            "sidelobe_db",
            found.sidelobe_db,
            "highest sidelobe" * math.isfinite(found.sidelobe_db),
            f" at {_degrees(found.main.sidelobe[0])}; predicted {decibels(expected_db)}",
        ),
        Fact("predicted_sidelobe_db", expected_db),
        Fact(
            "first_nulls",
            [{"theta_deg": at, "level_db": db} for at, db in nulls],
            "first nulls" * bool(nulls),
            " and ".join(f"{_depth(pattern, db)} at {_degrees(at)}" for at, db in nulls),
        ),
        Fact("sectors_deg", pattern.sectors_deg),
        Fact("depths_db", found.depths_db),
        Fact("predicted_depths_db", predicted.depths_db),
        *_asked_nulls(pattern, found, predicted),
        *_other_cuts(found),
        level("floor_db", pattern.floor_db, "range's floor", f" ({of_floor})", 0),
        *(Fact(key, getattr(pattern, key)) for key in _FLOOR.values()),
        Fact("element_ports", ports, "elements measured" * bool(ports), format_ports(ports)),
        lowered_drive(pattern.weights.backoff_db),
        Fact("cautions", cautions),
        *(Fact("", None, "caution", each) for each in cautions),
    ]
    intro = (
        "What a probe antenna received while the array turned. Levels are against the beam's peak, "
        "and sidelobes are sought in front of the array."
    )
    return Section(f"Pattern, {plain_origin(pattern.origin)}", facts, intro, _MEANINGS)


def _figures(pattern: MeasuredPattern) -> tuple[Figures, Figures]:
    return Figures(pattern, pattern.field, pattern.coherent), Figures(
        pattern, pattern.predicted, True
    )


def _degrees(angle_deg: float) -> str:
    return f"{round(angle_deg, 1) + 0.0:.1f}°" if math.isfinite(angle_deg) else "unknown"


def _toward(found: Figures) -> str:
    return format_direction(round(found.beam_deg, 1) + 0.0, found.phi_deg)


def _depth(pattern: MeasuredPattern, level_db: float) -> str:
    return decibels(level_db) + " (the floor)" * bool(level_db < pattern.floor_db + _NEAR_FLOOR_DB)


def _asked_nulls(pattern: MeasuredPattern, found: Figures, predicted: Figures) -> Iterator[Fact]:
    rows = zip(pattern.sectors_deg, found.depths_db, predicted.depths_db, strict=True)
    for (first, last, phi), depth_db, expected_db in rows:
        sector = f"{first:g}°" if first == last else f"{first:g}° to {last:g}°"
        text = f"{_depth(pattern, depth_db)}; predicted {decibels(expected_db)}"
        text = text if math.isfinite(depth_db) else "not among the directions measured"
        yield Fact("", None, f"null at {sector}", f"{text} (φ = {phi:g}°)")


def _other_cuts(found: Figures) -> Iterator[Fact]:
    rows = [
        {
            "phi_deg": phi_deg,
            "beam_theta_deg": cut.beam_deg,
            "peak_db": cut.peak_db - found.peak_db,
            "sidelobe_db": cut.sidelobe[1] - found.peak_db,
        }
        for phi_deg, cut in found.cuts.items()
    ]
    yield Fact("cuts", rows)
    for row in rows[:_MOST_NAMED]:
        if row["phi_deg"] != found.phi_deg:
            label = format_direction(round(row["beam_theta_deg"], 1) + 0.0, row["phi_deg"])
            text = f"this cut's peak, {decibels(row['peak_db'])}; next lobe "
            yield Fact("", None, label, text + decibels(row["sidelobe_db"]))


def _misses_the_beam(pattern: MeasuredPattern) -> bool:
    """By the weights' array factor, against its best in the whole of each cut."""
    plain = Pattern(pattern.geometry, pattern.weights, pattern.freq_hz)
    measured, whole = (
        np.abs(plain.field(theta_deg, pattern.phi_deg[:, None])).max()
        for theta_deg in (pattern.theta_deg, np.linspace(-90, 90, 721))
    )
    return bool(amplitude_db(measured / whole) < -1)


def about_steps(pattern: MeasuredPattern) -> dict[str, bool]:
    """A caution, and whether it holds."""
    widest_deg = _figures(pattern)[0].widest_deg
    text = f"Steps of more than {widest_deg:.2g}° can pass over this array's lobes and nulls."
    return {text: np.diff(pattern.theta_deg).max(initial=0) > widest_deg}


def _cautions(pattern: MeasuredPattern) -> list[str]:
    said = about_steps(pattern) | {
        "The angles miss the main lobe's peak, so levels are only against their own strongest.": (
            _misses_the_beam(pattern)
        ),
        "The room's echo was not measured, so the floor may be higher; see probe.echo_span.": (
            math.isnan(pattern.echo_db)
        ),
        f"The range's floor is only {-pattern.floor_db:.0f} dB under the peak, so sidelobes and "
        "nulls cannot be trusted.": pattern.floor_db > _POOR_FLOOR_DB,
    }
    ports = set(range(1, pattern.geometry.n_ports + 1))
    if pattern.element_ports is not None and (others := ports - set(pattern.element_ports)):
        text = f"Port {format_ports(sorted(others))} cannot transmit, so has the others' mean."
        said[text] = True
    return [text for text, holds in said.items() if holds]


def _verdict(pattern: MeasuredPattern, _: Run) -> Verdict:
    found, predicted = _figures(pattern)
    text = f"the beam points to {_toward(found)}"
    if math.isfinite(found.sidelobe_db):
        text += f", and its highest sidelobe is {decibels(found.sidelobe_db)}"
        text += f" (predicted {decibels(predicted.sidelobe_db)})"
    notes = [f"The range's own floor is {decibels(pattern.floor_db, 0)}."]
    if (depths_db := found.depths_db[np.isfinite(found.depths_db)]).size:
        deep = f"at least {decibels(-depths_db.max())} deep"
        notes.insert(0, f"It has {counted(depths_db.size, 'null')} as asked, {deep}.")
    return Verdict(sentence(pattern.origin, f"{text}."), notes, _cautions(pattern))


def _pictures(pattern: MeasuredPattern, _: Run) -> Iterator[Picture]:
    caption = "The measured pattern over its prediction. Under the dashed line is the range itself."
    yield Picture("pattern", caption, partial(_cuts, pattern))
    if pattern.element_fields is not None:
        caption = "Each element's own pattern. Coupling to its neighbours makes the ripples."
        yield Picture("elements", caption, partial(_elements, pattern))


def _cuts(pattern: MeasuredPattern, canvas: Canvas = new_figure) -> Figure:
    found, predicted = _figures(pattern)
    others = [phi_deg for phi_deg in found.cuts if phi_deg != found.phi_deg]
    shown = sorted([found.phi_deg, *others[:: -(-len(others) // (_MOST_PANELS - 1)) or 1]])
    figure, panels = canvas(len(shown), 3.8)
    for axes, phi_deg in zip(np.atleast_1d(panels), shown, strict=True):
        cut = predicted.cuts[phi_deg]
        axes.plot(cut.theta_deg, cut.level_db - predicted.peak_db, color=GREY, label="predicted")
        _draw(axes, pattern, phi_deg, BLUE, plain_origin(pattern.origin))
        axes.axhline(pattern.floor_db, color=ORANGE, linestyle="--", label="range's floor")
        in_cut = [sector for sector in pattern.sectors_deg if sector[2] == phi_deg]
        for index, (first, last, _) in enumerate(in_cut):
            label = "null asked for" * (not index)
            axes.axvspan(first, last, color=RED, alpha=0.3, linewidth=2, label=label)
        axes.set_ylim(np.clip(pattern.floor_db - 8, -80, -40), 3)
        finish(axes, f"θ (°) in the cut φ = {phi_deg:g}°", "pattern (dB)", phi_deg == shown[0])
    return figure


def _draw(axes: Any, pattern: MeasuredPattern, phi_deg: float, colour: str, label: str) -> None:
    level_db = pattern.level_db[pattern.phi_deg.tolist().index(phi_deg)]
    axes.plot(pattern.theta_deg, level_db, ".-", color=colour, markersize=3, label=label)
    axes.margins(x=0.01)


def _elements(pattern: MeasuredPattern, canvas: Canvas = new_figure) -> Figure:
    assert pattern.element_fields is not None
    assert pattern.element_ports is not None
    figure, axes = canvas(1, 3.6)
    level_db, is_few = (
        amplitude_db(pattern.element_fields[0]),
        len(pattern.element_ports) <= _MOST_NAMED,
    )
    for port, each in zip(pattern.element_ports, level_db.T - level_db.max(), strict=True):
        style = {"label": f"port {port}"} if is_few else {"color": BLUE, "alpha": 0.25}
        axes.plot(pattern.theta_deg, each, linewidth=1, **style)
    axes.set_ylim(max(axes.get_ylim()[0], -30), 1)
    finish(axes, f"θ (°) in the cut φ = {pattern.phi_deg[0]:g}°", "pattern (dB)")
    return figure


def _compare(first: Side[MeasuredPattern], second: Side[MeasuredPattern]) -> Part:
    both = first.result, second.result
    by = ("The pattern's peak", "peak_db")
    if all(math.isfinite(each.sidelobe_db) for each in both):
        by = ("The highest sidelobe", "sidelobe_db")

    def draw(canvas: Canvas = new_figure) -> Figure:
        figure, axes = canvas(1, 3.8)
        for pattern, colour, name in zip(both, (GREY, BLUE), ("first", "second"), strict=True):
            phi_deg = pattern.beam_deg[1]
            _draw(axes, pattern, phi_deg, colour, f"{name} file, φ = {phi_deg:g}°")
        axes.set_ylim(-60, 3)
        finish(axes, "θ (°)", "pattern (dB)")
        return figure

    picture = Picture("patterns", "Both patterns, each against its own peak.", draw)
    return replace(by_figure(*by)(first, second), pictures=[picture])


VIEW = View(describe=describe_pattern, pictures=_pictures, verdict=_verdict, compare=_compare)
