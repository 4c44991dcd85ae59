"""A closed loop, as it is shown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.store.runs.kinds.loop import LoopResult, predicted_db
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import EXACT_DB, amplitude_db, decibels
from rfsoc_star.view.array_plots import WEIGHTS, weights_by_port
from rfsoc_star.view.comparison.parts import Part, Side, by_figure
from rfsoc_star.view.facts import (
    CONVENTIONAL,
    ISOLATION,
    Fact,
    Picture,
    Section,
    Verdict,
    counted,
    faults,
    level,
    lowered_drive,
    plain_origin,
    worst_receiver,
)
from rfsoc_star.view.phrases import (
    about_drive,
    about_faults,
    about_ports,
    change,
    cost,
    error_size,
    is_absolute,
    margins,
    sentence,
)
from rfsoc_star.view.plots import best_so_far, loop_history
from rfsoc_star.view.results import View
from rfsoc_star.view.results.design import weight_pictures
from rfsoc_star.view.style import BLUE, GREY, Canvas, finish, new_figure, whole_ticks

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_READING_DB = 0.2  # two readings of the same codes may differ by this much
_NEAR_FLOOR_DB = 3
_OVER_LIMIT_DB = 0.05
_MEANINGS = {
    "open-loop suppression": "How much less leakage the receivers got than with the conventional "
    "beam, at the first setting. Every 10 dB is ten times less power.",
    "closed-loop suppression": "The same after the corrections: the main result.",
    "open-loop isolation": f"At the first setting. {ISOLATION}",
    "closed-loop isolation": "The same after the corrections: the main result.",
    "held while tracking": "The main result: the suppression between corrections, from the mean "
    "power of the readings that were taken just before each.",
    "after the last one": "The suppression of the final codes, just after they were corrected.",
    "receive gain loss": "The same for the receive weights that go with these transmit weights.",
    "measurement floor": "The deepest suppression that one reading on this bench can verify.",
    "beam direction": "Pointing a beam needs each transmitter's phase to be known.",
    "loudest step": "The most that any receiver got on the way.",
    "transmit drift": "How far the transmit channels' gain and phase moved during tracking.",
    "receive drift": "How far the receive channels' gain and phase moved during tracking.",
    "steps": "Each step sets the weights once and reads the receivers.",
}


def describe_loop(loop: LoopResult, run: Run) -> Section:
    design, origin, steps = run.design, run.origin, len(loop.steps)
    worst = level("peak_after_dbm", float(loop.after_dbm.max()), "worst receiver")
    if design:
        worst = worst_receiver(worst.key, worst.label, loop.after_dbm, design.spec.saturation_dbm)
    learned = ", from what the loop learned of the parts"
    gain = [level("gain_loss_db", loop.gain_loss_db, "gain loss", learned, 2)]
    if loop.rx_gain_loss_db is not None:
        how = learned if loop.has_receive_codes else ", predicted"
        gain.append(level("rx_gain_loss_db", loop.rx_gain_loss_db, "receive gain loss", how, 2))
    if loop.has_receive_codes:
        worst = replace(worst, text=f"{worst.text}, inferred from the beam's output")
    intro = (
        "Real parts differ from their data sheets. The closed loop sets the transmit weights, "
        "reads the receivers, corrects the weights and repeats. " + CONVENTIONAL
    )
    if loop.objective == "beam":
        intro = (
            "Real parts differ from their data sheets. The closed loop sets the transmit and the "
            "receive weights, reads the receive beam, corrects the weights and repeats."
        )
    if math.isnan(loop.gain_loss_db):
        intro += (
            " This bench cannot form one, so suppression is counted against every "
            "transmitter at full power, averaged over their unknown phases."
        )
        why = "unknown, and so is its gain: this bench has no reference path"
        gain = [
            Fact("gain_loss_db", None),
            Fact("beam_direction", "unknown", "beam direction", why),
        ]
    floor = level("floor_db", loop.floor_db, "measurement floor", " from noise and switch leakage")
    if loop.floor_db >= EXACT_DB:
        floor = Fact(floor.key, math.inf, floor.label, "none: the readings showed no noise")
    return Section(
        f"Closed loop, {plain_origin(origin) if loop.verified else 'only predicted'}",
        [
            Fact("origin", origin),
            *(Fact(name, getattr(loop, name)) for name in ("theta_deg", "phi_deg", "verified")),
            Fact("power_only", True, "receivers", "read power only; the loop works out the phases")
            if loop.power_only
            else Fact("power_only", False),
            Fact("predicted_db", design and predicted_db(loop, design)),
            *[Fact("isolation_db", loop.isolation_db)] * (loop.objective == "beam"),
            level("open_loop_db", loop.open_loop_db, f"open-loop {loop.figure}"),
            *_suppression(loop),
            floor,
            *gain,
            worst,
            Fact("after_dbm", loop.after_dbm),
            *_exposure(loop, design),
            *_drift("tx", "transmit drift", loop.tx_drift),
            *_drift("rx", "receive drift", loop.rx_drift),
            Fact("steps", steps, "steps", f"{steps}, until {loop.stopped}"),
            Fact("stopped", loop.stopped),
            *faults(loop.dead_ports, loop.log),
        ],
        intro,
        _MEANINGS,
    )


def _suppression(loop: LoopResult) -> list[Fact]:
    if not len(tracked_db := loop.tracked_db):
        return [
            level(
                "closed_loop_db", loop.closed_loop_db, f"closed-loop {loop.figure}", _remark(loop)
            )
        ]
    worst = f" between corrections, and {decibels(tracked_db.min())} at worst"
    return [
        level("closed_loop_db", loop.held_db, "held while tracking", worst),
        Fact("worst_held_db", tracked_db.min()),
        level("corrected_db", loop.closed_loop_db, "after the last one", _remark(loop)),
    ]


def _remark(loop: LoopResult) -> str:
    if loop.closed_loop_db > loop.floor_db:
        return (
            f", {'from the mean of many readings' if loop.objective else 'which is past the floor'}"
        )
    if loop.closed_loop_db < loop.open_loop_db - _READING_DB and loop.tx_drift is None:
        return "; the first codes were deeper, but not sure to keep the beam's limits"
    return ""


def _exposure(loop: LoopResult, design: StarDesign | None) -> list[Fact]:
    """What the receivers had to take on the way, and what it took to spare them."""
    facts = []
    if loop.highest_dbm is not None and design:
        saturation_dbm = design.spec.saturation_dbm
        facts.append(
            worst_receiver("highest_dbm", "loudest step", loop.highest_dbm, saturation_dbm)
        )
    return [*facts, lowered_drive(loop.backoff_db)] if loop.backoff_db else facts


def _drift(side: str, label: str, gains: ComplexArray | None) -> list[Fact]:
    if gains is None:
        return []
    return [
        Fact(f"{side}_drift_db", amplitude_db(gains), label, error_size(gains)),
        Fact(f"{side}_drift_deg", np.angle(gains, deg=True)),
    ]


def about_limits(loop: LoopResult, design: StarDesign) -> list[str]:
    limit_db = design.spec.max_gain_loss_db
    over = [f"The gain given up is over its limit of {limit_db:g} dB."]
    rx_limit_db = design.spec.rx_max_gain_loss_db
    rx_limit_db = limit_db if rx_limit_db is None else rx_limit_db
    is_rx_over = loop.objective and (loop.rx_gain_loss_db or 0) > rx_limit_db + _OVER_LIMIT_DB
    rx_over = [f"The receive gain given up is over its limit of {rx_limit_db:g} dB."]
    return (
        about_ports(design)
        + rx_over * bool(is_rx_over)
        + over * bool(loop.gain_loss_db > limit_db + _OVER_LIMIT_DB)
    )


def _verdict(loop: LoopResult, run: Run) -> Verdict:
    design, headline = run.design, f"the transmit weights {change(loop.held_db)}"
    if loop.objective == "beam":
        headline = f"the weights isolated the receive beam by {decibels(loop.held_db)}"
    headline += " while they followed drift" * bool(len(loop.tracked_db))
    notes = [
        f"The first setting gave {decibels(loop.open_loop_db)}. The result is after "
        f"{counted(len(loop.steps), 'step')} of measuring and correcting, which ended because "
        f"{loop.stopped}."
    ]
    cautions = about_faults(loop.dead_ports, loop.log)
    if not loop.verified:
        cautions.append("No step was left for this beam, so its figures are only predicted.")
    if math.isnan(loop.gain_loss_db):
        cautions.append(
            "The beam's direction and gain are unknown, because this bench has no phase reference. "
            "The result holds only until the board is retuned."
        )
    else:
        headline += f", {cost(loop.gain_loss_db)}"
    if loop.objective == "beam" and loop.rx_gain_loss_db is not None:
        headline += f" on transmit and {decibels(loop.rx_gain_loss_db)} on receive"
    if loop.floor_db < EXACT_DB and loop.closed_loop_db > loop.floor_db - _NEAR_FLOOR_DB:
        (cautions if loop.closed_loop_db > loop.floor_db and not loop.objective else notes).append(
            f"This bench cannot verify more than about {loop.floor_db:.0f} dB in one reading."
        )
    cautions += about_drive(loop.weights)
    headline += "."
    if design:
        cautions += about_limits(loop, design)
    if design and is_absolute(run):
        margin_db = design.spec.saturation_dbm - float(loop.after_dbm.max())
        drive = " at the lowered power" if loop.backoff_db else ""
        if margin_db < 0:
            headline += f" That is not enough: a receiver is {-margin_db:.1f} dB over saturation."
        else:
            headline += f" No receiver is saturated{drive}."
            notes.insert(0, f"The {margins(design, margin_db)}")
    return Verdict(sentence(run.origin, headline), notes, cautions)


def _pictures(loop: LoopResult, run: Run) -> list[Picture]:
    caption = f"The {loop.figure} at each step ({plain_origin(run.origin)}). Higher is better. "
    if any(step.kind == "probe" for step in loop.steps):
        caption += "Probes disturb the weights on purpose, to learn what the parts really do. "
    caption += "The result is read afresh, since the best of many noisy readings is too hopeful."
    pictures = list(weight_pictures(run.design, run)) if run.design else []
    if loop.steps:
        pictures.insert(1, Picture("loop", caption, partial(loop_history, loop)))
    return pictures or [Picture("weights", WEIGHTS, partial(weights_by_port, loop.weights))]


def _compare(first: Side[LoopResult], second: Side[LoopResult]) -> Part:
    part = by_figure(f"The closed loop's {first.result.figure}", "closed_loop_db")(first, second)
    both = first.result, second.result
    if both[0].figure != both[1].figure:
        part = kept_apart(part, *((loop.figure, decibels(loop.held_db)) for loop in both))
    caption = "How each loop progressed. A star is its result, read afresh at the end."
    part.pictures.append(Picture("loop", caption, partial(_histories, both)))
    if len({math.isnan(loop.gain_loss_db) for loop in both}) > 1:
        part.verdict.cautions.append(
            "Only one loop had a known beam, so their suppressions are not counted alike."
        )
    return part


def kept_apart(part: Part, *figures: tuple[str, str]) -> Part:
    """For an isolation and a suppression, each as its name and its level: neither is taken from
    the other, and only the gain loss and the receivers' levels are still compared."""
    first, second = (f"{name} is {shown}" for name, shown in figures)
    verdict = Verdict(
        f"The first file's {first}, and the second's {second}.",
        cautions=["Isolation and suppression do not compare; give both loops the same objective."],
    )
    alike = [fact for fact in part.section.facts if fact.key.endswith(("loss_db", "_dbm"))]
    facts = [
        Fact(f"{which}_figure", name, f"{which} {name}", shown)
        for which, (name, shown) in zip(("first", "second"), figures, strict=True)
    ]
    return Part(replace(part.section, facts=facts + alike), [], verdict)


def _histories(both: Sequence[LoopResult], canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.4)
    names = dict.fromkeys(loop.figure for loop in both)
    for loop, colour, which in zip(both, (GREY, BLUE), ("first", "second"), strict=True):
        label = f"{which}: {loop.figure}" if len(names) > 1 else which
        axes.step(*best_so_far(loop), where="post", color=colour, linewidth=2, label=label)
        result_db = min(loop.closed_loop_db, EXACT_DB)
        axes.plot(len(loop.steps), result_db, "*", color=colour, markersize=10)
    whole_ticks(axes.xaxis)
    finish(axes, "step", f"best {' or '.join(names)} so far (dB)")
    return figure


VIEW = View(describe=describe_loop, pictures=_pictures, verdict=_verdict, compare=_compare)
