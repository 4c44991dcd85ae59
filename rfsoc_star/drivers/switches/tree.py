"""A router made of cables and trees of switches, thrown by PMOD lines, instruments or a person.

A fixed cable is a tree with no switch, and a cable that a person moves is a switch of its own.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from rfsoc_star.drivers.rfsoc.pmod import PMOD_MASK, PmodLines
from rfsoc_star.drivers.roles import (
    DIVIDER,
    PROBE,
    REFERENCE,
    Cost,
    Fork,
    Placement,
    Router,
    RouterAbilities,
)
from rfsoc_star.drivers.switches.operator import Operator, Request
from rfsoc_star.drivers.switches.routes import MANUAL, Input, Switch, find_routes

CABLE_MOVE_S = 20.0
_Throws = list[tuple[str, str, int]]
"""Each a connector, a switch on its way, and the input for that switch to take."""


class SwitchBox(Protocol):
    def select(self, channel: str, index: int) -> None: ...


class SwitchTree(Router):
    def __init__(
        self,
        roots: Mapping[str, Input],
        switches: Mapping[str, Switch],
        lines: PmodLines,
        boxes: Mapping[str, SwitchBox],
        operator: Operator,
    ) -> None:
        self.switches, self._routes = switches, find_routes(roots, switches)
        self._lines, self._boxes, self._operator = lines, boxes, operator
        self._selected: dict[str, int] = {}  # of the switches that are not on PMOD lines
        every = switches.values()
        self.abilities = RouterAbilities(
            reach={connector: tuple(routes) for connector, routes in self._routes.items()},
            settle_s=max((switch.settle_s for switch in every), default=0.0),
            isolation_db=min((switch.isolation_db for switch in every), default=np.inf),
            by_hand=any(switch.driver == MANUAL for switch in every),
            adds_paths=any(switch.driver != MANUAL for switch in every),
        )

    def open(self) -> None:
        self._selected = {}

    def can_join(self, placement: Placement) -> bool:
        routes = [self._routes[connector][port] for connector, port in placement.items()]
        return not any((a.levels ^ b.levels) & a.mask & b.mask for a in routes for b in routes)

    def word(self, placement: Placement) -> tuple[int, int]:
        """The PMOD lines that a placement needs, and their levels."""
        mask = levels = 0
        for connector, port in placement.items():
            route = self._routes[connector][port]
            mask, levels = mask | route.mask, levels | route.levels
        return mask & PMOD_MASK, levels & PMOD_MASK

    def join(self, placement: Placement) -> None:
        self._lines.write(*self.word(placement))
        by_box, by_hand = self._throws(placement, self._selected)
        for _, name, index in by_box:
            self._boxes[self.switches[name].driver].select(self.switches[name].channel, index)
            self._selected[name] = index
        if by_hand:
            throws = tuple((name, index) for _, name, index in by_hand)
            self._operator.ask(Request(_instruction(placement, by_hand), "switch", throws=throws))
            self._selected.update(throws)

    def cost(self, placements: Sequence[Placement]) -> Cost:
        selected: dict[str, int] = {}
        seconds, prompts = super().cost(placements).seconds, 0
        for placement in placements:
            by_box, by_hand = self._throws(placement, selected)
            selected.update((name, index) for _, name, index in by_box + by_hand)
            seconds, prompts = seconds + CABLE_MOVE_S * len(by_hand), prompts + bool(by_hand)
        return Cost(seconds, prompts)

    def fork(self, connector: str, first: int, second: int) -> Fork:
        routes = self._routes[connector]
        hops = zip(routes[first].hops, routes[second].hops, strict=False)
        name = next(one for one, other in hops if one != other)[0]
        behind = [port for port, route in routes.items() if port > 0 and name in dict(route.hops)]
        return Fork(name, self.switches[name].isolation_db, behind)

    def _throws(self, placement: Placement, selected: dict[str, int]) -> tuple[_Throws, _Throws]:
        """What boxes and a person must move. Those are struck from `selected` until they have."""
        by_box: _Throws = []
        by_hand: _Throws = []
        for connector, routes in self._routes.items():
            if connector in placement:
                for name, index in routes[placement[connector]].hops:
                    if (driver := self.switches[name].driver) and selected.get(name) != index:
                        selected.pop(name, None)
                        (by_hand if driver == MANUAL else by_box).append((connector, name, index))
                continue
            # A cable that is left on a port which another needs gets unplugged.
            for port in set(placement.values()) & routes.keys() - {REFERENCE}:
                for name, index in routes[port].hops[-1:]:
                    if self.switches[name].driver == MANUAL and selected.get(name) == index:
                        del selected[name]
        return by_box, by_hand


def _instruction(placement: Placement, by_hand: _Throws) -> str:
    names = {
        REFERENCE: "the reference pad",
        DIVIDER: "the power divider's input",
        PROBE: "the probe antenna",
    }
    moved = {connector: placement[connector] for connector, _, _ in by_hand}
    joins = [f"{each} to {names.get(port, f'port {port}')}" for each, port in moved.items()]
    text = f"Connect {', and '.join(joins)}."
    ports = [port for port in placement.values() if port > 0]
    if ports and (len(set(ports)) < len(ports) or DIVIDER in placement.values()):
        text += " A port that both sends and receives needs its circulator."
    return text + " Keep a matched load on every free port." * bool(ports)
