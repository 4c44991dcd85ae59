"""A receive beamformer, as the rest of the bench meets it: one more switch, in front of its ports.

With one element on at code 0, its output is that port alone. So campaigns and checks need know
nothing of it. The real router knows its output by the lowest of its ports.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rfsoc_star.drivers.roles import BeamformerAbilities, Cost, Fork, Placement, Router
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_ports

BEAM = "beam"
"""How a bench file and `Bench.measure` name its output."""
COMBINED = -3
"""Stands for that output among port numbers, with the elements at the codes that were applied."""


class CombiningRouter(Router):
    """Attributes
    ----------
    ports : those behind the beamformer.
    connector : the receiver that reaches its output.
    """

    def __init__(self, router: Router, beamformer: BeamformerAbilities) -> None:
        self._router, self.ports, able = router, beamformer.ports, router.abilities
        self._output, self._set_s = min(self.ports), len(self.ports) * beamformer.port_s
        reaching = [each for each, ports in able.reach.items() if self._output in ports]
        if len(reaching) != 1:
            raise InputError(f'receive_beamformer: cable its output, "{BEAM}", to one receiver')
        (self.connector,) = reaching
        others = {port for ports in able.reach.values() for port in ports} - {self._output}
        if twice := sorted(others & set(self.ports)):
            raise InputError(
                f"port {format_ports(twice)} is behind the receive beamformer, so it cannot also "
                f'be an input; its output is "{BEAM}"'
            )
        own = [port for port in able.reach[self.connector] if port != self._output]
        reach = {**able.reach, self.connector: (*self.ports, *own)}
        self.abilities = replace(able, reach=reach, adds_paths=True)

    def join(self, placement: Placement) -> None:
        self._router.join(self._routed(placement))

    def can_join(self, placement: Placement) -> bool:
        return self._router.can_join(self._routed(placement))

    def cost(self, placements: Sequence[Placement]) -> Cost:
        seconds, prompts = self._router.cost([self._routed(each) for each in placements])
        moves = super().cost(placements).seconds + self._set_s * len(placements)
        return Cost(max(seconds, moves), prompts)

    def fork(self, connector: str, first: int, second: int) -> Fork:
        if {first, second} <= set(self.ports):
            return Fork("of the receive beamformer", np.inf, list(self.ports))
        name, isolation_db, behind = self._router.fork(
            connector, *map(self._input, (first, second))
        )
        return Fork(name, isolation_db, sorted({*behind, *self.ports * (self._output in behind)}))

    def _input(self, port: int) -> int:
        return self._output if port == COMBINED or port in self.ports else port

    def _routed(self, placement: Placement) -> Placement:
        return {connector: self._input(port) for connector, port in placement.items()}
