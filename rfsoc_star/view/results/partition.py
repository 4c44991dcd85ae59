"""A digital array's choice of transmit and receive elements, as it is shown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from rfsoc_star.algorithms.alstar.design import AlstarDesign, Partition
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import port_index
from rfsoc_star.view.array_plots import seen_from_front
from rfsoc_star.view.comparison.parts import by_figure
from rfsoc_star.view.facts import Fact, Picture, Section, Verdict, counted, real_sidelobe
from rfsoc_star.view.results import View
from rfsoc_star.view.results.alstar import any_level, beam_pictures, sidelobes
from rfsoc_star.view.style import BLUE, GREY, ORANGE, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_MEANINGS = {
    "uniform sidelobes": "This layout's sidelobes with every element at full power.",
    "EII, weights to use": "Effective isotropic isolation, radiated power over sensitivity, within "
    "any sidelobe limit. Higher is better.",
    "EII, with no cap": "The same layout with no limit on sidelobes.",
    "EII, left/right halves": "The simplest layout, using every element, for comparison.",
}


def describe_partition(partition: Partition, _: object = None) -> Section:
    def beside(key: str, label: str, design: AlstarDesign) -> Fact:
        # Each layout has its own ceiling, which another may pass.
        note = f" ({design.eii_ceiling_db:.2f} with no coupling)"
        note += f" on {len(design.tx.ports)} + {len(design.rx.ports)} elements, sidelobes "
        note += sidelobes(design.tx_sidelobe_db, design.rx_sidelobe_db)
        return any_level(key, design.eii_db, label, note, 2)

    uniform_db = [real_sidelobe(each) for each in partition.uniform_sidelobes_db]
    return Section(
        "Aperture partition, predicted",
        [
            Fact("figures", "predicted"),
            Fact("method", partition.method, "method", partition.method),
            Fact("roles", partition.roles),
            Fact(
                "uniform_sidelobes_db",
                uniform_db,
                "uniform sidelobes",
                sidelobes(*uniform_db),
            ),
            beside("eii_db", "EII, weights to use", partition.design),
            beside("uncapped_eii_db", "EII, with no cap", partition.uncapped),
            Fact("eii_ceiling_db", partition.design.eii_ceiling_db),
            beside("halves_eii_db", "EII, left/right halves", partition.halves),
            Fact("tx_sidelobe_db", real_sidelobe(partition.design.tx_sidelobe_db)),
            Fact("rx_sidelobe_db", real_sidelobe(partition.design.rx_sidelobe_db)),
        ],
        "Which elements of a digital array should transmit, and which should receive.",
        _MEANINGS,
    )


def _verdict(partition: Partition, _: Run) -> Verdict:
    best, halves = partition.design, partition.halves
    return Verdict(
        f"With {counted(len(best.tx.ports), 'element')} transmitting and "
        f"{len(best.rx.ports)} receiving, the predicted effective isolation (EII) is "
        f"{best.eii_db:.1f} dB. Splitting the whole array into left and right halves gives "
        f"{halves.eii_db:.1f} dB."
    )


def _pictures(partition: Partition, run: Run) -> Iterator[Picture]:
    if geometry := run.geometry or partition.design.geometry:
        draw = partial(_layouts, partition, geometry)
        yield Picture(
            "layout", "Which elements transmit and receive, beside the simplest split.", draw
        )
    yield from beam_pictures(partition.design, run)


def _layouts(partition: Partition, geometry: Geometry, canvas: Canvas = new_figure) -> Figure:
    figure, panels = canvas(2, 4.2)
    points, labels = seen_from_front(geometry)
    size = min(120, 9000 / geometry.n_ports)
    for axes, design, name in zip(
        panels,
        (partition.design, partition.halves),
        ("chosen layout", "left and right halves"),
        strict=True,
    ):
        axes.scatter(*points.T, s=size / 6, color=GREY, label="off")
        for weights, colour, marker in ((design.tx, BLUE, "o"), (design.rx, ORANGE, "s")):
            axes.scatter(
                *points[port_index(weights.ports)].T,
                s=size,
                color=colour,
                marker=marker,
                label="transmits" if weights is design.tx else "receives",
            )
        axes.set_aspect("equal", adjustable="datalim")
        finish(
            axes,
            f"{labels[0]}\n{name}: EII {design.eii_db:.1f} dB",
            labels[1],
        )
    return figure


VIEW = View(
    describe=describe_partition,
    pictures=_pictures,
    verdict=_verdict,
    compare=by_figure("The layout's predicted EII", "eii_db", math.inf),
)
