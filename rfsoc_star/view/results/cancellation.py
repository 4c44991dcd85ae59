"""A digital cancellation, as it is shown."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.algorithms.cancellation.result import Cancellation
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import decibels, format_frequency, power_db
from rfsoc_star.view.comparison.parts import by_row
from rfsoc_star.view.facts import Fact, Picture, Section, Verdict, level, span
from rfsoc_star.view.results import View
from rfsoc_star.view.style import BLUE, GREY, ORANGE, RED, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_LEAST_ESTIMATE_DB = 3  # an echo that was not cancelled passes for noise
_FIELDS = (
    "depth_db", "linear_depth_db", "noise_limit_db", "noise_measured", "delay", "order",
    "n_weights", "block", "sample_rate_hz", "inverted", "looped", "carrier_offset_hz",
    "clock_offset_ppm", "notes",
)  # fmt: skip
_MEANINGS = {
    "strongest echo": "Its delay against what was sent.",
    "canceller": "The size of the model of the echo. An order above 1 models distortion.",
    "sample rate": "As the recordings state it, or as it was given.",
    "note": "A fault of the recordings that was allowed for, or what limits the depth.",
}


def describe_cancellation(found: Cancellation, _: object = None) -> Section:
    facts = [Fact(name, getattr(found, name)) for name in _FIELDS]
    dropped = [] if found.dropped is None else found.dropped.tolist()
    facts.append(Fact("dropped", [{"sample": at, "count": count} for at, count in dropped]))
    for k, depth_db in enumerate(found.depth_db):
        note = ""
        if found.linear_depth_db is not None and found.noise_limit_db is not None:
            note = f"; linear taps alone {decibels(found.linear_depth_db[k])}"
            limit = f"; noise allows {decibels(found.noise_limit_db[k])}"
            if found.noise_measured:
                note += limit
            elif found.noise_limit_db[k] > _LEAST_ESTIMATE_DB:
                note += f"{limit} or more (estimated)"
        facts.append(level("", depth_db, f"receiver {k + 1}", note))
    if found.delay is not None:
        when = "late" if found.delay >= 0 else "early, unless the two records are swapped"
        facts.append(Fact("", None, "strongest echo", f"{abs(found.delay)} samples {when}"))
    model = f"{found.n_weights} coefficients, of order up to {found.order}"
    updates = f", updated every {found.block} samples" if found.block else ""
    facts.append(Fact("", None, "canceller", model + updates))
    if found.sample_rate_hz:
        facts.append(Fact("", None, "sample rate", format_frequency(found.sample_rate_hz)))
    facts += [Fact("", None, "note", note) for note in found.notes]
    title = "Cancellation depth, on samples that the canceller was not fitted to"
    intro = "How much of each receiver's power went when the transmitter's echo was subtracted."
    return Section(title, facts, intro, _MEANINGS)


def _verdict(found: Cancellation, _: Run) -> Verdict:
    return Verdict(
        f"Digital cancellation removed {span(found.depth_db)} from recorded samples that it was "
        "not fitted to.",
        [f"{note[0].upper()}{note[1:]}." for note in found.notes],
    )


def _pictures(found: Cancellation, _: Run) -> Iterator[Picture]:
    caption = "The spectrum before and after cancellation, summed over the receivers."
    yield Picture("spectra", caption, partial(_spectra, found))


def _spectra(found: Cancellation, canvas: Canvas = new_figure) -> Figure:
    """Summed over the receivers."""
    from rfsoc_star.view.figure import EngFormatter

    figure, axes = canvas(1, 3.6)
    is_plain = found.linear_db is None or np.array_equal(found.linear_db, found.after_db)
    for levels_db, colour, label in (
        (found.before_db, GREY, "received"),
        (None if is_plain else found.linear_db, ORANGE, "linear taps alone"),
        (found.after_db, BLUE, "after cancellation"),
        (found.noise_db, RED, "noise"),
    ):
        if levels_db is not None:
            total_db = power_db((10 ** (levels_db / 10)).sum(axis=0))
            axes.plot(found.freq_hz, total_db, color=colour, label=label, linewidth=1.1)
    if has_rate := np.ptp(found.freq_hz) > 1:
        axes.xaxis.set_major_formatter(EngFormatter())
    unit = "Hz" if has_rate else "cycles per sample"
    finish(axes, f"frequency ({unit})", f"power density (dB{'/Hz' * bool(has_rate)})")
    return figure


VIEW = View(
    describe=describe_cancellation,
    pictures=_pictures,
    verdict=_verdict,
    compare=by_row(
        "The depth of cancellation",
        lambda found: {f"receiver {k}": each for k, each in enumerate(found.depth_db, 1)},
    ),
)
