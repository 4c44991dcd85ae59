"""Which pairs a campaign reads."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from rfsoc_star.array.neighbours import distances_m, within_tier
from rfsoc_star.array.types import BoolArray
from rfsoc_star.drivers.bench import Bench
from rfsoc_star.units import port_index


def pairs_to_read(bench: Bench, needed: BoolArray | None = None) -> BoolArray:
    """(to, from): the bench file's tier and the pairs `needed`, as far as the wiring reaches.

    Where reciprocity is assumed a pair is read one way only, but for a spanning tree of
    neighbours: the transmit chains can be told only from pairs read both ways.
    """
    count, config = bench.geometry.n_ports, bench.config
    reachable = np.zeros((count, count), dtype=bool)
    reachable[np.ix_(port_index(bench.switches.ports), port_index(config.fed_ports))] = True
    pairs = within_tier(bench.geometry, config.tier) & reachable
    if config.reciprocal:
        to, source = np.indices(pairs.shape)
        # Alternating the direction lets every port both send and receive.
        chosen = (to == source) | ((to > source) == ((to + source) % 2 == 1))
        tree = minimum_spanning_tree(distances_m(bench.geometry) * (pairs & pairs.T)).toarray() > 0
        pairs &= chosen | tree | tree.T | ~reachable.T
    return pairs if needed is None else pairs | needed & reachable
