"""A digital array's weights, as they are shown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from rfsoc_star.algorithms.alstar.design import AlstarDesign
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import format_ports
from rfsoc_star.view.array_plots import draw_uv
from rfsoc_star.view.comparison.parts import by_figure
from rfsoc_star.view.facts import (
    Fact,
    Picture,
    Section,
    Verdict,
    level,
    real_sidelobe,
    sidelobe_text,
)
from rfsoc_star.view.results import View
from rfsoc_star.view.style import Canvas, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


# Gains and a thermal floor make figures beyond any one measurement's range real here.
any_level = partial(level, limit=math.inf)
_METHODS = {"ao": "ao: alternating optimisation of the two beams"}
INTRO = (
    "Aperture-level simultaneous transmit and receive (ALSTAR) is for a digital array, where every "
    "element has its own converter. Both beams and digital cancellation work against the leakage."
)
_MEANINGS = {
    "EII": "Effective isotropic isolation, EIRP over EIS. Higher is better. It includes both "
    "beams' gain, so it is far above the isolation between two ports.",
    "EIRP": "Effective isotropic radiated power: transmit power times beam gain. Higher is better.",
    "EIS": "Effective isotropic sensitivity: receiver noise over beam gain. Lower is better.",
    "residual noise": "The noise left in the receive beam after digital cancellation.",
    "highest sidelobes": "Each beam's strongest lobe outside the main one. Lower is better.",
}


def sidelobes(tx_db: float, rx_db: float) -> str:
    return f"{sidelobe_text(tx_db)} transmit, {sidelobe_text(rx_db)} receive"


def describe_alstar(design: AlstarDesign, _: object = None) -> Section:
    over_db = design.noise_dbm - design.noise_floor_dbm
    highest = sidelobes(design.tx_sidelobe_db, design.rx_sidelobe_db)
    return Section(
        "ALSTAR weights, predicted",
        [
            Fact("figures", "predicted"),
            Fact("method", design.method, "method", _METHODS.get(design.method, design.method)),
            Fact("tx", design.tx.ports, "transmit ports", format_ports(design.tx.ports)),
            Fact("rx", design.rx.ports, "receive ports", format_ports(design.rx.ports)),
            any_level(
                "eii_db",
                design.eii_db,
                "EII",
                f" ({design.eii_ceiling_db:.2f} with no coupling), array gain included",
                2,
            ),
            any_level(
                "eirp_dbm", design.eirp_dbm, "EIRP", f" (at best {design.eirp_ceiling_dbm:.2f})", 2
            ),
            any_level(
                "eis_dbm", design.eis_dbm, "EIS", f" (at best {design.eis_ceiling_dbm:.2f})", 2
            ),
            any_level(
                "noise_dbm",
                design.noise_dbm,
                "residual noise",
                f", {over_db:.2f} dB over thermal noise",
                2,
            ),
            Fact(
                "tx_sidelobe_db",
                real_sidelobe(design.tx_sidelobe_db),
                "highest sidelobes",
                highest,
            ),
            Fact("rx_sidelobe_db", real_sidelobe(design.rx_sidelobe_db)),
            *(
                Fact(name, getattr(design, name))
                for name in (
                    "eii_ceiling_db",
                    "eirp_ceiling_dbm",
                    "eis_ceiling_dbm",
                    "shortfall_db",
                )
            ),
        ],
        INTRO,
        _MEANINGS,
    )


def _verdict(design: AlstarDesign, _: Run) -> Verdict:
    return Verdict(
        f"As a digital array, it is predicted to reach an effective isolation (EII) of "
        f"{design.eii_db:.1f} dB, against {design.eii_ceiling_db:.1f} dB with no coupling. "
        f"Transmitting raises the receiver's noise by "
        f"{design.noise_dbm - design.noise_floor_dbm:.1f} dB."
    )


def beam_pictures(design: AlstarDesign, run: Run) -> Iterator[Picture]:
    if geometry := run.geometry or design.geometry:
        draw = partial(_beams, design, geometry)
        caption = "The predicted transmit and receive beams, over every direction in front."
        yield Picture("beams", caption, draw)


def _beams(design: AlstarDesign, geometry: Geometry, canvas: Canvas = new_figure) -> Figure:
    """Both beams over the visible region, each against its own level in the look direction."""
    figure, panels = canvas(2, 3.6)
    for axes, weights, name in zip(
        panels, (design.tx, design.rx), ("transmit", "receive"), strict=True
    ):
        pattern = Pattern(geometry, weights, design.freq_hz, design.theta_deg, design.phi_deg)
        draw_uv(axes, pattern, f"{name} array factor (dB)", pattern.gain_loss_db)
    return figure


VIEW = View(
    describe=describe_alstar,
    pictures=beam_pictures,
    verdict=_verdict,
    compare=by_figure("The predicted isolation (EII)", "eii_db", math.inf),
)
