"""How much of each port gets through to a connector, as the switches now stand."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.drivers.roles import Placement, RouterAbilities
from rfsoc_star.drivers.switches.routes import Input
from rfsoc_star.twin.logic import Logic


class Switching:
    """Shares are indexed by port number, so the reference is first, and the probe and the
    divider are last."""

    def __init__(
        self,
        config: BenchConfig,
        router: RouterAbilities,
        logic: Logic,
        n_ports: int,
        draw_leaks: Callable[[float, int], ComplexArray],
    ) -> None:
        self._config, self._router, self._logic, self._size = config, router, logic, n_ports + 3

        def leaks(isolation_db: float, count: int) -> ComplexArray:
            return (
                draw_leaks(isolation_db, count)
                if isolation_db < np.inf
                else np.zeros(count, complex)
            )

        self._leaks = {
            name: leaks(switch.isolation_db, len(switch.inputs))
            for name, switch in config.switches.items()
        }
        if "router" in config.drivers:
            self._leaks = {c: leaks(router.isolation_db, len(p)) for c, p in router.reach.items()}
        self._joined: dict[str, int] = {}
        self._settled: dict[tuple[str, int, int], ComplexArray] = {}

    def join(self, placement: Placement) -> None:
        """Move a router that a plug-in drives."""
        self._logic.hot_switches += self._logic.rf_is_on()
        self._joined.update(placement)
        self._settled = {}

    def shares(self, connector: str) -> ComplexArray:
        logic = self._logic
        key = connector, logic.levels & logic.switch_lines, len(logic.stuck)
        if not logic.switches_settled:
            return self._shares(connector)
        if key not in self._settled:
            self._settled[key] = self._shares(connector)
        return self._settled[key]

    def _shares(self, connector: str) -> ComplexArray:
        if connector in self._config.roots:
            return self._below(self._config.roots[connector])
        shares, ports = np.zeros(self._size, complex), list(self._router.reach[connector])
        shares[ports] = self._leaks[connector]
        if (port := self._joined.get(connector, ports[0] if len(ports) == 1 else None)) is not None:
            shares[port] = 1
        return shares

    def _below(self, source: Input) -> ComplexArray:
        shares = np.zeros(self._size, complex)
        if isinstance(source, int):
            shares[source] = 1
        elif source is not None:
            switch, leaks = self._config.switches[source], self._leaks[source]
            selected = self._logic.position(switch)
            for index, feeder in enumerate(switch.inputs):
                shares += self._below(feeder) * (1 if index == selected else leaks[index])
        return shares
