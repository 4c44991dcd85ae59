"""Pattern nulls that were refined on a probe antenna, as they are shown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.store.runs.kinds.measured_nulls import MeasuredNulls
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import EXACT_DB, decibels, format_direction
from rfsoc_star.view.comparison.parts import by_figure
from rfsoc_star.view.facts import (
    Fact,
    Picture,
    Section,
    Verdict,
    counted,
    faults,
    level,
    lowered_drive,
    plain_origin,
    sidelobe,
)
from rfsoc_star.view.phrases import about_drive, about_faults, change, cost, sentence
from rfsoc_star.view.results import View
from rfsoc_star.view.results.nulls import null_label
from rfsoc_star.view.style import RED, Canvas, finish, new_figure, whole_ticks

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure

_MOST_NAMED = 8
_MEANINGS = {
    "in the far field": "The level that every null is expected to stay under away from this range: "
    "the main result. It allows for the probe's distance, for the floor and for the echo.",
    "at the probe": "The shallowest null, as the probe antenna read it. Where the floor leaves it "
    "in doubt by over 2 dB, a bound is given.",
    "range's echo": "The room's reflection, against the direct wave. The probe cannot tell the two "
    "apart, so it was nulled too.",
    "measurement floor": "What noise and leakage may add to the final readings.",
    "steps": "Each step sets the weights once and reads the probe.",
}


def describe_measured_nulls(nulls: MeasuredNulls, _: object = None) -> Section:
    facts = [Fact(key, getattr(nulls, key)) for key in ("origin", "verified", "sectors_deg")]
    for key in ("depths_db", "resolved", "far_field_db", "open_loop_db", "main_lobe_deg", "moves"):
        facts.append(Fact(key, getattr(nulls, key)))
    has_echo, shallowest = math.isfinite(nulls.echo_db), nulls.depths_db.argmax()
    expected = " or lower, expected" + " but for the echo, which was not measured" * (not has_echo)
    facts.append(level("far_depth_db", nulls.far_field_db.max(), "in the far field", expected, 0))
    or_lower = np.where(nulls.resolved, "", " or lower").tolist()
    with_echo = f"{or_lower[shallowest]}, with the range's echo nulled too"
    facts.append(level("depth_db", nulls.depths_db[shallowest], "at the probe", with_echo))
    for index, (first, last, phi) in enumerate(nulls.sectors_deg):
        text = f"{decibels(nulls.depths_db[index])}{or_lower[index]} at the probe, from "
        text += f"{decibels(nulls.open_loop_db[index])} in open loop (φ = {phi:g}°)"
        facts.append(Fact("", None, null_label(first, last), text))
    beyond = f" beyond ±{nulls.main_lobe_deg:.3g}°, from what the loop learned of the parts"
    facts += [
        level("echo_db", nulls.echo_db, "range's echo" * has_echo, ", roughly", 0),
        level("floor_db", nulls.floor_db, "measurement floor" * (nulls.floor_db > -EXACT_DB)),
        level("gain_loss_db", nulls.gain_loss_db, "gain loss", digits=2),
        sidelobe(nulls.sidelobe_db, beyond),
        level("suppression_db", nulls.suppression_db, "suppression" * bool(nulls.rx)),
        lowered_drive(nulls.weights.backoff_db),
        Fact(
            "steps",
            nulls.readings,
            "steps",
            f"{nulls.readings}, with {counted(nulls.moves, 'move')} of the turntable",
        ),
        *faults(nulls.dead_ports, nulls.log),
    ]
    intro = (
        "Real parts fill a null in. The closed loop turns the array until a probe antenna lies in "
        "the null, reads it, corrects the weights and repeats. Levels are against the beam."
    )
    how = plain_origin(nulls.origin) if nulls.verified else "not yet verified"
    return Section(f"Nulls in closed loop, {how}", facts, intro, _MEANINGS)


def _verdict(nulls: MeasuredNulls, _: Run) -> Verdict:
    text = f"the closed loop made {counted(len(nulls.depths_db), 'null')}, expected to be at least "
    text += f"{decibels(-nulls.far_field_db.max(), 0)} deep in the far field, "
    text += f"{cost(nulls.gain_loss_db)}."
    notes = [
        f"At the probe antenna, where the range's echo was nulled too, the shallowest went from "
        f"{decibels(-nulls.open_loop_db.max())} deep to {'at least ' * (not nulls.resolved.all())}"
        f"{decibels(-nulls.depths_db.max())}."
    ]
    if nulls.rx:
        notes.append(f"The same weights {change(nulls.suppression_db)}.")
    cautions = [
        *["The echo was not measured, and a strong one makes the far field's nulls shallower."]
        * math.isnan(nulls.echo_db),
        *["The final codes were not read at every angle."] * (not nulls.verified),
        *about_drive(nulls.weights),
        *about_faults(nulls.dead_ports, nulls.log),
    ]
    return Verdict(sentence(nulls.origin, text), notes, cautions)


def _pictures(nulls: MeasuredNulls, _: Run) -> Iterator[Picture]:
    caption = "What the probe read at each step. The small dots only try out the parts."
    yield Picture("history", caption, partial(_history, nulls))


def _history(nulls: MeasuredNulls, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.6)
    fields = np.array([step.fields[0, len(nulls.rx) :] for step in nulls.steps])
    level_db = np.array([step.gain_loss_db - step.suppression_db for step in nulls.steps])
    is_probe = np.array([step.kind == "probe" for step in nulls.steps])
    number = np.arange(1, len(fields) + 1)
    axes.plot(number[is_probe], level_db[is_probe], ".", color="#bbbbbb", markersize=4)
    for stop, angles_deg in enumerate(nulls.stops_deg):
        if (shown := ~np.isnan(fields[:, stop]) & ~is_probe).any():
            label = format_direction(*angles_deg.round(1)) * (stop <= _MOST_NAMED)
            axes.plot(number[shown], level_db[shown], "o", markersize=4, label=label)
    if nulls.floor_db > -EXACT_DB:
        axes.axhline(nulls.floor_db, color=RED, linestyle="--", label="floor")
    whole_ticks(axes.xaxis)
    finish(axes, "step", "at the probe (dB)")
    return figure


VIEW = View(
    describe=describe_measured_nulls,
    pictures=_pictures,
    verdict=_verdict,
    compare=by_figure("The shallowest null at the probe", "depth_db"),
)
