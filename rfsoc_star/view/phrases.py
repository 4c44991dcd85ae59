"""Wording that the verdicts on several kinds of result share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.checks import is_passive
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import EXACT_DB, amplitude_db, decibels, format_ports
from rfsoc_star.view.facts import SIMULATED, counted

LEAKAGE = "the array's leakage into its own receivers"
_OPENINGS = {SIMULATED: "In simulation, ", "measured on hardware": "On hardware, "}


def sentence(origin: str, text: str) -> str:
    text = _OPENINGS.get(origin, "") + text
    return text[0].upper() + text[1:]


def change(suppression_db: float) -> str:
    verb = "raised" if suppression_db < 0 else "cut"
    return f"{verb} {LEAKAGE} by {decibels(abs(suppression_db))}"


def cost(gain_loss_db: float) -> str:
    return f"at a cost of {decibels(gain_loss_db)} in beam gain"


def margins(design: StarDesign, margin_db: float) -> str:
    before_db = design.spec.saturation_dbm - float(design.before_dbm.max())
    margin = "far" if margin_db > EXACT_DB / 2 else f"{margin_db:.1f} dB"
    return (
        f"worst receiver is {margin} below saturation, the power at which it stops working "
        f"properly. With a conventional beam it would be {abs(before_db):.1f} dB "
        f"{'below' if before_db >= 0 else 'above'}."
    )


def is_absolute(run: Run) -> bool:
    """Whether levels in dBm can be set against saturation."""
    return run.coupling.plane == "antenna" and is_passive(run.coupling)


def about_ports(design: StarDesign) -> list[str]:
    if not design.dead_ports:
        return []
    return [f"Transmit port {format_ports(design.dead_ports)} seems dead: it couples to nothing."]


def about_faults(dead_ports: Sequence[int], log: Sequence[str]) -> list[str]:
    cautions = [
        f"The element at port {port} stopped answering its codes, and gives no gain."
        for port in dead_ports
    ]
    if log:
        cautions.append(f"The loop logged {counted(len(log), 'fault')}. The last: {log[-1]}")
    return cautions


def about_drive(weights: Weights) -> list[str]:
    if not weights.backoff_db:
        return []
    return [
        f"The transmit power was left {weights.backoff_db:g} dB lower, to protect the receivers."
    ]


def rms(values: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def error_size(errors: ComplexArray) -> str:
    return f"{rms(amplitude_db(errors)):.2f} dB and {rms(np.angle(errors, deg=True)):.1f}° rms"
