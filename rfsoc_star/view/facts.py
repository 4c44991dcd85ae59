"""Labelled figures, which the terminal, JSON and the report all show."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Fact:
    """`key` and `value` go to JSON; `label` and `text` to people. Either pair may be empty."""

    key: str
    value: Any
    label: str = ""
    text: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    facts: list[Fact]


def level(key: str, value: float, label: str, note: str = "", digits: int = 1) -> Fact:
    unit = "dBm" if key.endswith("dbm") else "dB"
    return Fact(key, value, label, f"{round(value, digits) + 0.0:.{digits}f} {unit}{note}")


def worst_receiver(key: str, label: str, powers_dbm: Any, saturation_dbm: float) -> Fact:
    margin_db = saturation_dbm - float(np.max(powers_dbm))
    note = f", {abs(margin_db):.1f} dB {'below' if margin_db >= 0 else 'ABOVE'} saturation"
    return level(key, float(np.max(powers_dbm)), label, note)
