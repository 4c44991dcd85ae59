"""A tree of switches between the antenna ports and the ADCs.

Each is driven by PMOD lines, by an instrument or by a person. The last two have lines of their own
past the sixteenth, so that one word describes the whole tree.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce
from operator import or_

from rfsoc_star.drivers.rfsoc.pmod import PmodLines
from rfsoc_star.drivers.switches.operator import Operator, Request
from rfsoc_star.drivers.switches.routes import Route, Routes, batch_routes
from rfsoc_star.drivers.visa.instruments import SwitchBox
from rfsoc_star.drivers.wiring import PMOD_MASK, REFERENCE, BenchConfig
from rfsoc_star.errors import HardwareError


class SwitchTree(Routes):
    def __init__(
        self,
        config: BenchConfig,
        lines: PmodLines,
        boxes: Mapping[str, SwitchBox],
        operator: Operator,
        rf_is_on: Callable[[], bool],
        sleep: Callable[[float], None],
    ) -> None:
        super().__init__(config)
        self._lines, self._boxes, self._operator = lines, boxes, operator
        self._rf_is_on, self._sleep = rf_is_on, sleep
        self._selected: dict[str, int] = {}  # of the switches that are not on PMOD lines
        self.moves = 0
        sleep(self.settle_s)  # the lines have just been driven for the first time

    def visit(self, routes: Iterable[Route]) -> Iterator[list[Route]]:
        """Open each batch of routes in turn, starting with any that is open already."""
        for batch in sorted(batch_routes(routes), key=lambda batch: not self._is_open(batch)):
            if not self._is_open(batch):
                self._open(batch)
            yield batch

    def _is_open(self, batch: list[Route]) -> bool:
        return all(
            not (self._lines.word ^ route.levels) & route.mask & PMOD_MASK
            and not self._to_move(route)
            for route in batch
        )

    def _to_move(self, route: Route) -> list[tuple[str, int]]:
        return [
            hop
            for hop in route.hops
            if self.switches[hop[0]].driver and self._selected.get(hop[0]) != hop[1]
        ]

    def _open(self, batch: list[Route]) -> None:
        if self._rf_is_on():
            raise HardwareError("refused to move the switches while RF is on")
        mask, levels = (
            reduce(or_, (getattr(route, name) for route in batch)) & PMOD_MASK
            for name in ("mask", "levels")
        )
        self._lines.write(mask, levels)
        for route in batch:
            for name, index in self._to_move(route):
                switch = self.switches[name]
                self._selected.pop(name, None)
                if switch.driver in self._boxes:
                    self._boxes[switch.driver].select(switch.channel, index)
                else:
                    self._operator(Request(_cable_move(route), "switch", name=name, position=index))
                self._selected[name] = index
        self.moves += 1
        self._sleep(self.settle_s)


def _cable_move(route: Route) -> str:
    if route.source == REFERENCE:
        return f"Connect {route.adc} to the reference pad."
    return f"Connect {route.adc} to port {route.source}, by its circulator if it is also fed."
