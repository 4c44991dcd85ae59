"""Labelled figures, pictures and verdicts, which the terminal, JSON and the report all show."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rfsoc_star.array.pattern import Pattern
from rfsoc_star.units import EXACT_DB, decibels, format_ports
from rfsoc_star.view.meanings import MEANINGS

SIMULATED = "measured on the twin"
CONVENTIONAL = (
    "The baseline is the conventional beam: every element at full power, phased for the most gain."
)
ISOLATION = (
    "The power into the transmit beam over what leaks out of the receive beam. Every 10 dB is ten "
    "times less leakage."
)
_MOST_FAULTS_SHOWN = 10
_PLAIN_ORIGINS = {SIMULATED: "simulated", "imported": "read from a file"}


@dataclass(frozen=True)
class Fact:
    """`key` and `value` go to JSON; `label` and `text` to people. Either pair may be empty."""

    key: str
    value: Any
    label: str = ""
    text: str = ""


@dataclass(frozen=True)
class Section:
    """`intro` says what the section is about, where a report has room for that.

    `meanings` explains those labels that are its own, and so not in the shared `MEANINGS`.
    """

    title: str
    facts: list[Fact]
    intro: str = ""
    meanings: Mapping[str, str] = field(default_factory=dict)

    def meaning(self, label: str) -> str:
        return self.meanings.get(label) or MEANINGS.get(label, "")


@dataclass(frozen=True)
class Picture:
    """None is drawn until it is wanted. `name` is what ``.plot(name)`` takes, and so is public."""

    name: str
    caption: str
    draw: Callable[..., Any]  # takes `canvas`, a `style.Canvas`, and gives the figure


@dataclass(frozen=True)
class Verdict:
    """What a reader in a hurry should take away. `cautions` are what could mislead or do harm."""

    headline: str
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def plain_origin(origin: str) -> str:
    """A stored origin, in words for someone who has not read the manual."""
    return _PLAIN_ORIGINS.get(origin, origin)


def span(values: Any, limit: float = EXACT_DB) -> str:
    low, high = (decibels(each, limit=limit) for each in (np.min(values), np.max(values)))
    return low if low == high else f"{low.removesuffix(' dB')} to {high}"


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def level(
    key: str, value: float, label: str, note: str = "", digits: int = 1, limit: float = EXACT_DB
) -> Fact:
    unit = "dBm" if key.endswith("dbm") else "dB"
    return Fact(key, value, label, decibels(value, digits, unit, limit) + note)


def real_sidelobe(level_db: float) -> float:
    """-inf where there is none, which older files and some solvers hold as -300 dB."""
    return -math.inf if level_db <= -EXACT_DB else level_db


def sidelobe_text(level_db: float) -> str:
    return "none" if level_db <= -EXACT_DB else decibels(level_db)


def sidelobe(level_db: float, note: str = "") -> Fact:
    """Left out where directions are unknown."""
    text = sidelobe_text(level_db) + note
    label = "" if math.isnan(level_db) else "highest sidelobe"
    return Fact("sidelobe_db", real_sidelobe(level_db), label, text)


def worst_receiver(key: str, label: str, powers_dbm: Any, saturation_dbm: float) -> Fact:
    worst_dbm = float(np.max(powers_dbm))
    margin_db = saturation_dbm - worst_dbm
    margin = "far" if worst_dbm <= -EXACT_DB else f"{abs(margin_db):.1f} dB"
    note = f", {margin} {'below' if margin_db >= 0 else 'ABOVE'} saturation"
    return level(key, worst_dbm, label, note)


def lowered_drive(backoff_db: float) -> Fact:
    why = ", to keep the receivers from saturating"
    return level("backoff_db", backoff_db, "drive left lowered by" * bool(backoff_db), why, 0)


def faults(dead_ports: Sequence[int], log: Sequence[str]) -> list[Fact]:
    """What a loop met on its way. JSON has its whole log, and people get the end of that."""
    dead = f"port {format_ports(dead_ports)}" if dead_ports else ""
    unseen = len(log) - _MOST_FAULTS_SHOWN
    lines = [*[f"({counted(unseen, 'earlier line')})"] * (unseen > 0), *log[-_MOST_FAULTS_SHOWN:]]
    return [
        Fact("dead_ports", list(dead_ports), "dead elements" * bool(dead), dead),
        Fact("log", list(log)),
        *(Fact("", None, "log", line) for line in lines),
    ]


def beamwidth(pattern: Pattern) -> Fact:
    width = pattern.beamwidth_deg()
    return Fact("beamwidth_deg", width, "beamwidth" * math.isfinite(width), f"{width:.1f}°")
