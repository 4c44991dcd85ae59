"""STAR weights at each limit on gain loss, in a run. They are for choosing a limit, not to send."""

from __future__ import annotations

from dataclasses import replace

from rfsoc_star.algorithms.star.design import Tradeoff
from rfsoc_star.store.formats.weights import write_tradeoff
from rfsoc_star.store.runs.kind import Kind
from rfsoc_star.store.runs.star_layouts import DESIGNS

TRADEOFF = Kind(
    name="tradeoff",
    noun="the trade-off",
    type=Tradeoff,
    layout=replace(DESIGNS, build=lambda **stored: Tradeoff(DESIGNS.build(**stored))),
    tables={"tradeoff": lambda path, curve, _: write_tradeoff(path, curve)},
)
