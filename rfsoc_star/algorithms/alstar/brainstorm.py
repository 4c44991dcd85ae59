"""Brain storm optimisation, with the four changes that make it Xie et al.'s ARGQBSO."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2

from rfsoc_star.array.types import FloatArray, IntArray
from rfsoc_star.units import require_number


@dataclass(frozen=True, kw_only=True)
class BrainstormSettings:
    """Each of the first four can be switched off; with none it is plain BSO.

    The numbers are ours, or BSO's usual ones.

    Attributes
    ----------
    preset_start : begin near the uniform taper (eq. 17), not anywhere.
    random_grouping : deal ideas into groups (§3.2), not by k-means.
    dynamic_probabilities : move from mixing two groups to refining one, and from members to
        centres, as the run goes on (eq. 18, with exponents `gamma` and `kappa`).
    quantum_update : in the second half, turn ideas toward the best by a shrinking angle
        (eq. 19, from `rotation` at the rate `epsilon`).
    """

    preset_start: bool = True
    random_grouping: bool = True
    dynamic_probabilities: bool = True
    quantum_update: bool = True
    population: int = 100
    iterations: int = 500
    groups: int = 5
    gamma: float = 2.0
    kappa: float = 2.0
    rotation: float = 0.05
    epsilon: float = 5.0

    def __post_init__(self) -> None:
        require_number("the number of groups", self.groups, 1)
        require_number("the population", self.population, 2 * self.groups)
        require_number("the number of iterations", self.iterations, 1)


PLAIN = {
    "preset_start": False,
    "random_grouping": False,
    "dynamic_probabilities": False,
    "quantum_update": False,
}


def brainstorm(
    fitness: Callable[[FloatArray], FloatArray],
    uniform: FloatArray,
    settings: BrainstormSettings,
    rng: np.random.Generator,
) -> FloatArray:
    """Minimise a batched `fitness` over [−1, 1]. `uniform` is the uniform taper's idea."""
    size = settings.population
    ideas = rng.uniform(-1, 1, (size, len(uniform)))
    if settings.preset_start:
        ideas = 0.5 * uniform + 0.25 * ideas
    scores = fitness(ideas)
    for iteration in range(settings.iterations):
        progress = iteration / settings.iterations
        groups = _group(ideas, settings, rng)
        order = np.lexsort((scores, groups))
        centres = order[np.searchsorted(groups[order], groups)]  # the best of each idea's group

        fading = np.exp(-settings.gamma * progress**settings.kappa)
        two_groups, from_centre = 0.2, 0.45
        if settings.dynamic_probabilities:
            two_groups, from_centre = 0.8 * fading, min(0.3 / fading, 0.95)
        members = rng.integers(size, size=(2, size))
        first, second = ideas[np.where(rng.random(size) < from_centre, centres[members], members)]
        mix = np.where(rng.random(size) < two_groups, rng.random(size), 0)[:, None]
        trials = first + mix * (second - first)

        stride = rng.random((size, 1)) / (1 + np.exp(25 * (progress - 0.5)))
        steps = stride * rng.normal(size=trials.shape)
        if settings.quantum_update and progress > 0.5:
            # Eq. 19 prints the turn away from the best, which could not converge.
            angle = settings.rotation * np.exp(-settings.epsilon * progress)
            toward = np.sign(ideas[scores.argmin()] - trials) + rng.normal(size=trials.shape)
            steps = np.where(rng.random((size, 1)) < 0.5, angle * toward, steps)
        trials = (trials + steps).clip(-1, 1)
        trial_scores = fitness(trials)
        better = trial_scores < scores
        ideas[better], scores[better] = trials[better], trial_scores[better]
    return ideas[scores.argmin()]


def _group(ideas: FloatArray, settings: BrainstormSettings, rng: np.random.Generator) -> IntArray:
    if settings.random_grouping:
        return rng.permutation(len(ideas)) % settings.groups
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a group may come out empty
        seeds = ideas[rng.choice(len(ideas), settings.groups, replace=False)]
        return kmeans2(ideas, seeds, minit="matrix")[1]
