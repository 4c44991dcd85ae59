"""Which pairs a campaign reads, in what order, and how long that will take."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.neighbours import distances_m, within_tier
from rfsoc_star.array.types import BoolArray
from rfsoc_star.drivers.rfsoc.wideband.multitone import group_tones, loop_length
from rfsoc_star.drivers.switches.routes import Routes, batch_routes
from rfsoc_star.drivers.wiring import BenchConfig
from rfsoc_star.units import port_index

# Guesses, until someone has timed a board.
_CAPTURE_S, _PMOD_WRITE_S, _CABLE_MOVE_S, _RETUNE_S = 2e-4, 1e-4, 20.0, 0.15
_REGISTER_WRITE_S, _SOUNDING_S = 1e-5, 0.03


def pairs_to_read(
    config: BenchConfig, geometry: Geometry, needed: BoolArray | None = None
) -> BoolArray:
    """(to, from): the bench file's tier and the pairs `needed`, as far as the wiring reaches.

    Where reciprocity is assumed a pair is read one way only, but for a spanning tree of
    neighbours: the transmit chains can be told only from pairs read both ways.
    """
    reachable = np.zeros((geometry.n_ports,) * 2, dtype=bool)
    reachable[np.ix_(port_index(Routes(config).ports), port_index(config.fed_ports))] = True
    pairs = within_tier(geometry, config.tier) & reachable
    if config.reciprocal:
        to, source = np.indices(pairs.shape)
        # Alternating the direction lets every port both send and receive.
        chosen = (to == source) | ((to > source) == ((to + source) % 2 == 1))
        tree = minimum_spanning_tree(distances_m(geometry) * (pairs & pairs.T)).toarray() > 0
        pairs &= chosen | tree | tree.T | ~reachable.T
    return pairs if needed is None else pairs | needed & reachable


def sequence(config: BenchConfig, routes: Routes, pairs: BoolArray) -> list[tuple[int, list[int]]]:
    """One frequency's steps, each a transmitting port and the ports read together.

    Relays wear and are slow, so each switch setting is made once, and the transmitter walks along
    the shift register, which moves it for the price of one word.
    """
    sources = config.chain.ports if config.chain else config.fed_ports
    wanted = routes.routes_to((np.flatnonzero(pairs.any(axis=1)) + 1).tolist())
    steps = []
    for batch in batch_routes(wanted):
        ports = [int(route.source) for route in batch]
        for source in sources:
            if heard := [port for port in ports if pairs[port - 1, source - 1]]:
                steps.append((source, heard))
    return steps


@dataclass(frozen=True)
class Plan:
    """For one repeat. `fewest_steps` is the least that the ADCs in use allow."""

    frequencies: int
    points: int
    steps: int
    fewest_steps: int
    switch_settings: int
    captures: int
    duration_s: float


def plan_campaign(config: BenchConfig, geometry: Geometry) -> Plan:
    routes, pairs = Routes(config), pairs_to_read(config, geometry)
    steps, count = sequence(config, routes, pairs), len(config.sweep_hz)
    settings = len(batch_routes(routes.routes_to((np.flatnonzero(pairs.any(axis=1)) + 1).tolist())))
    captures = int(pairs.sum()) * config.averages
    tunings, capture_s, write_s = count, _CAPTURE_S, _PMOD_WRITE_S
    if config.board.overlay == "star":
        captures, write_s = len(steps) * config.averages, _REGISTER_WRITE_S
    if config.sounding and not config.measure_with:
        tunings = len(group_tones(config.sweep_hz, config.board, loop_length()))
        capture_s = _SOUNDING_S if tunings < count else capture_s
    word_s = 2 * len(config.chain.word) * write_s if config.chain else 0
    step_s = _CABLE_MOVE_S if config.manual_feed else word_s
    move_s = _CABLE_MOVE_S if routes.manual else routes.settle_s + word_s * len(config.fed_ports)
    duration_s = _RETUNE_S + (settings + 2) * move_s + len(steps) * step_s + captures * capture_s
    fewest = int(np.ceil(pairs.sum(axis=0) / len({r.adc for r in routes.ports.values()})).sum())
    return Plan(
        frequencies=count,
        points=count * int(pairs.sum()),
        steps=tunings * len(steps),
        fewest_steps=tunings * fewest,
        switch_settings=tunings * settings,
        captures=tunings * captures,
        duration_s=tunings * duration_s,
    )
