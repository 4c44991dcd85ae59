"""Paths through a switch tree, and which of them can be open at once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from rfsoc_star.drivers.wiring import MANUAL, REFERENCE, UNUSED, BenchConfig, Switch
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_ports


@dataclass(frozen=True)
class Route:
    """`source` (a port, or the reference) reaches `adc` when the `mask` lines are at `levels`.

    `hops` are the switches on the way from the ADC, each with the input it must select.
    """

    source: int | str
    adc: str
    mask: int = 0
    levels: int = 0
    hops: tuple[tuple[str, int], ...] = ()


class Routes:
    """What a bench file's switches can connect. It touches no hardware."""

    def __init__(self, config: BenchConfig) -> None:
        self.switches = config.switches
        routes = find_routes(config.receivers, config.switches)
        self.references = [route for route in routes if route.source == REFERENCE]
        self.ports = {route.source: route for route in routes if isinstance(route.source, int)}
        self.settle_s = max(switch.settle_s for switch in self.switches.values())
        self.manual = any(switch.driver == MANUAL for switch in self.switches.values())

    def routes_to(self, ports: Iterable[int]) -> list[Route]:
        ports = list(ports)
        if missing := [port for port in ports if port not in self.ports]:
            raise InputError(f"no switch connects port {format_ports(missing)} to an ADC")
        return [self.ports[port] for port in ports]

    def parting(self, first: Route, second: Route) -> str:
        """The switch that chooses between two routes to one ADC."""
        return next(a for a, b in zip(first.hops, second.hops, strict=False) if a != b)[0]

    def below(self, switch: str) -> list[int]:
        return [port for port, route in self.ports.items() if switch in dict(route.hops)]

    def leakage(self, into: int, source: int) -> float:
        """The power gain, by the stated isolations, from one port into another's reading."""
        wanted, other = self.ports[into], self.ports[source]
        if into == source or wanted.adc != other.adc:
            return 0.0
        return 10 ** (-self.switches[self.parting(wanted, other)].isolation_db / 10)


def find_routes(receivers: Mapping[str, str], switches: Mapping[str, Switch]) -> list[Route]:
    """Every route of a tree. Refuses one that is not a tree, or cannot be selected."""
    seen: set[int | str] = set()

    def below(route: Route) -> Iterator[Route]:
        source = route.source
        if source == UNUSED:
            return
        if source != REFERENCE and source in seen:
            kind = "port" if isinstance(source, int) else "switch"
            raise InputError(f"{kind} {source} is connected twice; list it under one input only")
        seen.add(source)
        if isinstance(source, int) or source == REFERENCE:
            yield route
            return
        if source not in switches:
            raise InputError(
                f"there is no switch named {source!r} on the way to {route.adc}; add "
                f'[switch.{source}], or use a port number, "ref" or "none"'
            )
        switch = switches[source]
        mask = sum(1 << line for line in switch.lines)
        for index, feeder in enumerate(switch.inputs):
            spelled = zip(switch.states[index], switch.lines, strict=True)
            levels = sum(int(level) << line for level, line in spelled)
            if feeder != UNUSED and (levels ^ route.levels) & mask & route.mask:
                raise InputError(
                    f"switch.{source}.lines shares a line with a switch it feeds, so its input "
                    f"{feeder} can never be selected; give it lines of its own"
                )
            hops = (*route.hops, (source, index))
            yield from below(
                Route(feeder, route.adc, route.mask | mask, route.levels | levels, hops)
            )

    routes = [route for adc, root in receivers.items() for route in below(Route(root, adc))]
    if loose := sorted(switches.keys() - seen):
        raise InputError(
            f"switch.{loose[0]} feeds nothing; name it under [receive] or in a switch's inputs"
        )
    for adc in receivers:
        if sum(route.adc == adc and route.source == REFERENCE for route in routes) != 1:
            raise InputError(
                f'receive.{adc} needs exactly one "ref" among its switches\' inputs: its phase is '
                "unknown after every retune until it has seen the reference path"
            )
    return routes


def batch_routes(routes: Iterable[Route]) -> list[list[Route]]:
    """Group routes that one switch setting opens together, at most one to an ADC."""
    batches: list[list[Route]] = []
    for route in routes:
        for batch in batches:
            if all(
                other.adc != route.adc
                and not (other.levels ^ route.levels) & other.mask & route.mask
                for other in batch
            ):
                batch.append(route)
                break
        else:
            batches.append([route])
    return batches
