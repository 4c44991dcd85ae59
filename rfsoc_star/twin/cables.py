"""Cables, and the survey of them that a user would make."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.codes import StateError
from rfsoc_star.array.paths import Paths
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.twin.settings import TwinSettings
from rfsoc_star.units import from_db

_COMMON_DELAY_S = 4e-9


class Cables:
    """Paths with a flat gain error, and a phase error that comes from their length."""

    def __init__(
        self,
        count: int,
        gain_db: float,
        settings: TwinSettings,
        at_hz: float,
        rng: np.random.Generator,
    ) -> None:
        self.gains = from_db(gain_db + settings.channel_gain_db * rng.uniform(-1, 1, count))
        turns = settings.channel_phase_deg / 360 * rng.uniform(-1, 1, count)
        self._delays_s = _COMMON_DELAY_S + turns / at_hz

    def at(self, freq_hz: float | FloatArray) -> ComplexArray:
        """(path,), or for several frequencies (frequency, path)."""
        return self.gains * np.exp(-2j * np.pi * np.asarray(freq_hz)[..., None] * self._delays_s)


def surveyed(
    paths: dict[str, ComplexArray], freq_hz: FloatArray, settings: TwinSettings, seed: int
) -> Paths:
    """True paths as a network analyser would read them, errors and all."""
    vna = StateError(settings.vna_gain_db, settings.vna_phase_deg)
    errors = np.exp(vna.draw(np.random.default_rng(seed), len(paths)))
    floor = 1e-6  # a dead path reads as the analyser's noise
    return Paths(
        {n: (freq_hz, p * e + floor) for (n, p), e in zip(paths.items(), errors, strict=True)}
    )
