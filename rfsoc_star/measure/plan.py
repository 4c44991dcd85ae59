"""Which pairs a campaign reads, in what order, and what that will cost."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.neighbours import distances_m, within_tier
from rfsoc_star.array.types import BoolArray
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.parts import Parts
from rfsoc_star.bench.wiring import Step, Wiring
from rfsoc_star.drivers.roles import Cost, Placement, Reader
from rfsoc_star.drivers.switches.tree import CABLE_MOVE_S
from rfsoc_star.errors import InputError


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


def usable_bands(reader: Reader, freq_hz: Sequence[float]) -> tuple[list[list[int]], list[str]]:
    """The indices that each tuning holds, and why any other frequency is left out."""
    usable, reasons = [], []
    for index, each_hz in enumerate(freq_hz):
        try:
            reader.require_frequency(each_hz)
            usable.append(index)
        except InputError as error:
            reasons.append(f"one frequency is left unmeasured: {error}")
    bands = reader.bands([freq_hz[index] for index in usable])
    return [[usable[index] for index in band] for band in bands], reasons


class Schedule:
    """A campaign is two nested loops, over tunings and over placements. The cheaper order wins.

    A reader that loses phase pays for each retune with two visits to the reference, so it
    usually has frequency outside. A person is slow, so then the placement usually is.
    """

    def __init__(self, config: BenchConfig, parts: Parts, pairs: BoolArray) -> None:
        self._parts = parts
        self.bands, self.masked = usable_bands(parts.reader, config.campaign.sweep_hz)
        self.steps = parts.wiring.steps(pairs)
        by_placement = [list(group) for _, group in itertools.groupby(self.steps, _placement)]
        self.placements = len(by_placement)
        orders = [[self.steps], by_placement][: 1 + (len(self.bands) > 1 and bool(self.steps))]
        costs = [self._cost(order) for order in orders]
        best = min(range(len(orders)), key=lambda index: costs[index].seconds)
        self._groups, self.cost = orders[best], costs[best]

    def __iter__(self) -> Iterator[tuple[list[int], list[Step]]]:
        """Each tuning's frequency indices, with the steps to read in it."""
        return ((band, steps) for steps in self._groups for band in self.bands)

    @property
    def rounds(self) -> int:
        """How many times the bands are gone through."""
        return len(self._groups)

    def _cost(self, groups: list[list[Step]]) -> Cost:
        """Of the retunes and moves. Every band after a group's first costs what its second does."""
        wiring, reader, count = self._parts.wiring, self._parts.reader.abilities, len(self.bands)
        start: list[Placement] = []
        if wiring.has_reference:
            start = wiring.reference_placements(wiring.sources[0])
        drifts = wiring.has_reference and not reader.keeps_phase
        end = wiring.reference_placements(wiring.sources[0]) if drifts else []
        cycles = [[*start, *(step.placement for step in group), *end] for group in groups]
        once, twice = (
            np.array(self._parts.router.cost([each for cycle in cycles for each in cycle * times]))
            for times in (1, 2)
        )
        seconds, prompts = once + (count - 1) * (twice - once)
        return Cost(float(seconds) + len(groups) * count * reader.retune_s, int(prompts))


def _placement(step: Step) -> Placement:
    return step.placement


@dataclass(frozen=True)
class Plan:
    """For one repeat. `fewest_steps` is the least that the receivers in use allow, and `prompts`
    is how often the campaign stops for a person, for its standards and its probe too."""

    frequencies: int
    points: int
    steps: int
    fewest_steps: int
    switch_settings: int
    captures: int
    prompts: int
    duration_s: float
    masked: list[str]


def plan_campaign(
    config: BenchConfig, parts: Parts, geometry: Geometry, standards: int = 0
) -> Plan:
    wiring, reader = parts.wiring, parts.reader
    pairs = pairs_to_read(config, wiring, geometry)
    schedule = Schedule(config, parts, pairs)
    tunings, steps, read = len(schedule.bands), len(schedule.steps), int(pairs.sum())
    captures = (steps if reader.abilities.simultaneous else read) * config.campaign.averages
    reading_s = captures * sum(reader.reading_time_s(len(band)) for band in schedule.bands)
    # Each move is followed by a background reading, with every element turned off.
    changes = steps + (schedule.placements + 2) * len(wiring.transmit_ports)
    codes_s = tunings * changes * (parts.beamformer.abilities.port_s if parts.beamformer else 0)
    hearing = wiring.receivers if wiring.two_way else set(wiring.receiver_of.values())
    # Each batch of ports takes three standards, and then its antennas again.
    batches = -(-int(pairs.diagonal().sum()) // standards) if standards else 0
    fittings = 4 * batches + (0 if config.probe is None else 2 if config.probe.meter else 3)
    return Plan(
        frequencies=len(config.campaign.sweep_hz),
        points=sum(map(len, schedule.bands)) * read,
        steps=tunings * steps,
        fewest_steps=tunings * int(np.ceil(pairs.sum(axis=0) / len(hearing)).sum()),
        switch_settings=(tunings if schedule.rounds == 1 else 1) * schedule.placements,
        captures=tunings * captures,
        prompts=schedule.cost.prompts + fittings,
        duration_s=schedule.cost.seconds + reading_s + codes_s + fittings * CABLE_MOVE_S,
        masked=schedule.masked,
    )
