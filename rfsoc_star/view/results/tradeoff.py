"""STAR weights at each limit on gain loss, as they are shown."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from rfsoc_star.algorithms.star.design import Tradeoff
from rfsoc_star.store.runs.run import Run
from rfsoc_star.view.comparison.parts import by_row
from rfsoc_star.view.facts import Picture, Section, Verdict, span
from rfsoc_star.view.phrases import LEAKAGE
from rfsoc_star.view.results import View, has_measured_result
from rfsoc_star.view.star_sweeps import describe_sweep, draw_sweep


def describe_tradeoff(curve: Tradeoff, _: object = None) -> Section:
    return describe_sweep("Trade-off", "points", curve)


def _verdict(curve: Tradeoff, _: Run) -> Verdict:
    limits = span([point.spec.max_gain_loss_db for point in curve])
    reach = span([point.with_error_db for point in curve])
    return Verdict(
        f"Giving up {limits} of the beam's gain is predicted to cut {LEAKAGE} by {reach}, with "
        "realistic hardware errors."
    )


def _pictures(points: Tradeoff, run: Run) -> Iterator[Picture]:
    limits = [point.spec.max_gain_loss_db for point in points]
    draw = partial(
        draw_sweep, points, limits, "gain loss allowed (dB)", not has_measured_result(run)
    )
    yield Picture(
        "tradeoff", "The more gain the beam may lose, the more suppression is predicted.", draw
    )


VIEW = View(
    describe=describe_tradeoff,
    pictures=_pictures,
    verdict=_verdict,
    compare=by_row(
        "The trade-off's predicted suppression under hardware error",
        lambda curve: {f"within {p.spec.max_gain_loss_db:g} dB": p.with_error_db for p in curve},
    ),
)
