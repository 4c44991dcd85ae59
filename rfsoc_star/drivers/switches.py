"""A tree of switches on PMOD lines, between the antenna ports and the ADCs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from operator import or_

from rfsoc_star.drivers.board import Board
from rfsoc_star.drivers.pmod import PmodLines
from rfsoc_star.drivers.routing import Route, batch_routes, find_routes
from rfsoc_star.drivers.wiring import REFERENCE, BenchConfig
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import format_ports


class SwitchTree:
    def __init__(
        self, config: BenchConfig, lines: PmodLines, board: Board, sleep: Callable[[float], None]
    ) -> None:
        self._switches = config.switches
        self._lines, self._board, self._sleep = lines, board, sleep
        routes = find_routes(config.receivers, config.switches)
        self.references = [route for route in routes if route.source == REFERENCE]
        self.ports = {route.source: route for route in routes if isinstance(route.source, int)}
        self._settle_s = max(switch.settle_s for switch in config.switches.values())
        sleep(self._settle_s)  # the lines have just been driven for the first time

    def routes_to(self, ports: Iterable[int]) -> list[Route]:
        ports = list(ports)
        if missing := [port for port in ports if port not in self.ports]:
            raise InputError(f"no switch connects port {format_ports(missing)} to an ADC")
        return [self.ports[port] for port in ports]

    def visit(self, routes: Iterable[Route]) -> Iterator[list[Route]]:
        """Open each batch of routes in turn, starting with any that is open already."""
        for batch in sorted(batch_routes(routes), key=lambda batch: not self._is_open(batch)):
            if not self._is_open(batch):
                self._open(batch)
            yield batch

    def leakage(self, into: int, source: int) -> float:
        """The power gain, by the stated isolations, from one port into another's reading."""
        wanted, other = self.ports[into], self.ports[source]
        if into == source or wanted.adc != other.adc:
            return 0.0
        parting = next(a for a, b in zip(wanted.hops, other.hops, strict=False) if a != b)
        return 10 ** (-self._switches[parting[0]].isolation_db / 10)

    def _is_open(self, batch: list[Route]) -> bool:
        return all(self._lines.word & route.mask == route.levels for route in batch)

    def _open(self, batch: list[Route]) -> None:
        if self._board.rf_is_on:
            raise HardwareError("refused to move the switches while RF is on")
        mask = reduce(or_, (route.mask for route in batch))
        self._lines.write(mask, reduce(or_, (route.levels for route in batch)))
        self._sleep(self._settle_s)
