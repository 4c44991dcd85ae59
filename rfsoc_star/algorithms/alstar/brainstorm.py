"""Brain storm optimisation (BSO), with the four changes that make it Xie et al.'s ARGQBSO."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import expit

from rfsoc_star.array.types import FloatArray, IntArray
from rfsoc_star.units import require_number

# Table 1 gives BSO's chance of replacing a group's centre by a random idea as p_r00.
_NEW_CENTRE = 0.2
# BSO's usual step falls off about the middle of the run, by e in this many iterations.
_STEP_DECAY = 20.0


@dataclass(frozen=True, kw_only=True)
class BrainstormSettings:
    """The settings of ``solve_alstar(method="argqbso")``, the swarm search of Xie et al. (2022).

    Brain storm optimisation (BSO) improves a population of candidates, called ideas, in groups.
    ARGQBSO makes four changes to it, each of which can be switched off. The population, the groups
    and every probability are those of the paper's Table 1. It gives no values for the rest, so
    those defaults are this package's own.

    Attributes
    ----------
    preset_start : bool
        Begin near the uniform taper (eq. 17), not anywhere in [0, 1].
    random_grouping : bool
        Deal the ideas into groups at random (§3.2), not by k-means.
    dynamic_probabilities : bool
        Move from mixing two groups to refining one as the run goes on (eq. 18).
    quantum_update : bool
        In the second half, turn ideas toward the best by a shrinking angle (eq. 19).
    population, iterations, groups : int
        The number of ideas, of iterations and of groups.
    gamma, kappa : float
        The factor and the exponent of eq. 18.
    rotation, epsilon : float
        The starting angle of eq. 19 in radians, and the rate at which it shrinks.
    """

    preset_start: bool = True
    random_grouping: bool = True
    dynamic_probabilities: bool = True
    quantum_update: bool = True
    population: int = 60
    iterations: int = 500
    groups: int = 10
    gamma: float = 2.0
    kappa: float = 2.0
    rotation: float = 0.2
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


@dataclass(frozen=True)
class Chances:
    """The probabilities by which a new idea is made, with their symbols in Table 1."""

    two_groups: float  # p0, or BSO's 1 − p_r0: mix ideas of two groups, not take one
    one_centre: float  # p1, or p_r01: that one is its group's centre
    two_centres: float  # p2, or p_r02: those two are their groups' centres
    turn: float  # p3: take a quantum turn in place of a random step


def chances(settings: BrainstormSettings, progress: float) -> Chances:
    """At `progress`, from 0 to 1. Eq. 18 moves p0 and p3 as far as the ends that Table 1 gives."""
    if not settings.dynamic_probabilities:
        return Chances(0.2, 0.4, 0.5, 0.4)
    fading = np.exp(-settings.gamma * progress**settings.kappa)
    return Chances(max(0.9 * fading, 0.4), 0.7, 0.5, 0.4 / max(fading, 0.5))


def brainstorm(
    fitness: Callable[[FloatArray], FloatArray],
    uniform: FloatArray,
    settings: BrainstormSettings,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Minimise a batched `fitness` over [−1, 1]. `uniform` is the uniform taper's idea.

    Returns the best idea, and the best fitness at the start and after each iteration.
    """
    ideas = rng.random((settings.population, len(uniform)))
    if settings.preset_start:
        ideas = 0.5 * uniform + 0.5 * (ideas - 0.5)
    scores = fitness(ideas)
    history = [scores.min()]
    for iteration in range(settings.iterations):
        progress = iteration / settings.iterations
        now = chances(settings, progress)
        trials = recombined(ideas, scores, grouped(ideas, settings, rng), now, rng)

        envelope = expit((settings.iterations / 2 - iteration) / _STEP_DECAY)
        steps = envelope * rng.random((len(ideas), 1)) * rng.normal(size=trials.shape)
        if settings.quantum_update and progress > 0.5:
            turns = quantum_turns(trials, ideas[scores.argmin()], settings, progress, rng)
            steps = np.where(rng.random((len(ideas), 1)) < now.turn, turns, steps)
        trials = (trials + steps).clip(-1, 1)

        trial_scores = fitness(trials)
        better = trial_scores < scores
        ideas[better], scores[better] = trials[better], trial_scores[better]
        history.append(scores.min())
    return ideas[scores.argmin()], np.array(history)


def grouped(ideas: FloatArray, settings: BrainstormSettings, rng: np.random.Generator) -> IntArray:
    """The number of each idea's group."""
    if settings.random_grouping:
        return rng.permutation(len(ideas)) % settings.groups
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a group may come out empty
        seeds = ideas[rng.choice(len(ideas), settings.groups, replace=False)]
        return kmeans2(ideas, seeds, minit="matrix")[1]


def recombined(
    ideas: FloatArray, scores: FloatArray, groups: IntArray, now: Chances, rng: np.random.Generator
) -> FloatArray:
    """As many new ideas, each a copy of one idea or a mix of two. A group's centre is its best."""
    size = len(ideas)
    order = np.lexsort((scores, groups))
    centres = ideas[order[np.searchsorted(groups[order], groups)]]
    if rng.random() < _NEW_CENTRE:
        centres[groups == rng.choice(groups)] = rng.random(ideas.shape[1])
    mixed = rng.random((size, 1)) < now.two_groups
    central = rng.random((size, 1)) < np.where(mixed, now.two_centres, now.one_centre)
    members = rng.integers(size, size=(2, size))
    first, second = np.where(central, centres[members], ideas[members])
    return first + mixed * rng.random((size, 1)) * (second - first)


def quantum_turns(
    ideas: FloatArray,
    best: FloatArray,
    settings: BrainstormSettings,
    progress: float,
    rng: np.random.Generator,
) -> FloatArray:
    """Eq. 19, toward the best idea where it prints away, with a scatter as large as the turn."""
    angle = settings.rotation * np.exp(-settings.epsilon * progress)
    return angle * (np.sign(best - ideas) + rng.normal(size=ideas.shape))
