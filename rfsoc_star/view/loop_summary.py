"""Closed loops and pushed weights as labelled figures."""

from __future__ import annotations

import math

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.store.runs.loop import Applied, LoopResult
from rfsoc_star.units import EXACT_DB, amplitude_db
from rfsoc_star.view.facts import CONVENTIONAL, Fact, Section, level, plain_origin, worst_receiver

_READING_DB = 0.2  # two readings of the same codes may differ by this much


def describe_loop(loop: LoopResult, design: StarDesign | None, origin: str) -> Section:
    steps = len(loop.steps)
    worst = level("peak_after_dbm", float(loop.after_dbm.max()), "worst receiver")
    if design:
        worst = worst_receiver(worst.key, worst.label, loop.after_dbm, design.spec.saturation_dbm)
    gain = [
        level(
            "gain_loss_db",
            loop.gain_loss_db,
            "gain loss",
            ", from what the loop learned of the parts",
            2,
        )
    ]
    intro = (
        "Real parts differ from their data sheets. The closed loop sets the transmit weights, "
        "reads the receivers, corrects the weights and repeats. " + CONVENTIONAL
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
        f"Closed loop, {plain_origin(origin)}",
        [
            Fact("origin", origin),
            Fact("predicted_db", design and design.suppression_db),
            level("open_loop_db", loop.open_loop_db, "open-loop suppression"),
            level("closed_loop_db", loop.closed_loop_db, "closed-loop suppression", _remark(loop)),
            floor,
            *gain,
            worst,
            Fact("after_dbm", loop.after_dbm),
            *_exposure(loop, design),
            *_drift("tx", "transmit drift", loop.tx_drift),
            *_drift("rx", "receive drift", loop.rx_drift),
            Fact("steps", steps, "steps", f"{steps}, until {loop.stopped}"),
            Fact("stopped", loop.stopped),
        ],
        intro,
    )


def _remark(loop: LoopResult) -> str:
    if loop.closed_loop_db > loop.floor_db:
        return ", which is past the floor"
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
    if loop.backoff_db:
        why = ", to keep the receivers from saturating"
        facts.append(level("backoff_db", loop.backoff_db, "drive left lowered by", why, 0))
    return facts


def _drift(side: str, label: str, gains: ComplexArray | None) -> list[Fact]:
    if gains is None:
        return []
    gain_db, phase_deg = amplitude_db(gains), np.angle(gains, deg=True)
    rms_db, rms_deg = (np.sqrt(np.mean(each**2)) for each in (gain_db, phase_deg))
    return [
        Fact(f"{side}_drift_db", gain_db, label, f"{rms_db:.2f} dB and {rms_deg:.1f}° rms"),
        Fact(f"{side}_drift_deg", phase_deg),
    ]


def describe_applied(applied: Applied) -> Section:
    codes = "rounded to this bench's own" if applied.translated else "sent as given"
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
    return Section(f"Weights applied, {plain_origin(applied.origin)}", facts)
