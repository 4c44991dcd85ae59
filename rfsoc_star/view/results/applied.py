"""What stored weights gave on a bench, as it is shown."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from rfsoc_star.store.runs.kinds.applied import Applied
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import decibels
from rfsoc_star.view.comparison.parts import by_figure
from rfsoc_star.view.facts import (
    CONVENTIONAL,
    ISOLATION,
    Fact,
    Picture,
    Section,
    Verdict,
    level,
    lowered_drive,
    plain_origin,
    worst_receiver,
)
from rfsoc_star.view.phrases import about_drive, change, cost, sentence
from rfsoc_star.view.plots import draw_levels
from rfsoc_star.view.results import View
from rfsoc_star.view.style import BLUE, Canvas, new_figure

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure


_MEANINGS = {
    "codes": "The integers sent to the phase shifters and attenuators.",
    "beam-to-beam isolation": ISOLATION,
    "EII": "The effective isotropic isolation, for the design's power, noise and gains.",
    "receive gain loss": "The same for the receive weights.",
}


def describe_applied(applied: Applied, _: object = None) -> Section:
    codes = "rounded to this bench's own" if applied.translated else "sent as given"
    facts = [
        Fact("origin", applied.origin),
        Fact("weights", applied.source, "weights", applied.source),
        Fact("translated", applied.translated, "codes", codes),
        level("suppression_db", applied.suppression_db, "suppression"),
        level("gain_loss_db", applied.gain_loss_db, "gain loss", ", predicted", 2),
        *_receive_beam(applied),
        worst_receiver(
            "peak_after_dbm", "worst receiver", applied.after_dbm, applied.saturation_dbm
        ),
        lowered_drive(applied.weights.backoff_db),
        Fact("rx", applied.rx),
        Fact("before_dbm", applied.before_dbm),
        Fact("after_dbm", applied.after_dbm),
    ]
    intro = f"What the receivers read once stored weights were set. {CONVENTIONAL}"
    return Section(f"Weights applied, {plain_origin(applied.origin)}", facts, intro, _MEANINGS)


def _receive_beam(applied: Applied) -> list[Fact]:
    if applied.isolation_db is None or applied.rx_gain_loss_db is None:
        return []
    return [
        *_beside_prediction(applied, "isolation_db", "beam-to-beam isolation"),
        *_beside_prediction(applied, "eii_db", "EII"),
        level("rx_gain_loss_db", applied.rx_gain_loss_db, "receive gain loss", ", predicted", 2),
    ]


def _beside_prediction(applied: Applied, key: str, label: str) -> list[Fact]:
    found_db, predicted_db = getattr(applied, key), getattr(applied, f"predicted_{key}")
    if predicted_db is None:
        return [] if found_db is None else [level(key, found_db, label)]
    note = f"{' from the measured leakage' * (key == 'eii_db')}; predicted {decibels(predicted_db)}"
    return [level(key, found_db, label, note), Fact(f"predicted_{key}", predicted_db)]


def _verdict(applied: Applied, _: Run) -> Verdict:
    text = f"the weights that were applied {change(applied.suppression_db)}, "
    text += f"{cost(applied.gain_loss_db)}."
    if applied.isolation_db is not None:
        text += f" The receive beam is isolated by {decibels(applied.isolation_db)}."
    if (over_db := applied.after_dbm.max() - applied.saturation_dbm) > 0:
        text += f" That is not enough: a receiver is {over_db:.1f} dB over saturation."
    cautions = about_drive(applied.weights)
    return Verdict(sentence(applied.origin, text), [f"They are {applied.source}."], cautions)


def _pictures(applied: Applied, _: Run) -> Iterator[Picture]:
    caption = "The leakage at each receiver. It must stay under the dashed line."
    yield Picture("receivers", caption, partial(_receivers, applied))


def _receivers(applied: Applied, canvas: Canvas = new_figure) -> Figure:
    figure, axes = canvas(1, 3.6)
    levels = [(applied.after_dbm, "o", BLUE, f"these weights, {plain_origin(applied.origin)}")]
    draw_levels(axes, applied.rx, applied.before_dbm, levels, applied.saturation_dbm)
    return figure


VIEW = View(
    describe=describe_applied,
    pictures=_pictures,
    verdict=_verdict,
    compare=by_figure("The applied weights' suppression", "suppression_db"),
)
