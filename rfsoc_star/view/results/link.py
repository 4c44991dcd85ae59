"""A full-duplex link, as it is shown."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.algorithms.ofdm import QAM_16
from rfsoc_star.store.runs.kinds.link import DuplexLink
from rfsoc_star.store.runs.kinds.wideband import STAGES
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import decibels, format_frequency, from_db
from rfsoc_star.view.comparison.parts import by_figure
from rfsoc_star.view.facts import Fact, Picture, Section, Verdict, level, plain_origin
from rfsoc_star.view.phrases import sentence
from rfsoc_star.view.results import View
from rfsoc_star.view.style import BLUE, GREY, ORANGE, RED, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_COLOURS = (RED, ORANGE, BLUE, GREY)
_ISOLATIONS = ("passive", "beam", "digital")
_MEANINGS = {
    "sent": "The power into all the transmit antennas together.",
    "wanted signal": "The distant transmitter's power at the receiving port.",
    "isolation": "What the antennas' spacing, the weights and the canceller take off the echo.",
    STAGES[0]: "The echo, and how cleanly the distant symbols come through it. EVM is their error.",
    STAGES[1]: "The same with the weights that the loop found.",
    STAGES[2]: "The same once the echo is also subtracted from the samples.",
    STAGES[3]: "The same with the array silent: the best possible.",
}


def _describe(link: DuplexLink, _: Run) -> Section:
    budget = zip(link.isolation_db, _ISOLATIONS, strict=True)
    text = " + ".join(f"{size_db:.1f} {name}" for size_db, name in budget)
    if link.echo_dbm[2] < link.echo_dbm[3] + 3:
        text += " (or more: what is left is at this reading's floor)"
    facts = [
        level("sent_dbm", link.sent_dbm, "sent"),
        level("wanted_dbm", link.wanted_dbm, "wanted signal"),
        level("isolation_db", link.isolation_db.sum(), "isolation", f" = {text}"),
        Fact("origin", link.origin),
        *(Fact(name, getattr(link, name)) for name in ("echo_dbm", "evm_db", "symbol_error_rate")),
    ]
    for stage, echo_dbm, evm_db, wrong in zip(
        STAGES, link.echo_dbm, link.evm_db, link.symbol_error_rate, strict=True
    ):
        echo = "" if stage == STAGES[-1] else f"echo {echo_dbm:.1f} dBm, "
        facts.append(
            Fact("", None, stage, f"{echo}{_quality(evm_db)}, {wrong:.1%} of symbols wrong")
        )
    title = f"{format_frequency(link.bandwidth_hz)} of full duplex at port {link.port}"
    intro = "A distant radio's signal, received in the band in which the array itself transmits."
    return Section(f"{title}, {plain_origin(link.origin)}", facts, intro, _MEANINGS)


def _verdict(link: DuplexLink, _: Run) -> Verdict:
    text = (
        f"the array's own signal was {decibels(link.isolation_db.sum())} down at port {link.port}. "
        f"A distant radio's meanwhile gave: {_quality(link.evm_db[2])}. With the array silent: "
        f"{_quality(link.evm_db[3])}."
    )
    return Verdict(sentence(link.origin, text))


def _pictures(link: DuplexLink, _: Run) -> list[Picture]:
    return [
        Picture(
            "constellations",
            f"The distant transmitter's 16-QAM symbols, {plain_origin(link.origin)}.",
            partial(_constellations, link),
        ),
        Picture(
            "budget",
            f"The array's own signal, {plain_origin(link.origin)}.",
            partial(_budget, link),
        ),
    ]


def _constellations(link: DuplexLink, canvas: Canvas = new_figure) -> Figure:
    figure, panels = canvas(len(STAGES), 2.9)
    for axes, stage, colour, symbols, evm_db in zip(
        panels, STAGES, _COLOURS, link.symbols, link.evm_db, strict=True
    ):
        axes.plot(symbols.real.ravel(), symbols.imag.ravel(), ".", color=colour, markersize=2)
        axes.plot(QAM_16.real, QAM_16.imag, "k+", markersize=4)
        axes.set(xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), xticks=[-1, 0, 1], yticks=[-1, 0, 1])
        axes.set_aspect("equal")
        axes.set_title(f"{stage}\n{_quality(evm_db)}", fontsize=10)
        finish(axes, "I", "Q" if axes is panels[0] else "", legend=False)
    return figure


def _budget(link: DuplexLink, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.6)
    levels_dbm = np.array([link.sent_dbm, *link.echo_dbm[:3]])
    bottom_dbm = min(levels_dbm.min(), link.wanted_dbm) - 10
    names = ["sent", *(f"echo,\n{stage}" for stage in STAGES[:3])]
    bars = axes.bar(names, levels_dbm - bottom_dbm, 0.6, bottom_dbm, color=(GREY, *_COLOURS[:3]))
    steps = zip(link.isolation_db, _ISOLATIONS, strict=True)
    notes = ["", *(f"{name}: {size_db:.1f} dB\n" for size_db, name in steps)]
    labels = [f"{note}{dbm:.1f} dBm" for note, dbm in zip(notes, levels_dbm, strict=True)]
    axes.bar_label(bars, labels, padding=3, bbox={"color": "white", "pad": 1})
    axes.axhline(link.wanted_dbm, color="k", linestyle="--", label="the wanted signal")
    axes.set_ylim(bottom_dbm, link.sent_dbm + 12)
    finish(axes, "", "dBm")
    return figure


def _quality(evm_db: float) -> str:
    return "link lost" if evm_db > 0 else f"EVM {evm_db:.1f} dB ({from_db(evm_db):.1%})"


VIEW = View(
    describe=_describe,
    pictures=_pictures,
    verdict=_verdict,
    compare=by_figure("The link's isolation", "isolation_db"),
)
