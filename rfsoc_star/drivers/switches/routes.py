"""The paths through a tree of switches."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from rfsoc_star.drivers.roles import PROBE, REFERENCE
from rfsoc_star.errors import InputError

MANUAL = "manual"
_WORDS = {REFERENCE: '"ref"', PROBE: '"probe"'}
Input = int | str | None
"""What is cabled to a connector or a switch's input: a port, a switch by name, or nothing."""


@dataclass(frozen=True)
class Switch:
    """``states[i]`` spells the levels of `lines` that select ``inputs[i]``.

    `driver` is the instrument that has it as `channel`, or ``"manual"``, or empty on PMOD lines.
    The first two have lines of their own past the sixteenth, so one word describes a whole tree.
    """

    lines: tuple[int, ...]
    states: tuple[str, ...]
    inputs: tuple[Input, ...]
    settle_s: float
    isolation_db: float
    driver: str = ""
    channel: str = ""


@dataclass(frozen=True)
class Route:
    """`port` reaches its connector when the `mask` lines are at `levels`.

    `hops` are the switches on the way from the connector, each with the input it must select.
    """

    port: int
    mask: int = 0
    levels: int = 0
    hops: tuple[tuple[str, int], ...] = ()


def find_routes(
    roots: Mapping[str, Input], switches: Mapping[str, Switch]
) -> dict[str, dict[int, Route]]:
    """Each connector's route to each port. Refuses what is not a tree, or cannot be selected."""
    seen: set[str] = set()

    def below(connector: str, name: Input, way: Route) -> Iterator[Route]:
        if name is None:
            return
        if not isinstance(name, str):
            yield Route(name, way.mask, way.levels, way.hops)
            return
        if name in seen:
            raise InputError(f"switch {name} is connected twice; list it under one input only")
        if name not in switches:
            raise InputError(
                f"there is no switch named {name!r} on the way to {connector}; add "
                f'[switch.{name}], or use a port number, "ref" or "none"'
            )
        seen.add(name)
        switch = switches[name]
        mask = sum(1 << line for line in switch.lines)
        for index, feeder in enumerate(switch.inputs):
            spelled = zip(switch.states[index], switch.lines, strict=True)
            levels = sum(int(level) << line for level, line in spelled)
            if feeder is not None and (levels ^ way.levels) & mask & way.mask:
                raise InputError(
                    f"switch.{name}.lines shares a line with a switch it feeds, so its input "
                    f"{feeder or 'ref'} can never be selected; give it lines of its own"
                )
            hops = (*way.hops, (name, index))
            yield from below(
                connector, feeder, Route(0, way.mask | mask, way.levels | levels, hops)
            )

    found: dict[str, dict[int, Route]] = {connector: {} for connector in roots}
    for connector, root in roots.items():
        for route in below(connector, root, Route(0)):
            if found[connector].setdefault(route.port, route) is not route:
                what = _WORDS.get(route.port, f"port {route.port}")
                raise InputError(f"{what} is connected twice to {connector}; list it once")
    if loose := sorted(switches.keys() - seen):
        raise InputError(
            f"switch.{loose[0]} feeds nothing; name it under [receive] or in a switch's inputs"
        )
    return found
