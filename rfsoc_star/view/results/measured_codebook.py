"""The beams of a scan as a closed loop left them, as they are shown."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.store.runs.kinds.measured_codebook import MeasuredCodebook, beam_table
from rfsoc_star.store.runs.layout import as_rows
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import EXACT_DB, decibels, format_direction
from rfsoc_star.view.comparison.parts import Part, Side, by_row
from rfsoc_star.view.facts import (
    CONVENTIONAL,
    ISOLATION,
    Fact,
    Picture,
    Section,
    Verdict,
    counted,
    faults,
    lowered_drive,
    plain_origin,
    span,
    worst_receiver,
)
from rfsoc_star.view.phrases import LEAKAGE, about_drive, about_faults, is_absolute, sentence
from rfsoc_star.view.results import View
from rfsoc_star.view.results.loop import about_limits, kept_apart
from rfsoc_star.view.star_sweeps import beam_axis
from rfsoc_star.view.style import BLUE, GREY, ORANGE, RED, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_MOST_ROWS_SHOWN = 25
_HIGHEST_IDEAL_DB = 120  # an exact null would flatten the rest
_MEANINGS = {
    "beams": "A verified beam's final codes were measured. The others had no step left, and are "
    "predicted from what the loop learned.",
    "verified suppression": "How much less leakage the receivers got than with the conventional "
    "beam: the main result. Every 10 dB is ten times less power.",
    "predicted suppression": "The same for the beams that were not measured.",
    "verified isolation": ISOLATION,
    "predicted isolation": "The same for the beams that were not measured.",
    "steps": "Each step sets the weights once and reads the receivers.",
}


def _levels_db(book: MeasuredCodebook, verified: bool) -> list[float]:
    return [beam.held_db for beam in book if beam.verified == verified]


def _names(book: MeasuredCodebook) -> list[str]:
    return [format_direction(each.spec.theta_deg, each.spec.phi_deg) for each in book.designs]


def describe_measured_codebook(book: MeasuredCodebook, _: object = None) -> Section:
    table, verified, predicted = beam_table(book), _levels_db(book, True), _levels_db(book, False)
    figure = book.beams[0].figure
    counts = f"{len(verified)} verified" + f", {len(predicted)} only predicted" * bool(predicted)
    facts = [
        Fact("origin", book.origin),
        Fact("beams", as_rows(table), "beams", counts),
        Fact("verified_beams", len(verified)),
        Fact("worst_db", min(verified, default=None)),
    ]
    if verified:
        text = f"{span(verified)}, with a median of {decibels(median_db := np.median(verified))}"
        facts.append(Fact("median_db", median_db, f"verified {figure}", text))
    if predicted:
        facts.append(Fact("", None, f"predicted {figure}", span(predicted)))
    saturation_dbm = book.designs[0].spec.saturation_dbm
    facts += [
        Fact("", None, "gain loss", span(table["gain_loss_db"])),
        worst_receiver("peak_after_dbm", "worst receiver", table["peak_after_dbm"], saturation_dbm),
        lowered_drive(max(table["backoff_db"])),
        Fact("steps", steps := sum(table["steps"]), "steps", str(steps)),
        *faults(book.dead_ports, book.log),
    ]
    if len(book) <= _MOST_ROWS_SHOWN:
        for name, beam in zip(_names(book), book, strict=True):
            how = f"verified in {counted(len(beam.steps), 'step')}"
            how = how if beam.verified else "only predicted"
            facts.append(Fact("", None, name, f"{decibels(beam.held_db)}, {how}"))
    intro = (
        "One closed loop went through the beams in turn, and used what it had learned of the parts "
        "at each for the next. " + CONVENTIONAL * (figure == "suppression")
    )
    return Section(f"Measured codebook, {plain_origin(book.origin)}", facts, intro, _MEANINGS)


def _verdict(book: MeasuredCodebook, run: Run) -> Verdict:
    verified, predicted = _levels_db(book, True), _levels_db(book, False)
    headline = "no beam was measured."
    if verified:
        loss_db = max(beam.gain_loss_db for beam in book if beam.verified)
        did = "isolated the receive beam" if book.beams[0].objective else f"cut {LEAKAGE}"
        headline = (
            f"the weights for {counted(len(verified), 'beam')} {did} by {span(verified)}, "
            f"at a cost of at most {decibels(loss_db)} in beam gain."
        )
    cautions = about_faults(book.dead_ports, book.log)
    if predicted:
        cautions.append(
            f"No step was left for {counted(len(predicted), 'beam')}, whose {span(predicted)} is "
            "only predicted."
        )
    cautions += about_drive(max((beam.weights for beam in book), key=lambda w: w.backoff_db))
    pairs = zip(book, book.designs, strict=True)
    cautions += dict.fromkeys(chain(*(about_limits(*pair) for pair in pairs)))
    over_db = max(beam.after_dbm.max() for beam in book) - book.designs[0].spec.saturation_dbm
    if over_db > 0 and is_absolute(run):
        cautions.append(f"In the worst beam, a receiver is {over_db:.1f} dB over saturation.")
    return Verdict(sentence(book.origin, headline), [], cautions)


def _pictures(book: MeasuredCodebook, _: Run) -> Iterator[Picture]:
    caption = (
        f"The {book.beams[0].figure} with each beam's own weights ({plain_origin(book.origin)}), "
        "where higher is better, and the gain that they give up. The line for ideal parts is a "
        "prediction."
    )
    yield Picture("beams", caption, partial(_against_angle, book))


def _against_angle(book: MeasuredCodebook, canvas: Canvas = new_figure) -> Figure:
    figure, (left, right) = canvas(2, 3.8)
    places, label = beam_axis(book.designs)
    order = np.argsort(places)
    x, table = np.array(places)[order], {n: np.array(c)[order] for n, c in beam_table(book).items()}
    ideal_db = np.minimum(table["predicted_db"], _HIGHEST_IDEAL_DB)
    left.plot(x, ideal_db, "_:", color=GREY, label="ideal parts")
    limit_db = book.designs[0].spec.max_gain_loss_db
    right.axhline(limit_db, color=RED, linestyle="--", label="limit")
    # The receivers cannot see the beam, so its gain is never measured.
    for axes, name, how in (
        (left, "closed_loop_db", "verified"),
        (right, "gain_loss_db", "inferred"),
    ):
        for shown, colour, fill, kind in (
            (table["verified"], BLUE, BLUE, how),
            (~table["verified"], ORANGE, "none", "only predicted"),
        ):
            if shown.any():
                levels_db = np.minimum(table[name][shown], EXACT_DB)
                axes.plot(x[shown], levels_db, "o", color=colour, markerfacecolor=fill, label=kind)
    left.set_ylim(bottom=min(0, table["closed_loop_db"].min() - 3))
    right.set_ylim(0, 1.15 * max(limit_db, table["gain_loss_db"].max(), 0.1))
    finish(left, label, f"{book.beams[0].figure} (dB)")
    finish(right, label, "gain loss (dB)")
    return figure


def _by_beam(book: MeasuredCodebook) -> dict[str, float]:
    return {name: beam.held_db for name, beam in zip(_names(book), book, strict=True)}


def _compare(first: Side[MeasuredCodebook], second: Side[MeasuredCodebook]) -> Part:
    part = by_row(f"The measured codebook's {first.result.beams[0].figure}", _by_beam)(
        first, second
    )
    books = first.result, second.result
    figures = [(book.beams[0].figure, span([beam.held_db for beam in book])) for book in books]
    if figures[0][0] != figures[1][0]:
        part = kept_apart(part, *figures)
    for which, side in (("first", first), ("second", second)):
        if count := len(_levels_db(side.result, False)):
            part.verdict.cautions.append(
                f"The {which} file has only a prediction for {counted(count, 'beam')}."
            )
    return part


VIEW = View(
    describe=describe_measured_codebook, pictures=_pictures, verdict=_verdict, compare=_compare
)
