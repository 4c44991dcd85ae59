"""The genetic partition of Hu et al., Sensors 23:5391 (2023), kept for comparison."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.algorithms.alstar.layouts import RX, TX, Layouts, UniformPatterns
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import amplitude_db, require_number

WEIGHTINGS = {1: (0.5, 0.4, 0.1), 2: (0.4, 0.5, 0.1), 3: (0.3, 0.3, 0.4)}
"""The paper's three cases of (K_SLL, K_MLG, K_BW)."""


@dataclass(frozen=True, kw_only=True)
class PartitionGaSettings:
    """The settings of ``solve_partition(method="ga")``, the genetic algorithm of Hu et al.

    The paper (Sensors 23:5391, 2023) gives no crossover or mutation rate, so those defaults are
    this package's own.

    Attributes
    ----------
    weighting : {1, 2, 3}
        The paper's case: 1 cares most for low sidelobes, 2 for gain, and 3 for a narrow beam.
    population, generations : int
        The number of layouts in a generation, and the number of generations.
    crossover : float
        The chance that a child mixes two parents.
    mutation : float
        The chance that each element's role is drawn afresh.
    """

    weighting: int = 1
    population: int = 100
    generations: int = 200
    crossover: float = 0.8
    mutation: float = 0.03

    def __post_init__(self) -> None:
        if self.weighting not in WEIGHTINGS:
            raise InputError(f"the weighting must be 1, 2 or 3, not {self.weighting}")
        require_number("the population", self.population, 2)
        require_number("the number of generations", self.generations, 1)


def evolve_layout(
    layouts: Layouts,
    patterns: UniformPatterns,
    realised: ComplexArray,
    phases: FloatArray,
    sidelobe_db: float,
    settings: PartitionGaSettings,
    rng: np.random.Generator,
) -> IntArray:
    """Minimise eq. 22, summed over both apertures.

    The desired values are `sidelobe_db`, the gain of as many uncoupled elements, and the whole
    array's beamwidth. `realised` is each element's field in the beam with coupling, over its
    field without, and `phases` is k times its place across the beam.
    """
    gain_of, first, second = (layouts.summed(rows) for rows in (realised, phases, phases**2))

    def beamwidth_deg(chosen: FloatArray) -> FloatArray:
        """From the aperture's rms width, which sets the curvature of the main lobe."""
        count = (chosen @ layouts.sizes)[..., None]
        spread = chosen @ second / count - (chosen @ first / count) ** 2
        return np.degrees(np.minimum(2 * np.sqrt(np.log(2) / (spread + 1e-12)), np.pi)).mean(
            axis=-1
        )

    def fitness(population: IntArray) -> FloatArray:
        chosen = np.stack([population == TX, population == RX], axis=1).astype(float)
        misses = (
            np.maximum(amplitude_db(patterns.sidelobes(population)) - sidelobe_db, 0),
            amplitude_db(chosen @ gain_of / (chosen @ layouts.sizes)),
            beamwidth_deg(chosen) - beamwidth_deg(np.ones(len(layouts.sizes))),
        )
        return np.tensordot(WEIGHTINGS[settings.weighting], np.square(misses), 1).sum(axis=1)

    shape = settings.population, len(layouts.sizes)
    population = np.array([layouts.ranked(score) for score in rng.random(shape)])
    for _ in range(settings.generations):
        scores = fitness(population)
        elite = population[scores.argmin()]
        rivals = rng.integers(shape[0], size=(2, 2, shape[0]))
        mothers, fathers = population[np.where(scores[rivals[0]] < scores[rivals[1]], *rivals)]
        crossed = (rng.random(shape) < 0.5) & (rng.random((shape[0], 1)) < settings.crossover)
        children = np.where(crossed, fathers, mothers)
        children = np.where(
            rng.random(shape) < settings.mutation, rng.integers(3, size=shape), children
        )
        population = np.array([elite, *(layouts.repaired(child, rng) for child in children[1:])])
    return population[fitness(population).argmin()]
