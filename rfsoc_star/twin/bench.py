"""The twin, assembled."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.reflections import STANDARDS
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.rfsoc.vendor import Vendor
from rfsoc_star.drivers.switches.operator import Request
from rfsoc_star.drivers.wiring import BenchConfig, InstrumentSettings
from rfsoc_star.errors import InputError
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.logic import Logic
from rfsoc_star.twin.network import Network
from rfsoc_star.twin.probes import Probes
from rfsoc_star.twin.rfsoc.rfdc import XRFDC
from rfsoc_star.twin.rfsoc.stock import Overlay, allocate
from rfsoc_star.twin.rfsoc.wideband.analogue import WidebandConverters
from rfsoc_star.twin.rfsoc.wideband.overlay import WidebandOverlay
from rfsoc_star.twin.scpi.responders import responder_for
from rfsoc_star.twin.scpi.server import Server
from rfsoc_star.twin.settings import TwinSettings
from rfsoc_star.units import port_index

_CABLE_MOVE_S = 20.0


class Twin:
    """A board and an array, wired as `config` says. Drivers get `vendor` and nothing else."""

    def __init__(self, config: BenchConfig, settings: TwinSettings, antennas: Coupling) -> None:
        if antennas.plane != "antenna":
            raise InputError("the twin needs coupling at the antenna ports, not the bench plane")
        every_port = range(1, antennas.n_ports + 1)
        for freq_hz in (config.sweep_hz[0], config.sweep_hz[-1]):
            antennas.at(freq_hz).between(every_port, every_port)

        seeds = np.random.SeedSequence(settings.seed).spawn(5)
        parts, power_up, tiles, noise, lab = (np.random.default_rng(seed) for seed in seeds)
        self.config, self.settings, self.clock = config, settings, Clock()
        self.logic = Logic(config, self.clock, power_up)
        self.network = Network(config, settings, antennas, self.logic, self.clock, parts)
        converters = WidebandConverters(self.network, settings.noise_dbfs_hz, self.clock, noise)
        stock, star = Overlay(converters, self.clock, tiles), None
        if config.board.overlay == "star":
            star = WidebandOverlay(converters, self.logic, self.clock, tiles)
        self.overlay: Overlay | WidebandOverlay = star or stock
        self.probes = Probes(
            config, self.network, self.logic, self.overlay, converters, self.clock, lab
        )
        self.servers: dict[str, Server] = {}
        self.logic.rf_is_on = self.rf_is_on
        if settings.stuck:
            if settings.stuck not in config.switches:
                raise InputError(f"there is no switch {settings.stuck} to be stuck")
            self.logic.stuck[config.switches[settings.stuck]] = 0
        self.vendor = Vendor(
            name=f"twin (seed {settings.seed})",
            BaseOverlay=stock.load,
            allocate=allocate,
            xrfdc=XRFDC,
            pmod=self.logic.pmod_module(),
            sleep=self.clock.sleep,
            monotonic=self.clock.monotonic,
            star=star.vendor if star else None,
        )

    def obey(self, request: Request) -> None:
        """An operator who does as asked."""
        self.clock.sleep(_CABLE_MOVE_S)
        if request.what == "switch":
            self.logic.throw(self.config.switches[request.name], request.position)
        elif request.what == "feed":
            self.logic.feed(request.ports)
        elif request.what == "instrument":
            self.probes.attached[request.name] = request.ports[0]
        elif request.what in (*STANDARDS, "antenna"):
            self.probes.attached.clear()
            self.network.terminate(request.ports, STANDARDS.get(request.what))

    def serve(self, first_port: int = 0) -> dict[str, InstrumentSettings]:
        """Start the instruments on loopback; return their settings with those addresses."""
        for index, (name, settings) in enumerate(self.config.instruments.items()):
            responder = responder_for(settings.model)(settings, self.probes)
            self.servers[name] = Server(responder, first_port and first_port + index)
        return {
            name: replace(settings, address=self.servers[name].address, library="@py")
            for name, settings in self.config.instruments.items()
        }

    def stage(self) -> None:
        """With no driver attached: feed the first port, set every switch to its first input,
        and put each instrument on its port."""
        self.logic.feed(self.config.fed_ports[:1])
        for switch in self.config.switches.values():
            self.logic.throw(switch, 0)
        self.clock.sleep(_CABLE_MOVE_S)
        self.probes.attached = {
            n: each.port for n, each in self.config.instruments.items() if each.port
        }

    def stop_serving(self) -> None:
        for server in self.servers.values():
            server.stop()

    def rf_is_on(self) -> bool:
        sources = [getattr(server.responder, "rf_is_on", False) for server in self.servers.values()]
        return self.overlay.rf_is_on() or any(sources)

    def true_weights(self, ports: tuple[int, ...], freq_hz: float) -> ComplexArray:
        """The waves really on these antenna ports, where their mean at code 0 would be 1."""
        index = port_index(ports)
        chains = self.network.chains(freq_hz)
        if self.config.chain is None:
            for name, (port,) in self.config.feeds.items():
                block, weight = self.overlay.dac_state(name)
                chains[port - 1] *= block.turn * weight / self.config.board.drive
        scale = np.abs(self.network.chains(freq_hz)[index]).mean()
        return (chains * self.network.states())[index] / scale
