"""A digital array's figures over angle, power or trade, as they are shown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.algorithms.alstar.design import AlstarSweep
from rfsoc_star.store.runs.kinds.alstar_sweep import sweep_columns
from rfsoc_star.store.runs.layout import as_rows
from rfsoc_star.store.runs.run import Run
from rfsoc_star.view.comparison.parts import by_row
from rfsoc_star.view.facts import Fact, Picture, Section, Verdict, counted, span
from rfsoc_star.view.results import View
from rfsoc_star.view.results.alstar import INTRO, any_level
from rfsoc_star.view.style import BLUE, ORANGE, RED, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_EII = "EII, the effective isotropic isolation, is radiated power over sensitivity."
_MEANINGS = {
    "EII over the scan": "With weights solved afresh for each direction.",
    "with one taper": "With one set of amplitudes, steered to every direction.",
    "EII over power": "As the transmit power changes.",
    "EII along the front": "As radiated power is traded against sensitivity.",
    "one taper costs": "What is lost by storing one set of amplitudes instead of many.",
}


def describe_alstar_sweep(sweep: AlstarSweep, _: object = None) -> Section:
    facts, series = [Fact("sweep", as_rows(sweep_columns(sweep)))], np.array(sweep.series)
    labels = {
        "angle": "EII over the scan",
        "taper": "with one taper",
        "power": "EII over power",
        "pareto": "EII along the front",
    }
    for name, label in labels.items():
        if len(eii_db := sweep.eii_db[series == name]):
            facts.append(Fact("", None, label, span(eii_db, math.inf)))
    if "taper" in sweep.series:
        cost_db = sweep.eii_db[series == "angle"] - sweep.eii_db[series == "taper"]
        note = f" of EII on average, {cost_db.max():.2f} dB at worst"
        facts.append(any_level("taper_cost_db", float(cost_db.mean()), "one taper costs", note, 2))
    return Section("ALSTAR sweeps, predicted", facts, f"{INTRO} {_EII}", _MEANINGS)


def _verdict(sweep: AlstarSweep, _: Run) -> Verdict:
    return Verdict(
        f"Over {counted(len(sweep.series), 'design')} for a digital array, the predicted "
        f"effective isolation (EII) is {span(sweep.eii_db, math.inf)}."
    )


def _pictures(sweep: AlstarSweep, _: Run) -> Iterator[Picture]:
    for name, caption in (
        (
            "angle",
            "Predicted isolation (EII), power (EIRP) and sensitivity (EIS) as the beams steer.",
        ),
        (
            "power",
            "Predicted isolation (EII), power (EIRP) and sensitivity (EIS) as the drive rises.",
        ),
        ("pareto", "The best sensitivity (EIS) that is predicted for each radiated power (EIRP)."),
    ):
        if name in sweep.series:
            yield Picture(name, caption, partial(_series, sweep, name))


def _series(sweep: AlstarSweep, name: str, canvas: Canvas = new_figure) -> Figure:
    """EII, EIRP and EIS against ``"angle"`` or ``"power"``; or the ``"pareto"`` front."""
    series = np.array(sweep.series)
    own, taper = series == name, series == "taper"
    if name == "pareto":
        figure, axes = canvas(1, 3.6)
        axes.plot(sweep.eirp_dbm[own], sweep.eis_dbm[own], "o-", color=BLUE, label="best trades")
        best = sweep.eii_db[own].argmax()
        axes.plot(
            sweep.eirp_dbm[own][best],
            sweep.eis_dbm[own][best],
            "*",
            color=RED,
            markersize=14,
            label="best EII",
        )
        finish(axes, "EIRP (dBm)", "EIS (dBm), lower is better")
        return figure
    figure, panels = canvas(3, 3.2)
    x, x_label = (
        (sweep.theta_deg, "θ (°)") if name == "angle" else (sweep.power_dbm, "transmit power (dBm)")
    )
    columns = {"EII (dB)": sweep.eii_db, "EIRP (dBm)": sweep.eirp_dbm, "EIS (dBm)": sweep.eis_dbm}
    panels[0].plot(x[own], sweep.eii_ceiling_db[own], "--", color=RED, label="no coupling")
    for axes, (label, values) in zip(panels, columns.items(), strict=True):
        axes.plot(x[own], values[own], "o-", color=BLUE, markersize=4, label="own weights")
        if name == "angle":
            axes.plot(x[taper], values[taper], "s-", color=ORANGE, markersize=4, label="one taper")
        finish(axes, x_label, label)
    return figure


def _eii_by_row(sweep: AlstarSweep) -> dict[str, float]:
    rows = {}
    for name, theta, dbm, trade, eii_db in zip(
        sweep.series, sweep.theta_deg, sweep.power_dbm, sweep.trade, sweep.eii_db, strict=True
    ):
        where = ":".join(f"{each:.2g}" for each in trade) if name == "pareto" else f"{theta:g}°"
        rows[f"{name} {where}, {dbm:.1f} dBm"] = eii_db
    return rows


VIEW = View(
    describe=describe_alstar_sweep,
    pictures=_pictures,
    verdict=_verdict,
    compare=by_row("The sweeps' predicted EII", _eii_by_row, math.inf),
)
