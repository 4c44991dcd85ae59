"""Which pairs a bench can read, and by which placements. It is all from its parts' declarations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfsoc_star.array.types import BoolArray
from rfsoc_star.bench.combining import COMBINED, CombiningRouter
from rfsoc_star.bench.covering import cover_pairs
from rfsoc_star.bench.file.schema import suggest
from rfsoc_star.drivers.roles import (
    DIVIDER,
    PROBE,
    REFERENCE,
    BeamformerAbilities,
    Placement,
    ReaderAbilities,
    Router,
)
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_ports, port_index


class Step(NamedTuple):
    """In this placement, port `source` transmits alone while `ports` are read."""

    placement: Placement
    source: int
    ports: list[int]


class Wiring:
    """A source either feeds a beamformer for good, or is routed like the receivers.

    Attributes
    ----------
    switches, combiner : the bench's own router, and that with any receive beamformer before it.
    router : the one of those that reaches every port.
    sources, receivers : the reader's connectors that are in use.
    transmit_ports : the ports that can transmit, in the order that is quickest to step through.
    receiver_of : for each port that can be heard, the first connector that reaches it.
    probe_receiver : the connector that reaches the probe antenna with no cable moved, if any.
    two_way : whether the same connectors send and receive, as a network analyser's do.
    knows_phase : whether a reading's phase means the same after a retune.
    kept_reference : the receiver that stays on the reference path for the others, if one does.
    can_steer : whether it knows the phases, or can find them from the powers of pairs of elements.
    needs_survey : whether anything unknown lies between the reader and the antennas.
    surveyable_ports : those whose transmit path is worth surveying. A second source's is not
        where its phase is set against a reference path.
    """

    def __init__(
        self,
        reader: ReaderAbilities,
        router: Router,
        feeds: Mapping[str, tuple[int, ...]],
        beamformer: BeamformerAbilities | None,
        receive_beamformer: BeamformerAbilities | None = None,
    ) -> None:
        self.switches = router
        self.combiner = receive_beamformer and CombiningRouter(router, receive_beamformer)
        self.router = router = self.combiner or router
        self.feeds = feeds
        self.reach = reach = router.abilities.reach
        self.receivers = [each for each in reach if each in reader.receivers]
        self.sources = list(feeds) or [each for each in reach if each in reader.sources]
        self.two_way = bool(set(self.sources) & set(self.receivers))
        self.receiver_of = self._first_connectors(self.receivers)
        self.probe_receiver = next((c for c in self.receivers if PROBE in reach[c]), None)
        self.transmit_ports = tuple(
            beamformer.ports if beamformer else sorted(self._first_connectors(self.sources))
        )
        self.has_reference = any(REFERENCE in reach[each] for each in self.receivers)
        blind = any(REFERENCE not in reach[each] for each in self.receivers)
        kept = (each for each in self.receivers if tuple(reach[each]) == (REFERENCE,))
        self.kept_reference = next(kept, None) if blind and reader.coherent else None
        self.power_only = reader.power_only
        self.knows_phase = (reader.keeps_phase or self.has_reference) and not self.power_only
        in_step = reader.keeps_phase or len(self.sources) == 1
        self.can_steer = self.knows_phase or (self.power_only and in_step)
        self.needs_survey = router.abilities.adds_paths or not (self.two_way and reader.keeps_phase)
        self._check(reader)
        first_feed = feeds.get(self.sources[0]) if self.has_reference else None
        self.surveyable_ports = first_feed or self.transmit_ports

    def reachable(self, n_ports: int) -> BoolArray:
        """(to, from), the pairs that it can read."""
        pairs = np.zeros((n_ports, n_ports), dtype=bool)
        for source in self.sources:
            sent = self.feeds.get(source) or self._ports(source)
            for receiver in self.receivers:
                if receiver == source:
                    pairs[port_index(sent), port_index(sent)] = True
                else:
                    pairs[np.ix_(port_index(self._ports(receiver)), port_index(sent))] = True
        return pairs

    def steps(self, pairs: BoolArray) -> list[Step]:
        """Read `pairs` with each placement made once, and as few cables moved as possible."""
        if self.two_way:
            reach = {connector: self._ports(connector) for connector in self.sources}
            by_hand = self.router.abilities.by_hand
            placements = cover_pairs(pairs, reach, self.router.can_join, thorough=by_hand)
        else:
            placements = self.placements_to((np.flatnonzero(pairs.any(axis=1)) + 1).tolist())
        unread, steps = pairs.copy(), []
        for index, placement in enumerate(placements):
            ports = list(placement.values())
            sources = ports if self.two_way else list(self.transmit_ports)
            # A routed source goes back the way it came, which saves a move at each turn.
            for source in sources[:: -1 if index % 2 and not self.feeds else 1]:
                if heard := [port for port in ports if unread[port - 1, source - 1]]:
                    unread[port_index(heard), source - 1] = False
                    joins = {} if self.two_way else self.source_placement([source])
                    steps.append(Step({**placement, **joins}, source, heard))
        return steps

    def placements_to(self, ports: Iterable[int]) -> list[Placement]:
        """Few placements that between them join each of `ports` to a receiver."""
        ports, receiver_of = list(ports), self.receiver_of
        if self.probe_receiver:
            receiver_of = receiver_of | {PROBE: self.probe_receiver}
        if self.combiner:
            receiver_of = receiver_of | {COMBINED: self.combiner.connector}
        if missing := [port for port in ports if port not in receiver_of]:
            raise InputError(f"no receiver is connected to port {format_ports(missing)}")
        return self.grouped((receiver_of[port], port) for port in ports)

    def placements_between(self, sources: list[int], ports: list[int]) -> list[Placement]:
        """The same, with the ports `sources` transmitting."""
        placements = self.placements_to(ports)
        if self.two_way:
            pairs = np.zeros((max(self.receiver_of),) * 2, dtype=bool)
            pairs[port_index(ports), sources[0] - 1] = True
            return [step.placement for step in self.steps(pairs)]
        return [{**placement, **self.source_placement(sources)} for placement in placements]

    def source_placement(self, ports: list[int]) -> Placement:
        """What takes a routed source to one port, or through the divider to several."""
        if self.feeds or not ports:
            return {}
        target = ports[0] if len(ports) == 1 else DIVIDER
        for source in self.sources:
            if target in self.reach[source]:
                return {source: target}
        raise InputError("only one port can transmit at a time; for more, add a [beamformer] table")

    def reference_placements(self, source: str, receivers: Iterable[str] = ()) -> list[Placement]:
        """The placements in which `receivers`, by default all, hear `source` on the reference."""
        moved = {source: REFERENCE} if REFERENCE in self.reach.get(source, ()) else {}
        hearing = dict.fromkeys(map(self.reference_of, receivers or self.receivers))
        return [{**group, **moved} for group in self.grouped((c, REFERENCE) for c in hearing)]

    def reference_of(self, receiver: str) -> str:
        """The receiver whose reading of the reference path this one's are divided by."""
        return self.kept_reference or receiver

    @cached_property
    def reference_by_hand(self) -> bool:
        """Whether a person must move something for the reference path to be read."""
        if not (self.has_reference and self.router.abilities.by_hand):
            return False
        (there,) = self.placements_between([self.transmit_ports[0]], [min(self.receiver_of)])
        trip = [there, *self.reference_placements(self.sources[0]), there]
        return self.router.cost(trip).prompts > self.router.cost([there]).prompts

    def leakage(self, into: int, source: int) -> float:
        """The power gain, by the stated isolations, from one port into another's reading."""
        connector = self.receiver_of[into]
        if into == source or source not in self.reach[connector]:
            return 0.0
        return 10 ** (-self.router.fork(connector, into, source).isolation_db / 10)

    def grouped(self, joins: Iterable[tuple[str, int]]) -> list[Placement]:
        """Group the joins that one placement can make together."""
        groups: list[dict[str, int]] = []
        for connector, port in joins:
            for group in groups:
                if connector not in group and self.router.can_join(group | {connector: port}):
                    group[connector] = port
                    break
            else:
                groups.append({connector: port})
        return list(groups)

    def _ports(self, connector: str) -> list[int]:
        return [port for port in self.reach[connector] if port > 0]

    def _first_connectors(self, connectors: list[str]) -> dict[int, str]:
        found: dict[int, str] = {}
        for connector in connectors:
            for port in self._ports(connector):
                found.setdefault(port, connector)
        return found

    def _check(self, reader: ReaderAbilities) -> None:
        for table, used, known in (
            ("transmit", self.feeds, reader.sources),
            ("receive", self.reach, (*reader.receivers, *(() if self.feeds else reader.sources))),
        ):
            for connector in (each for each in used if each not in known):
                raise InputError(
                    f"{table}.{connector} is not a known key; {suggest(connector, known)}"
                )
        if both := [connector for connector in self.feeds if connector in self.reach]:
            raise InputError(f"{both[0]} feeds the beamformer, so it cannot also be routed")
        if not self.sources:
            raise InputError(f"nothing transmits; add {reader.sources[0]} under [transmit]")
        if not (self.receivers and self.receiver_of):
            raise InputError(f"nothing listens; add {reader.receivers[-1]} under [receive]")
        if self.two_way and (self.has_reference or set(self.sources) != set(self.receivers)):
            raise InputError(
                'connectors that both send and receive take no "ref", and cannot be mixed with '
                "others; feed a beamformer under [transmit], or remove those"
            )
        if self.has_reference and not self.feeds and len(self.sources) > 1:
            raise InputError(
                f"with a reference path only one source can be routed, not {self.sources[1]} too; "
                "put every transmit port behind the first"
            )
        if self.has_reference and self.power_only:
            raise InputError('a reader that reads only power has no use for "ref"; remove it')
        if self.kept_reference and REFERENCE in self.reach.get(self.sources[0], ()):
            raise InputError(
                f"{self.kept_reference} stays on the reference, so that needs a permanent tap of "
                f"{self.sources[0]}, which cannot be routed to it"
            )
        for receiver in self.receivers:
            if self.has_reference and REFERENCE not in self.reach[self.reference_of(receiver)]:
                raise InputError(
                    f'receive.{receiver} needs exactly one "ref" among its switches\' inputs: its '
                    "phase is unknown after every retune until it has seen the reference path"
                )
            for port in () if self.two_way else self._ports(receiver):
                if self.receiver_of[port] != receiver:
                    raise InputError(
                        f"port {port} is connected twice; list it under one input only"
                    )
