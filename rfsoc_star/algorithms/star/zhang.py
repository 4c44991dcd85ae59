"""The two methods of Zhang & Zheng, Electronics 11(3):295, 2022, kept for comparison."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.algorithms.optimise.best_codes import BestCodes
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.units import amplitude_db, require_number


def null_space_projections(problem: NullProblem, limit: FloatArray) -> ComplexArray:
    """Eq. 4–6: the conventional beam with the k strongest singular directions removed.

    Row k is for each k from 0 to the rank, scaled up to `limit`. The last row is the paper's
    projection; the others give up less gain, or serve where there is no null space.
    """
    beam = problem.beam.row.conj() * problem.size
    _, singular, right = np.linalg.svd(problem.rows.reshape(-1, problem.size), full_matrices=False)
    strong = right[singular > 1e-9 * singular[0]][: problem.size - 1]
    removed = np.cumsum((strong @ beam)[:, None] * strong.conj(), axis=0)
    projections = np.vstack([beam, beam - removed])
    return projections / np.maximum((np.abs(projections) / limit).max(1, keepdims=True), 1e-30)


@dataclass(frozen=True, kw_only=True)
class GeneticSettings:
    """The settings of ``solve_star(method="ga")``, the genetic algorithm of Zhang and Zheng.

    It sets only phases. The paper (Electronics 11(3):295, 2022) states no values, so the defaults
    are this package's own.

    Attributes
    ----------
    population, generations : int
        The number of individuals, and the most generations to run.
    crossover : float
        The chance that a pair of genes swap their bits after a random point.
    mutations : float
        How many genes of an individual mutate, on average.
    mutation_sites : int
        How many bits of a mutating gene flip (the paper's m).
    alpha, beta, rho : float
        The weights in the fitness (eq. 12) of the gain as F / N, of the leaked power relative to
        the conventional beam's, and of the highest sidelobe in dB.
    tolerance : float
        Stop once the best fitness has moved by less than this in `patience` generations.
    patience : int
        That number of generations. The paper's rule is 1.
    """

    population: int = 100
    generations: int = 200
    crossover: float = 0.8
    mutations: float = 1.0
    mutation_sites: int = 1
    alpha: float = 10.0
    beta: float = 1.0
    rho: float = 0.2
    tolerance: float = 1e-6
    patience: int = 50

    def __post_init__(self) -> None:
        require_number("the population", self.population, 2)
        require_number("the crossover probability", self.crossover, 0, 1)
        for name in ("generations", "mutation_sites", "patience"):
            require_number(name, getattr(self, name), 1)
        for name in ("mutations", "alpha", "beta", "rho", "tolerance"):
            require_number(name, getattr(self, name), 0)


def evolve(
    problem: NullProblem, table: CodeTable, settings: GeneticSettings, rng: np.random.Generator
) -> BestCodes:
    """Evolve one Q-bit phase gene for each element, with every attenuator at code 0.

    Gain and sidelobes earn nothing in eq. 12 once they meet their limits, and the answer is
    the best individual ever seen that meets them.
    """
    beam, quantizer = problem.beam, table.quantizer
    conventional = max(problem.cost(beam.row.conj() * problem.size), 1e-300)
    genes = rng.integers(quantizer.n_phase, size=(settings.population, problem.size))
    lobe_rows = np.zeros((0, problem.size), complex)
    best, history = BestCodes(problem, table), []
    for _ in range(settings.generations):
        weights = np.nan_to_num(table.values(genes * quantizer.n_atten))
        gain = beam.gain(weights)
        fitness = settings.beta * problem.cost(weights) / conventional
        fitness -= settings.alpha * np.minimum(gain, beam.min_gain)
        if beam.cap is not None:
            peaks, _ = beam.sidelobes(weights[0])
            lobe_rows = np.vstack([peaks[:4], lobe_rows[:200]])
            sidelobe = np.abs(weights @ lobe_rows.T).max(axis=1, initial=0) / (gain + 1e-30)
            fitness += settings.rho * amplitude_db(np.maximum(sidelobe, beam.cap))
        best.offer(genes * quantizer.n_atten)

        history.append(fitness.min())
        recent = history[-settings.patience - 1 :]
        if len(recent) > settings.patience and np.ptp(recent) < settings.tolerance:
            break
        elite = genes[fitness.argmin()]
        rivals = rng.integers(len(genes), size=(2, len(genes)))
        parents = genes[np.where(fitness[rivals[0]] < fitness[rivals[1]], *rivals)]
        genes = cross(parents, quantizer.phase_bits, settings.crossover, rng)
        genes = mutate(genes, quantizer.phase_bits, settings, rng)
        genes[0] = elite
    return best


def cross(genes: IntArray, bits: int, chance: float, rng: np.random.Generator) -> IntArray:
    """Fig. 6: in each pair of individuals, each gene may swap the bits after its own cut."""
    pairs = len(genes) // 2
    first, second = genes[:pairs], genes[pairs : 2 * pairs]
    tail = (1 << rng.integers(1, bits + 1, size=first.shape)) - 1
    swapped = (first ^ second) & tail * (rng.random(first.shape) < chance)
    return np.vstack([first ^ swapped, second ^ swapped, genes[2 * pairs :]])


def mutate(
    genes: IntArray, bits: int, settings: GeneticSettings, rng: np.random.Generator
) -> IntArray:
    """Fig. 7: a mutating gene has m different bits inverted."""
    hit = rng.random(genes.shape) < settings.mutations / genes.shape[1]
    sites = rng.random((int(hit.sum()), bits)).argsort(axis=1)[:, : settings.mutation_sites]
    mutated = genes.copy()
    mutated[hit] ^= (1 << sites).sum(axis=1)
    return mutated
