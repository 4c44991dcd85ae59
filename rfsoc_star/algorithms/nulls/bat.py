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
    """The settings of ``solve_nulls(method="bat")``, the swarm search of Luyen (2025).

    Each bat is one set of weights. The first six defaults are the paper's. It gives no loudness or
    pulse rate, so the rest are this package's own.

    Attributes
    ----------
    population, iterations : int
        The number of bats, and the most iterations to run.
    walk : float
        The step of the random walk about the best bat, at a mean loudness of 1.
    max_frequency : float
        The most by which a bat's distance from the best one adds to its velocity.
    max_phase_rad : float
        The limit on each weight's phase either way, in radians.
    null_weight : float
        The N of eq. 11. A smaller one gives shallower nulls and lower sidelobes.
    loudness : float
        The chance, at first, that a bat moves to a better place that it has found.
    pulse_rate : float
        The chance, in the end, that a bat flies on instead of walking about the best.
    decay : float
        What each move multiplies a bat's loudness by, and how fast its pulse rate rises.
    threshold : float
        The search ends when the fitness is below this.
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


class PatternFit:
    """Eq. 11: how far an array factor is from Chebyshev's with nulls cut into it.

    A bat is the amplitudes, then the phases, of the upper half of conjugate-symmetric weights.

    Parameters
    ----------
    offsets_rad : k·x of the elements of a uniform line, ascending, from its middle.
    cut_sines, null_sines : where to match and where to null, as sin θ less the beam's.
    sidelobe_db : the level of the Chebyshev pattern.
    """

    def __init__(
        self,
        offsets_rad: FloatArray,
        cut_sines: FloatArray,
        null_sines: FloatArray,
        sidelobe_db: float,
        settings: BatSettings,
    ) -> None:
        self._count = len(offsets_rad)
        upper = offsets_rad[self._count // 2 :]
        paired = np.arange(len(upper)) >= self._count % 2
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about spectral analysis
            taper = chebwin(self._count, -sidelobe_db)
        self.chebyshev = np.append(taper[self._count // 2 :], np.zeros(len(upper)))
        self.high = np.append(np.ones(len(upper)), settings.max_phase_rad * paired)
        self.low = np.append(np.zeros(len(upper)), -settings.max_phase_rad * paired)

        # Eq. 10: each pair of elements adds twice the real part of one.
        self._rows = (1 + paired) * np.exp(1j * np.outer(np.append(cut_sines, null_sines), upper))
        is_null = np.arange(len(self._rows)) >= len(cut_sines)
        self._wanted = np.where(is_null, 0, self._factor(self.chebyshev))
        self._importance = np.where(is_null, settings.null_weight, 1.0)

    def __call__(self, bat: FloatArray) -> float:
        return float(self._importance @ (self._factor(bat) - self._wanted) ** 2)

    def weights(self, bat: FloatArray) -> ComplexArray:
        """One for each element of the whole line."""
        upper = _complex(bat)
        return np.concatenate([upper[::-1].conj()[: self._count // 2], upper])

    def _factor(self, bat: FloatArray) -> FloatArray:
        factor = np.abs((self._rows @ _complex(bat)).real)
        return factor / (factor.max() + 1e-30)


def fly(
    fit: PatternFit,
    settings: BatSettings,
    rng: np.random.Generator,
    *,
    random_start: bool = False,
) -> tuple[ComplexArray, FloatArray]:
    """Return the best weights, and the best fitness at the start and after each iteration.

    Every bat starts at the Chebyshev weights (§4.3), or with `random_start` anywhere (§4.1).
    """
    bats = np.tile(fit.chebyshev, (settings.population, 1))
    if random_start:
        bats = rng.uniform(fit.low, fit.high, bats.shape)
    scores = np.array([fit(bat) for bat in bats])
    velocities, loudness = np.zeros_like(bats), np.full(settings.population, settings.loudness)
    pulse_rates = np.zeros(settings.population)
    best, best_score = bats[scores.argmin()].copy(), scores.min()
    history = [best_score]
    for iteration in range(1, settings.iterations + 1):
        draws = rng.random((len(bats), 3))
        # The walk shrinks as the bats fall quiet. At a fixed size it overshoots eq. 11's valley.
        walks = settings.walk * loudness.mean() * rng.normal(size=bats.shape)
        # Each bat hears the best found so far, so they fly one after another.
        for i, (frequency, pulse, acceptance) in enumerate(draws):
            velocities[i] += (bats[i] - best) * settings.max_frequency * frequency
            trial = best + walks[i] if pulse > pulse_rates[i] else bats[i] + velocities[i]
            trial = np.minimum(np.maximum(trial, fit.low), fit.high)
            score = fit(trial)
            if score <= scores[i] and acceptance < loudness[i]:
                bats[i], scores[i] = trial, score
                loudness[i] *= settings.decay
                pulse_rates[i] = settings.pulse_rate * (1 - np.exp(-settings.decay * iteration))
            if score < best_score:
                best, best_score = trial, score
        history.append(best_score)
        if best_score < settings.threshold:
            break
    return fit.weights(best), np.array(history)


def _complex(bat: FloatArray) -> ComplexArray:
    half = len(bat) // 2
    return bat[:half] * np.exp(1j * bat[half:])
