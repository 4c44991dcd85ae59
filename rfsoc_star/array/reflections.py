"""Scan reflections, and the standards that correct them."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

STANDARDS = {"open": 1.0, "short": -1.0, "load": 0.0}


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """Every element transmitting at once, for each beam. Arrays are (frequencies, beams, ports).

    `reading` is at the bench plane. `reflection` is Γ = Σ S·a / a at the antenna ports, and is
    NaN where the bench's paths are not known.
    """

    beams_deg: FloatArray
    phase_codes: IntArray
    atten_codes: IntArray
    reading: ComplexArray
    reflection: ComplexArray
