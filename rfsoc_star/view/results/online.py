"""The drift that online calibration followed, as it is shown."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.store.runs.kinds.online import DriftLog
from rfsoc_star.store.runs.run import Run
from rfsoc_star.view.comparison.parts import Part, Side, by_figure
from rfsoc_star.view.facts import (
    Fact,
    Picture,
    Section,
    Verdict,
    faults,
    lowered_drive,
    plain_origin,
    worst_receiver,
)
from rfsoc_star.view.phrases import about_drive, about_faults, sentence
from rfsoc_star.view.results import View
from rfsoc_star.view.style import BLUE, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_MEANINGS = {
    "readings": "How often the waves that return from the antennas were read.",
    "drift followed": "How far the transmit channels' phases had moved by the end.",
    "receive drift": "The same for the receive paths, which does not move the beam.",
    "codes changed": "How many times an element was given new codes.",
    "loudest reading": "The most that any receiver got between corrections.",
}


def _drift_deg(log: DriftLog) -> float:
    return float(np.sqrt(np.mean(log.steps[-1].drift_deg ** 2)))


def describe_online(log: DriftLog, _: object = None) -> Section:
    steps, last, drift_deg = log.steps, log.steps[-1], _drift_deg(log)
    receive_deg = np.nan if last.receive_drift_deg is None else np.std(last.receive_drift_deg)
    changes, peaks_dbm = sum(s.codes_changed for s in steps), [s.peak_dbm for s in steps]
    facts = [
        Fact("origin", log.origin),
        Fact("weights", log.source, "weights", log.source),
        Fact("looks", len(steps), "readings", f"{len(steps)} in {last.time_s:.0f} s"),
        Fact("drift_deg", drift_deg, "drift followed", f"{drift_deg:.1f}° rms"),
        Fact("receive_drift_deg", receive_deg, "receive drift", f"{receive_deg:.1f}° rms"),
        Fact("codes_changed", changes, "codes changed", str(changes)),
        worst_receiver("peak_after_dbm", "loudest reading", peaks_dbm, log.spec.saturation_dbm),
        lowered_drive(last.weights.backoff_db),
        *faults(log.dead_ports, log.log),
    ]
    intro = "A beam was held steady while the transmitters' gains and phases drifted."
    return Section(f"Online calibration, {plain_origin(log.origin)}", facts, intro, _MEANINGS)


def _verdict(log: DriftLog, _: Run) -> Verdict:
    last = log.steps[-1]
    text = f"a beam was held for {last.time_s:.0f} s, against {_drift_deg(log):.1f}° rms of drift."
    cautions = about_faults(log.dead_ports, log.log) + about_drive(last.weights)
    return Verdict(sentence(log.origin, text), [f"Its weights are {log.source}."], cautions)


def _pictures(log: DriftLog, _: Run) -> Iterator[Picture]:
    caption = f"Each transmit channel's phase against the start ({plain_origin(log.origin)})."
    yield Picture("drift", caption, partial(_drift, log))


def _drift(log: DriftLog, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.6)
    times_s = [step.time_s for step in log.steps]
    drift_deg = [step.drift_deg for step in log.steps]
    axes.plot(times_s, drift_deg, ".-", color=BLUE, alpha=0.5, markersize=3, linewidth=1)
    finish(axes, "time (s)", "drift (°)", legend=False)
    return figure


def _compare(first: Side[DriftLog], second: Side[DriftLog]) -> Part:
    part = by_figure("The loudest reading under drift", "peak_after_dbm")(first, second)
    was, now = _drift_deg(first.result), _drift_deg(second.result)
    values = {"first": was, "second": now, "change": now - was}
    text = f"{was:.1f}° → {now:.1f}° rms"
    part.section.facts.insert(0, Fact("drift_deg", values, "drift followed", text))
    return part


VIEW = View(describe=describe_online, pictures=_pictures, verdict=_verdict, compare=_compare)
