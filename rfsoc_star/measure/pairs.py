"""Which pairs of ports a campaign reads."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.neighbours import distances_m, within_tier
from rfsoc_star.array.types import BoolArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.wiring import Wiring
from rfsoc_star.measure.planes import Deembedding, require_steering
from rfsoc_star.units import port_index


def pairs_to_read(
    config: BenchConfig, wiring: Wiring, geometry: Geometry, needed: BoolArray | None = None
) -> BoolArray:
    """(to, from): the bench file's tier and the pairs `needed`, as far as the wiring reaches.

    Where reciprocity is assumed a pair is read one way only, but for a spanning tree of
    neighbours: the transmit chains can be told only from pairs read both ways.
    """
    reachable = wiring.reachable(geometry.n_ports)
    pairs = within_tier(geometry, config.campaign.tier) & reachable
    if config.campaign.reciprocal and not wiring.two_way:
        to, source = np.indices(pairs.shape)
        # Alternating the direction lets every port both send and receive.
        chosen = (to == source) | ((to > source) == ((to + source) % 2 == 1))
        tree = minimum_spanning_tree(distances_m(geometry) * (pairs & pairs.T)).toarray() > 0
        pairs &= chosen | tree | tree.T | ~reachable.T
    return pairs if needed is None else pairs | needed & reachable


def pairs_to_steer(bench: Bench, rx: tuple[int, ...], tx: tuple[int, ...]) -> BoolArray:
    require_steering(bench)
    Deembedding(bench).require_channels(tx)
    needed = np.zeros((bench.geometry.n_ports,) * 2, dtype=bool)
    needed[np.ix_(port_index(rx), port_index(tx))] = True
    return pairs_to_read(bench.config, bench.wiring, bench.geometry, needed)
