"""A calibration that was checked on the turntable, as it is shown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from rfsoc_star.store.runs.kinds.pattern import Figures, MeasuredPattern
from rfsoc_star.store.runs.kinds.verified_calibration import VerifiedCalibration
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import decibels, format_direction
from rfsoc_star.view.comparison.parts import by_figure
from rfsoc_star.view.facts import Fact, Picture, Section, Verdict, level, plain_origin
from rfsoc_star.view.phrases import sentence
from rfsoc_star.view.results import View
from rfsoc_star.view.results.pattern import about_steps
from rfsoc_star.view.style import BLUE, GREY, ORANGE, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure

_NEAR_IDEAL_DB, _NEAR_FLOOR_DB = 3.0, 10.0
_MEANINGS = {
    "sidelobe before": "The highest sidelobe with the weights of an array that has no errors.",
    "sidelobe after": "The same with the compensated weights.",
    "improvement": "How far that sidelobe fell: the main result.",
    "with no errors": "The sidelobe that this beam has by design. Calibration aims at it.",
    "beam direction": "Where the main lobe pointed, before and after.",
    "peak": "How much stronger the main lobe became, at the same drive.",
    "range's floor": "What the range itself adds. A sidelobe near this level cannot be trusted.",
}


def describe_verified_calibration(verified: VerifiedCalibration, _: object = None) -> Section:
    before, after = verified.before, verified.after
    cautions = _cautions(verified)
    facts = [
        Fact("origin", before.origin),
        level("sidelobe_before_db", before.sidelobe_db, "sidelobe before"),
        Fact("beam_before_deg", before.beam_deg[0]),
    ]
    if after:
        aim = format_direction(verified.theta_deg, verified.phi_deg)
        was, now = (round(each.beam_deg[0], 1) + 0.0 for each in (before, after))
        rise_db = _peak_db(after) - _peak_db(before)
        facts += [
            level("sidelobe_after_db", after.sidelobe_db, "sidelobe after"),
            level("improvement_db", verified.improvement_db, "improvement"),
            Fact("beam_after_deg", now, "beam direction", f"{was:g}°, then {now:g}°, for {aim}"),
            Fact("peak_change_db", rise_db, "peak", f"{rise_db:+.1f} dB"),
        ]
    facts += [
        level("ideal_sidelobe_db", verified.ideal_sidelobe_db, "with no errors", ", predicted"),
        level("floor_db", (after or before).floor_db, "range's floor", digits=0),
        Fact("verification_cautions", cautions),
        *(Fact("", None, "caution", each) for each in cautions),
    ]
    intro = (
        "A probe antenna read one beam while the array turned: first with no calibration, and then "
        "with its weights multiplied by the compensation matrix. Levels are against each peak."
    )
    title = f"Pattern before and after calibration, {plain_origin(before.origin)}"
    return Section(title, facts, intro, _MEANINGS)


def _peak_db(pattern: MeasuredPattern) -> float:
    return Figures(pattern, pattern.field, pattern.coherent).peak_db


def _cautions(verified: VerifiedCalibration) -> list[str]:
    if not (after := verified.after):
        return ["The compensated beam was not measured; `verify --resume` goes on with it."]
    said = about_steps(after) | {
        "The sidelobes were already near their design level, so they had little room to fall. A "
        "lower --max-sidelobe shows smaller errors.": (
            verified.before.sidelobe_db < verified.ideal_sidelobe_db + _NEAR_IDEAL_DB
        ),
        "The compensated beam's sidelobes are well over their design level. Try --standards, "
        "--reference, or another --element.": (
            after.sidelobe_db > verified.ideal_sidelobe_db + _NEAR_IDEAL_DB
        ),
        "The sidelobes are near the range's floor, so may truly be lower.": (
            after.sidelobe_db < after.floor_db + _NEAR_FLOOR_DB
        ),
    }
    return [text for text, holds in said.items() if holds]


def _verdict(verified: VerifiedCalibration, _: Run) -> Verdict:
    before, after = verified.before, verified.after
    text = "the cut shows no sidelobes to compare."
    if after and math.isfinite(fall_db := verified.improvement_db):
        text = f"calibration {'lowered' if fall_db >= 0 else 'raised'} the highest sidelobe by "
        text += f"{decibels(abs(fall_db))}, to {decibels(after.sidelobe_db)}."
    elif not after:
        text = f"the uncalibrated beam's highest sidelobe is {decibels(before.sidelobe_db)}."
    return Verdict(sentence(before.origin, text), [], _cautions(verified))


def _pictures(verified: VerifiedCalibration, _: Run) -> Iterator[Picture]:
    caption = "The measured pattern without and with calibration, each against its own peak."
    yield Picture("patterns", caption, partial(_cuts, verified))


def _cuts(verified: VerifiedCalibration, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.8)
    shown = (verified.before, GREY, "before"), (verified.after, BLUE, "after")
    for pattern, colour, label in shown:
        if pattern:
            axes.plot(pattern.theta_deg, pattern.level_db[0], color=colour, label=label)
    if math.isfinite(ideal_db := verified.ideal_sidelobe_db):
        axes.axhline(ideal_db, color=ORANGE, linestyle="--", label="sidelobes with no errors")
    axes.set_ylim(min(-40, ideal_db - 20), 3)
    axes.margins(x=0.01)
    finish(axes, f"θ (°) in the cut φ = {verified.phi_deg:g}°", "pattern (dB)")
    return figure


VIEW = View(
    describe=describe_verified_calibration,
    pictures=_pictures,
    verdict=_verdict,
    compare=by_figure("The highest sidelobe before calibration", "sidelobe_before_db"),
)
