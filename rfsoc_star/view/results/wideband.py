"""Wideband signals, as they are shown."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.store.runs.kinds.wideband import STAGES, Wideband
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import decibels, format_frequency
from rfsoc_star.view.comparison.parts import by_row
from rfsoc_star.view.facts import Fact, Picture, Section, Verdict, plain_origin
from rfsoc_star.view.phrases import change, sentence
from rfsoc_star.view.results import View
from rfsoc_star.view.style import BLUE, GREY, ORANGE, RED, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


def describe_wideband(found: Wideband, _: object = None) -> Section:
    names = ("bandwidth_hz", "suppression_db", "cancellation_db", "power_dbm")
    facts = [Fact("origin", found.origin), *(Fact(name, getattr(found, name)) for name in names)]
    for width_hz, star_db, digital_db, power_dbm in zip(
        *(getattr(found, name) for name in names), strict=True
    ):
        text = f"{decibels(star_db)} by STAR weights, then {decibels(digital_db)} digitally, "
        text += f"to {power_dbm[2] - power_dbm[3]:.1f} dB over the noise"
        facts.append(Fact("", None, format_frequency(width_hz), text))
    intro = (
        "For each width of signal: how much leakage the transmit weights remove, how much more is "
        "subtracted from the received samples, and how far above the noise the rest lies."
    )
    return Section(f"Wideband signals, {plain_origin(found.origin)}", facts, intro)


def _verdict(found: Wideband, _: Run) -> Verdict:
    widest = int(np.argmax(found.bandwidth_hz))
    over_db = found.power_dbm[widest, 2] - found.power_dbm[widest, 3]
    text = (
        f"with a signal {format_frequency(found.bandwidth_hz[widest])} wide, the transmit weights "
        f"{change(found.suppression_db[widest])}. Digital cancellation removed another "
        f"{decibels(found.cancellation_db[widest])}, which left it {decibels(over_db)} "
        "over the noise."
    )
    return Verdict(sentence(found.origin, text))


def _pictures(found: Wideband, _: Run) -> Iterator[Picture]:
    draw = partial(_spectra, found)
    caption = (
        f"The leakage's spectrum at each stage, summed over the receivers "
        f"({plain_origin(found.origin)}). The curve with RF off is the noise: the best possible. "
        "The conventional beam is read at a lower drive where it would saturate a receiver, and "
        "scaled back up with its noise."
    )
    yield Picture("spectra", caption, draw)


def _spectra(found: Wideband, canvas: Canvas = new_figure) -> Figure:
    figure, panels = canvas(len(found.bandwidth_hz), 3.6)
    for axes, width_hz, density_db in zip(
        np.atleast_1d(panels), found.bandwidth_hz, found.density_db, strict=True
    ):
        shown = np.abs(found.offset_hz) <= max(0.7 * width_hz, 15e6)
        looks = zip(STAGES, density_db, (RED, ORANGE, BLUE, GREY), strict=True)
        for stage, levels_db, colour in looks:
            axes.plot(
                found.offset_hz[shown] / 1e6, levels_db[shown], color=colour, label=stage, lw=1
            )
        label = f"MHz from {format_frequency(found.freq_hz)}\n{format_frequency(width_hz)} signal"
        finish(axes, label, "power density (dBm/Hz)")
    return figure


def _by_signal(found: Wideband) -> dict[str, float]:
    stages = {"by STAR weights": found.suppression_db, "digitally": found.cancellation_db}
    return {
        f"{format_frequency(width_hz)} {name}": removed_db[signal]
        for signal, width_hz in enumerate(found.bandwidth_hz)
        for name, removed_db in stages.items()
    }


VIEW = View(
    describe=describe_wideband,
    pictures=_pictures,
    verdict=_verdict,
    compare=by_row("What is removed from a wideband signal", _by_signal),
)
