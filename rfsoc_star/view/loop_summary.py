"""Closed loops and pushed weights as labelled figures."""

from __future__ import annotations

import math

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.store.runs.loop import Applied, LoopResult
from rfsoc_star.view.facts import Fact, Section, level, worst_receiver


def describe_loop(loop: LoopResult, design: StarDesign | None, origin: str) -> Section:
    steps = len(loop.steps)
    worst = level("peak_after_dbm", float(loop.after_dbm.max()), "worst receiver")
    if design:
        worst = worst_receiver(worst.key, worst.label, loop.after_dbm, design.spec.saturation_dbm)
    gain = [level("gain_loss_db", loop.gain_loss_db, "gain loss", " by the measured states", 2)]
    if math.isnan(loop.gain_loss_db):
        why = "unknown, and so is its gain: this bench has no reference path"
        gain = [
            Fact("gain_loss_db", None),
            Fact("beam_direction", "unknown", "beam direction", why),
        ]
    return Section(
        f"Closed loop, {origin}",
        [
            Fact("origin", origin),
            Fact("predicted_db", design and design.suppression_db),
            level("open_loop_db", loop.open_loop_db, "open-loop suppression"),
            level("closed_loop_db", loop.closed_loop_db, "closed-loop suppression"),
            level("floor_db", loop.floor_db, "measurement floor", " from noise and switch leakage"),
            *gain,
            worst,
            Fact("after_dbm", loop.after_dbm),
            Fact("steps", steps, "steps", f"{steps}, until {loop.stopped}"),
            Fact("stopped", loop.stopped),
        ],
    )


def describe_applied(applied: Applied) -> Section:
    codes = "rounded to this bench's own" if applied.translated else "pushed as given"
    facts = [
        Fact("origin", applied.origin),
        Fact("translated", applied.translated, "codes", codes),
        level("suppression_db", applied.suppression_db, "suppression"),
        level("gain_loss_db", applied.gain_loss_db, "gain loss", ", predicted", 2),
        worst_receiver(
            "peak_after_dbm", "worst receiver", applied.after_dbm, applied.saturation_dbm
        ),
        Fact("rx", applied.rx),
        Fact("before_dbm", applied.before_dbm),
        Fact("after_dbm", applied.after_dbm),
    ]
    return Section(f"Weights applied, {applied.origin}", facts)
