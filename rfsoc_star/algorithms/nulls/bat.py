"""The bat algorithm of Luyen (2025), kept for comparison."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.signal.windows import chebwin

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.units import require_number


@dataclass(frozen=True, kw_only=True)
class BatSettings:
    """The first six are the paper's. It gives no loudness or pulse rate, so those are ours.

    `null_weight` is the N of eq. 11, and the search ends when the fitness is below `threshold`.
    """

    population: int = 500
    iterations: int = 100
    walk: float = 0.01
    max_frequency: float = 1.0
    max_phase_rad: float = 0.1
    null_weight: float = 10_000.0
    loudness: float = 0.9
    pulse_rate: float = 0.5
    decay: float = 0.9
    threshold: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_number(name, value, 1 if name in ("population", "iterations") else 0)


def fly(
    offsets_rad: FloatArray,
    cut_sines: FloatArray,
    null_sines: FloatArray,
    sidelobe_db: float,
    settings: BatSettings,
    rng: np.random.Generator,
) -> ComplexArray:
    """Conjugate-symmetric weights whose array factor is Chebyshev's but for the nulls (eq. 11).

    `offsets_rad` are k·x of a uniform line, ascending; the sines are taken from the beam's.
    """
    count = len(offsets_rad)
    half = slice(count // 2, None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about spectral analysis
        chebyshev = chebwin(count, -sidelobe_db)
    # Eq. 10: each pair of elements adds twice the real part of one.
    phases = np.outer(np.append(cut_sines, null_sines), offsets_rad[half])
    rows = np.where(np.abs(offsets_rad[half]) > 1e-9, 2, 1) * np.exp(1j * phases)
    wanted = np.abs((rows @ chebyshev[half]).real) / chebyshev.sum()
    wanted[len(cut_sines) :] = 0
    importance = np.append(np.ones(len(cut_sines)), np.full(len(null_sines), settings.null_weight))
    size = len(offsets_rad[half])

    def fitness(bat: FloatArray) -> float:
        factor = np.abs((rows @ (bat[:size] * np.exp(1j * bat[size:]))).real)
        return float(importance @ (factor / (factor.max() + 1e-30) - wanted) ** 2)

    high = np.append(np.ones(size), settings.max_phase_rad * (np.abs(offsets_rad[half]) > 1e-9))
    low = np.append(np.zeros(size), -high[size:])
    bats = np.tile(np.append(chebyshev[half], np.zeros(size)), (settings.population, 1))
    scores = np.full(settings.population, fitness(bats[0]))
    velocities, loudness = np.zeros_like(bats), np.full(settings.population, settings.loudness)
    pulse_rates = np.zeros(settings.population)
    best, best_score = bats[0].copy(), scores[0]
    for iteration in range(1, settings.iterations + 1):
        draws, walks = rng.random((len(bats), 3)), settings.walk * rng.normal(size=bats.shape)
        # Each bat hears the best found so far, so they fly one after another.
        for i, (frequency, pulse, acceptance) in enumerate(draws):
            velocities[i] += (bats[i] - best) * settings.max_frequency * frequency
            trial = best + walks[i] if pulse > pulse_rates[i] else bats[i] + velocities[i]
            trial = trial.clip(low, high)
            score = fitness(trial)
            if score <= scores[i] and acceptance < loudness[i]:
                bats[i], scores[i] = trial, score
                loudness[i] *= settings.decay
                pulse_rates[i] = settings.pulse_rate * (1 - np.exp(-settings.decay * iteration))
            if score < best_score:
                best, best_score = trial, score
        if best_score < settings.threshold:
            break
    upper = best[:size] * np.exp(1j * best[size:])
    return np.concatenate([upper[::-1].conj()[: count // 2], upper])
