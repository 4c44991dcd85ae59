"""Stand-ins for the drivers that run on a PC, while the twin is the agent's."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rfsoc_star.bench.registry import STAND_INS
from rfsoc_star.drivers.visa.instruments import Instrument
from rfsoc_star.twin.scpi.server import LineResponder, Server
from rfsoc_star.twin.simulation import Simulation


def redirect(instrument: Instrument, name: str, server: Server) -> None:
    settings = replace(instrument.settings, name=name, address=server.address, library="@py")
    instrument.session.settings = settings


def members_of(simulation: Simulation) -> dict[str, Any]:
    """What `StandInsOnPc.plug_in` needs of it."""
    methods = inspect.getmembers(simulation, inspect.ismethod)
    return {name: method for name, method in methods if not name.startswith("_")} | {
        "rng": simulation.rng,
        "set_rf": lambda is_on: setattr(simulation, "rf_is_on", is_on),
    }


class StandInsOnPc:
    """The agent's twin calls it. Its sockets are on the PC's loopback, where the drivers are."""

    def __init__(self) -> None:
        self._servers: list[Server] = []

    def plug_in(self, name: str, driver: Any, members: dict[str, Any]) -> bool:
        """False if that driver has no stand-in."""
        if stand_in := STAND_INS.find(name):
            stand_in(driver, _Simulation(members | {"serve": self._serve_lines}))
        return bool(stand_in)

    def serve(
        self, instrument: Instrument, name: str, greeting: bytes, respond: Callable[[str], Any]
    ) -> None:
        responder = LineResponder(respond)
        responder.greeting = greeting
        self._servers.append(server := Server(responder))
        redirect(instrument, name, server)

    def stop_serving(self) -> None:
        for server in self._servers:
            server.stop()

    def _serve_lines(self, respond: Callable[[str], Any]) -> tuple[str, int]:
        self._servers.append(server := Server(LineResponder(respond)))
        return "127.0.0.1", server.port


class _Simulation:
    def __init__(self, members: dict[str, Any]) -> None:
        self._set_rf, self._rf_is_on = members.pop("set_rf"), False
        vars(self).update(members)

    @property
    def rf_is_on(self) -> bool:
        return self._rf_is_on

    @rf_is_on.setter
    def rf_is_on(self, is_on: bool) -> None:
        if is_on != self._rf_is_on:
            self._set_rf(is_on)
            self._rf_is_on = is_on
