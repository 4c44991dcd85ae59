"""Many STAR designs at once, as a codebook and a trade-off both show them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.view.facts import Fact, Section, real_sidelobe, span
from rfsoc_star.view.style import BLUE, ORANGE, RED, Canvas, finish, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_MEANINGS = {
    "beams": "How many sets of weights were solved.",
    "points": "How many limits on gain loss were tried.",
}


def describe_sweep(title: str, key: str, designs: tuple[StarDesign, ...]) -> Section:
    names = "suppression_db", "with_error_db", "objective_db", "bound_db", "gain_loss_db"
    rows = [
        {name: getattr(design.spec, name) for name in ("theta_deg", "phi_deg", "max_gain_loss_db")}
        | {name: getattr(design, name) for name in names}
        | {"sidelobe_db": real_sidelobe(design.sidelobe_db)}
        for design in designs
    ]

    def over(name: str) -> str:
        return span([row[name] for row in rows])

    return Section(
        f"{title}, predicted",
        [
            Fact("figures", "predicted"),
            Fact(key, rows, key, str(len(rows))),
            Fact("", None, "suppression", over("suppression_db") + " on ideal hardware"),
            Fact("", None, "under hardware error", over("with_error_db")),
            Fact("", None, "gain loss", over("gain_loss_db")),
        ],
        "Several sets of transmit weights. Each figure runs from their lowest to their highest.",
        _MEANINGS,
    )


def beam_axis(designs: Sequence[StarDesign]) -> tuple[list[float], str]:
    """Each beam's place along an axis, which is an angle if only one varies, and its label."""
    thetas, phis = ([getattr(d.spec, name) for d in designs] for name in ("theta_deg", "phi_deg"))
    numbers = [float(index + 1) for index in range(len(designs))]
    if designs[0].spec.channel:
        return numbers, "user"
    if len(set(phis)) == 1:
        return thetas, f"θ (°) at φ = {phis[0]:g}°"
    return (phis, f"φ (°) at θ = {thetas[0]:g}°") if len(set(thetas)) == 1 else (numbers, "beam")


def draw_sweep(
    designs: Sequence[StarDesign],
    x: Sequence[float],
    x_label: str,
    bounds: bool,
    canvas: Canvas = new_figure,
) -> Figure:
    """Predicted suppression over a trade-off curve or a codebook."""
    figure, axes = canvas(1, 3.6)
    predicted = np.minimum([design.suppression_db for design in designs], 120)
    axes.plot(x, predicted, "o-", color=BLUE, label="on ideal hardware")
    axes.plot(
        x,
        np.minimum([d.with_error_db for d in designs], 120),
        "s-",
        color=ORANGE,
        label="under hardware error",
    )
    # With another objective, the bound is not on the suppression that is drawn.
    same = [d.spec.objective == "total" and not d.spec.robust for d in designs]
    bound = np.where(same, [d.bound_db for d in designs], np.inf)
    if bounds and (shown := bound < predicted.max() + 10).any():
        axes.plot(
            x, np.where(shown, bound, np.nan), "_--", color=RED, label="bound, ideal hardware"
        )
    finish(axes, x_label, "predicted suppression (dB)")
    return figure
