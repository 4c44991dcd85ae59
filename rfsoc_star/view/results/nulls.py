"""Weights with pattern nulls, as they are shown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.algorithms.nulls.design import NullDesign
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import EXACT_DB, decibels
from rfsoc_star.view.comparison.parts import by_figure
from rfsoc_star.view.facts import Fact, Picture, Section, Verdict, counted, level, sidelobe
from rfsoc_star.view.phrases import cost
from rfsoc_star.view.results import View
from rfsoc_star.view.style import BLUE, GREY, RED, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_MEANINGS = {"coupling model": "How the coupling is taken to change the radiated pattern."}


def null_label(first_deg: float, last_deg: float) -> str:
    return f"null at {first_deg:g}°" + f" to {last_deg:g}°" * bool(first_deg != last_deg)


def describe_nulls(design: NullDesign, _: object = None) -> Section:
    facts = [
        Fact("figures", "predicted"),
        Fact("model", design.model, "coupling model", design.model),
        Fact("method", design.method, "method", design.method),
        Fact("sectors_deg", design.sectors_deg),
        Fact("depths_db", design.depths_db),
        Fact("with_error_db", design.with_error_db),
    ]
    for index, (first, last, phi) in enumerate(design.sectors_deg):
        depth_db = design.depths_db[index]
        depth = "exact" if depth_db <= -EXACT_DB else decibels(depth_db)
        if design.with_error_db is not None:
            depth += f", or {decibels(design.with_error_db[index])} under hardware error"
        facts.append(Fact("", None, null_label(first, last), f"{depth} (φ = {phi:g}°)"))
    beyond = f" beyond ±{design.main_lobe_deg:.3g}°"
    if math.isfinite(design.main_lobe_across_deg):
        beyond += f" along the array and ±{design.main_lobe_across_deg:.3g}° across it"
    facts += [
        sidelobe(design.sidelobe_db, beyond),
        Fact("main_lobe_deg", design.main_lobe_deg),
        Fact("main_lobe_across_deg", design.main_lobe_across_deg),
        level("gain_loss_db", design.gain_loss_db, "gain loss", digits=2),
        level(
            "suppression_db",
            design.suppression_db,
            "suppression" * math.isfinite(design.suppression_db),
        ),
    ]
    intro = (
        "A null is a direction in which the array radiates or hears almost nothing, such as toward "
        "an interferer. Each is given as its highest level against the beam; lower is better."
    )
    return Section("Nulls, predicted", facts, intro, _MEANINGS)


def _verdict(design: NullDesign, _: Run) -> Verdict:
    shallowest_db = -float(design.depths_db.max(initial=-np.inf))
    depth = "exact" if shallowest_db >= EXACT_DB else f"at least {decibels(shallowest_db)} deep"
    headline = (
        f"The weights are predicted to put {counted(len(design.depths_db), 'null')} in the "
        f"pattern, {depth}, {cost(design.gain_loss_db)}."
    )
    if design.with_error_db is None:
        return Verdict(headline)
    real = f"With realistic hardware errors, expect {decibels(design.with_error_db.max())}."
    return Verdict(headline, [f"That is on ideal hardware. {real}"])


def _pictures(design: NullDesign, _: Run) -> Iterator[Picture]:
    draw = partial(_null_pattern, design)
    caption = "The predicted pattern in a cut through the beam. It should dip at each red mark."
    yield Picture("nulls", caption, draw)


def _null_pattern(design: NullDesign, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.6)
    axes.plot(design.cut_deg, design.before_db, color=GREY, label="conventional beam")
    axes.plot(design.cut_deg, design.after_db, color=BLUE, label="with nulls")
    in_cut = [sector for sector in design.sectors_deg if sector[2] == design.phi_deg]
    for index, (first, last, _) in enumerate(in_cut):
        axes.axvspan(
            first, last, color=RED, alpha=0.3, linewidth=2, label="null asked for" * (not index)
        )
    axes.set(xlim=(-90, 90), ylim=(-80, 3), xticks=range(-90, 91, 30))
    finish(axes, f"θ (°) in the cut φ = {design.phi_deg:g}°", "pattern (dB)")
    return figure


VIEW = View(
    describe=describe_nulls,
    pictures=_pictures,
    verdict=_verdict,
    compare=by_figure("The nulls' predicted gain loss", "gain_loss_db"),
)
