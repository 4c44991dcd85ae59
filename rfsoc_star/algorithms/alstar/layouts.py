"""The layouts that a partition may choose from, and their uniform patterns."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.sidelobes import MainLobe
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.neighbours import distances_m
from rfsoc_star.array.types import FloatArray, IntArray
from rfsoc_star.errors import InputError

OFF, TX, RX = 0, 1, 2
ROLE_NAMES = ("off", "tx", "rx")
_COARSE = 3.0
# For each pair of counts reached: how uneven the best way there is, and that way.
_Plans = dict[tuple[int, int], tuple[float, dict[int, tuple[int, int]]]]


class Layouts:
    """A gene is the role of one orbit: an element, with its mirror images if `mirrored`."""

    def __init__(self, geometry: Geometry, n_tx: int, n_rx: int, mirrored: bool) -> None:
        count = geometry.n_ports
        if min(n_tx, n_rx) < 1 or n_tx + n_rx > count:
            raise InputError(f"{n_tx} + {n_rx} elements cannot be chosen from {count}")
        self.orbit_of = _mirror_orbits(geometry) if mirrored else np.arange(count)
        self.sizes = np.bincount(self.orbit_of)
        self._quota = _share_orbits(self.sizes, n_tx, n_rx)

    def ranked(self, score: FloatArray) -> IntArray:
        """The layout in which the lowest-scoring orbits transmit and the highest receive."""
        genes = np.full(len(self.sizes), OFF)
        for size, (n_tx, n_rx) in self._quota.items():
            order = np.flatnonzero(self.sizes == size)
            order = order[np.argsort(score[order], kind="stable")]
            genes[order[:n_tx]], genes[order[len(order) - n_rx :]] = TX, RX
        return genes

    def repaired(self, genes: IntArray, rng: np.random.Generator) -> IntArray:
        """The exact counts again, with as few genes changed as may be."""
        return self.ranked(np.array([0.0, -1.0, 1.0])[genes] + rng.uniform(-0.4, 0.4, len(genes)))

    def random_swap(self, genes: IntArray, rng: np.random.Generator) -> tuple[int, int] | None:
        first = int(rng.integers(len(genes)))
        others = np.flatnonzero((genes != genes[first]) & (self.sizes == self.sizes[first]))
        return (first, int(others[rng.integers(len(others))])) if len(others) else None

    def summed(self, rows: np.ndarray) -> np.ndarray:
        """Add up the rows of each orbit's elements."""
        total = np.zeros((len(self.sizes), *rows.shape[1:]), rows.dtype)
        np.add.at(total, self.orbit_of, rows)
        return total


class UniformPatterns:
    """Each orbit's share of a uniformly weighted beam, over the sidelobe region."""

    def __init__(
        self, layouts: Layouts, geometry: Geometry, freq_hz: float, look: FloatArray, lobe: MainLobe
    ) -> None:
        def fields(coarseness: float) -> tuple[np.ndarray, float]:
            region, between = lobe.sidelobe_directions(coarseness)
            if not len(region):
                raise InputError("the main lobe's radius leaves no sidelobe region")
            steered = geometry.response(freq_hz, region - look).T.astype(np.complex64)
            return layouts.summed(steered), between

        self._sizes = layouts.sizes
        self.coarse, _ = fields(_COARSE)
        self.fine, self.between = fields(1.0)

    def sidelobes(self, genes: IntArray, fine: bool = False) -> FloatArray:
        """Of the transmit and the receive aperture, against their peaks. Genes may be batched."""
        chosen = np.stack([genes == TX, genes == RX], axis=-2)
        fields = chosen.astype(np.complex64) @ (self.fine if fine else self.coarse)
        return np.abs(fields).max(axis=-1).astype(float) / (chosen @ self._sizes)


def _mirror_orbits(geometry: Geometry) -> IntArray:
    points = (
        geometry.positions_m
        - (geometry.positions_m.max(axis=0) + geometry.positions_m.min(axis=0)) / 2
    )
    apart = distances_m(geometry)
    tolerance, lowest = 0.02 * apart[apart > 0].min(), np.arange(len(points))
    for flip in ([-1, 1, 1], [1, -1, 1], [-1, -1, 1]):
        away = np.linalg.norm(points[:, None] * flip - points, axis=2)
        if (lone := away.min(axis=1) > tolerance).any():
            raise InputError(
                f"port {lone.argmax() + 1} has no mirror image in x and y; choose a free layout"
            )
        lowest = np.minimum(lowest, away.argmin(axis=1))
    return np.unique(lowest, return_inverse=True)[1]


def _share_orbits(sizes: IntArray, n_tx: int, n_rx: int) -> dict[int, tuple[int, int]]:
    """How many orbits of each size each role takes, as near to even shares as the counts allow."""
    plans: _Plans = {(0, 0): (0.0, {})}
    kinds = sorted(set(sizes.tolist()))
    for size in kinds:
        have = int((sizes == size).sum())
        grown: _Plans = {}
        fair = have * n_tx / sizes.sum(), have * n_rx / sizes.sum()
        for (tx, rx), (cost, plan) in plans.items():
            # The last size has to make up the rest exactly.
            options = (
                [((n_tx - tx) // size, (n_rx - rx) // size)]
                if size == kinds[-1]
                else np.ndindex(have + 1, have + 1)
            )
            for a, b in options:
                key, total = (
                    (tx + a * size, rx + b * size),
                    cost + abs(a - fair[0]) + abs(b - fair[1]),
                )
                if min(a, b) >= 0 and a + b <= have and total < grown.get(key, (np.inf,))[0]:
                    grown[key] = total, plan | {size: (a, b)}
        plans = grown
    if (n_tx, n_rx) not in plans:
        raise InputError(
            f"mirror images come in sets of {' or '.join(map(str, kinds))}, which cannot make "
            f"{n_tx} + {n_rx}; change the counts, or choose a free layout"
        )
    return plans[n_tx, n_rx][1]
