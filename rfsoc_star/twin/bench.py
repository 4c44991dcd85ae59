"""The twin, assembled."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.paths import Paths
from rfsoc_star.array.reflections import STANDARDS
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.parts import Parts
from rfsoc_star.bench.registry import STAND_INS
from rfsoc_star.drivers.positioners.by_hand import TURN_S
from rfsoc_star.drivers.remote.objects import Proxy
from rfsoc_star.drivers.rfsoc.vendor import Vendor
from rfsoc_star.drivers.switches.operator import Request
from rfsoc_star.drivers.visa.instruments import Instrument
from rfsoc_star.errors import InputError
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.combiner import Combiner
from rfsoc_star.twin.field_probe import FieldProbe
from rfsoc_star.twin.logic import Logic
from rfsoc_star.twin.network import Network
from rfsoc_star.twin.on_pc import members_of, redirect
from rfsoc_star.twin.probes import Probes
from rfsoc_star.twin.rfsoc.rfdc import XRFDC
from rfsoc_star.twin.rfsoc.stock import Overlay, allocate
from rfsoc_star.twin.rfsoc.wideband.analogue import WidebandConverters
from rfsoc_star.twin.rfsoc.wideband.distant import DistantRadio
from rfsoc_star.twin.rfsoc.wideband.overlay import WidebandOverlay
from rfsoc_star.twin.scpi.responders import IDENTITIES, responder_for
from rfsoc_star.twin.scpi.server import Responder, Server
from rfsoc_star.twin.settings import TwinSettings
from rfsoc_star.twin.simulation import Simulation
from rfsoc_star.twin.true_field import TrueField
from rfsoc_star.twin.turntable import Turntable
from rfsoc_star.twin.two_way import TwoWayNetwork
from rfsoc_star.units import port_index

_CABLE_MOVE_S = 20.0


class Twin:
    """An array and its devices, wired as `config` says. Drivers meet only the stand-ins."""

    def __init__(
        self,
        config: BenchConfig,
        parts: Parts,
        settings: TwinSettings,
        antennas: Coupling,
        geometry: Geometry,
        patterns: EmbeddedPatterns | None = None,
    ) -> None:
        if antennas.plane != "antenna":
            raise InputError(
                "a simulation needs the coupling at the antenna ports, in its true scale; survey "
                "the bench's paths, or calibrate against a reference"
            )
        antennas = _with_every_pair(antennas, config, parts)

        seeds = np.random.SeedSequence(settings.seed).spawn(9)
        built, power_up, tiles, noise, lab, self._devices, extra, nights, today = map(
            np.random.default_rng, seeds
        )
        if settings.day:
            days = seeds[-1].spawn(settings.day)
            power_up, tiles, noise, lab, today = map(np.random.default_rng, days[-1].spawn(5))
        self.config, self._parts, self.settings, self.clock = config, parts, settings, Clock()
        self.logic = Logic(config, self.clock, power_up)
        source = parts.reader if "reader" in config.drivers else parts.board or parts.reader
        self.network = network = Network(
            config,
            parts.wiring,
            source.abilities,
            settings,
            antennas,
            self.logic,
            self.clock,
            built,
            extra,
        )
        if settings.day:
            network.pass_nights(nights, today)
        room, hands, receivers = map(np.random.default_rng, seeds[0].spawn(3))
        if parts.receive_beamformer:
            network.combiner = Combiner(config, settings, self.logic, receivers)
        travel_deg = parts.positioner.abilities.travel_deg if parts.positioner else np.zeros((2, 2))
        self.turntable = Turntable(settings, travel_deg, self.clock, hands)
        if probe := config.probe_antenna:
            turntable = self.turntable if parts.positioner else None
            field = self._true_field(patterns, geometry)
            network.probe = FieldProbe(probe, geometry, settings.echo_db, field, turntable, room)
        self._two_way = None
        if parts.wiring.two_way:
            self._two_way = TwoWayNetwork(network, parts.wiring, settings, built)
        converters = WidebandConverters(
            network,
            settings.noise_dbfs_hz,
            self.clock,
            noise,
            phase_noise_deg=settings.phase_noise_deg,
        )
        stock, wideband = Overlay(converters, self.clock, tiles), None
        if config.board and config.board.design.wideband:
            wideband = WidebandOverlay(converters, self.logic, self.clock, tiles)
        if settings.distant_power is not None:
            if not (wideband and config.spec.bandwidth_hz):
                raise InputError(
                    'twin.distant_power needs overlay = "wideband" under [board], and a bandwidth '
                    "under [star]"
                )
            converters.distant = DistantRadio(
                settings.distant_power, config.spec.bandwidth_hz, geometry, network, self.clock
            )
        self.overlay: Overlay | WidebandOverlay = wideband or stock
        if parts.reader is parts.board:
            network.drive_of = self._drive_of
        self.probes = Probes(self, converters, lab)
        self.servers: dict[str, Server] = {}
        self._simulations: list[Simulation] = []
        self._next_port = 0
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
            wideband=wideband.vendor if wideband else None,
        )

    def stand_in(
        self, divider: Paths | None = None, first_port: int = 0, on_pc: Any = None
    ) -> None:
        """Put a stand-in under every driver, so that none can reach real hardware.

        `on_pc` is the `StandInsOnPc` of any drivers that are at the other end of a link.
        """
        parts, self.network.divider, self._next_port = self._parts, divider, first_port
        parts.operator.ask = self.obey
        if parts.board:
            parts.board.vendor = self.vendor
        for table, settings in self.config.devices.items():
            role, name, driver = table.split(".")[0], table.split(".")[-1], parts.devices[table]
            afar = on_pc if isinstance(driver, Proxy) else None
            if role != "instrument" and self._plug_in(name, settings.name, driver, afar):
                continue
            if role != "instrument" and settings.name not in IDENTITIES:
                raise InputError(
                    f"the {role} {settings.name} has no stand-in, so it cannot run on the twin; "
                    "register one with it, or use the hardware"
                )
            self._serve_instrument(name, driver, afar)

    def obey(self, request: Request) -> None:
        """An operator who does as asked."""
        if request.angles_deg:
            self.clock.sleep(TURN_S)
            self.turntable.set_by_hand(request.angles_deg)
            return
        self.clock.sleep(_CABLE_MOVE_S * max(len(request.throws), 1))
        for name, index in request.throws:
            self.logic.throw(self.config.switches[name], index)
        if request.what == "divider":
            self.network.divided = request.ports
        elif request.what == "instrument":
            self.probes.attached[request.name] = request.ports[0]
        elif request.what == "probe" and request.name:
            self.probes.attached[request.name] = 0
        elif request.what in ("probe", "probe load"):
            self.network.borrow_receiver(request.ports[0], request.what == "probe")
        elif request.what in (*STANDARDS, "antenna"):
            self.probes.attached.clear()
            self.network.terminate(request.ports, STANDARDS.get(request.what))

    def transfer(
        self, source: str, receiver: str, freq_hz: FloatArray, level: float = 1.0
    ) -> ComplexArray:
        """For an instrument whose source is at `level` of its usual amplitude."""
        if self._two_way is None:
            network, usual = self.network, self.network.drive_of
            network.drive_of = lambda _: level
            try:
                return np.array([network.transfer(source, receiver, f) for f in freq_hz.tolist()])
            finally:
                network.drive_of = usual
        if not {source, receiver} <= self._parts.wiring.reach.keys():
            return np.zeros(len(freq_hz), complex)
        return self._two_way.transfer(source, receiver, freq_hz)

    def survey(self) -> Paths | None:
        """The paths file that a user would make, if this bench has any use for one."""
        wiring, freq_hz = self._parts.wiring, np.array(self.config.campaign.sweep_hz)
        if not (self.settings.survey and wiring.needs_survey and wiring.knows_phase):
            return None
        return (self._two_way or self.network).survey(freq_hz)

    def serve(self, name: str, responder: Responder) -> Server:
        self.servers[name] = Server(responder, self._next_port)
        self._next_port += bool(self._next_port)
        return self.servers[name]

    def stage(self) -> None:
        """With no driver attached: feed the first port, set the switches to their first inputs,
        and put each instrument on its port."""
        wiring, switches = self._parts.wiring, self.config.switches
        if chain := self.config.chain:
            enabled = np.array(chain.ports) == min(chain.ports)
            self.logic.codes = {"enable": enabled, "phase": 0 * enabled, "atten": 0 * enabled}
        for index, switch in enumerate(switches.values()):
            self.logic.throw(switch, index % len(switch.inputs) if wiring.two_way else 0)
        self.clock.sleep(_CABLE_MOVE_S)
        self.probes.attached = {n: i.port for n, i in self.config.instruments.items() if i.port}

    def stop_serving(self) -> None:
        for server in self.servers.values():
            server.stop()

    def rf_is_on(self) -> bool:
        sources = [*(server.responder for server in self.servers.values()), *self._simulations]
        return self.overlay.rf_is_on() or any(getattr(s, "rf_is_on", False) for s in sources)

    def true_weights(self, ports: tuple[int, ...], freq_hz: float) -> ComplexArray:
        """The waves really on these antenna ports, where their mean at code 0 would be 1."""
        index, beamformer = port_index(ports), self._parts.beamformer
        chains = self.network.chains(freq_hz)
        if beamformer and beamformer.abilities.digital and self.config.board:
            for name, (port,) in self.config.feeds.items():
                block, weight = self.overlay.dac_state(name)
                chains[port - 1] *= block.turn * weight / self.config.board.drive
        scale = np.abs(self.network.chains(freq_hz)[index]).mean()
        sent = np.zeros_like(chains)
        fed = port_index(self._parts.wiring.transmit_ports)
        sent[fed] = (chains * self.network.states(freq_hz))[fed]
        return self.network.incident(sent, freq_hz)[index] / scale

    def _drive_of(self, dac: str) -> float:
        assert self.config.board
        return abs(self.overlay.dac_state(dac)[1]) / self.config.board.drive

    def _true_field(
        self, patterns: EmbeddedPatterns | None, geometry: Geometry
    ) -> TrueField | None:
        freq_hz = self.network.design_hz
        if patterns is None:
            return None
        return TrueField(patterns, geometry, self.network.s_at(freq_hz), freq_hz)

    def _plug_in(self, name: str, driver_name: str, driver: Any, afar: Any) -> bool:
        """False if that driver has no stand-in."""
        self._simulations.append(simulation := Simulation(self, name, self._devices))
        if afar:
            return afar.plug_in(driver_name, driver, members_of(simulation))
        if stand_in := STAND_INS.find(driver_name):
            stand_in(driver, simulation)
        return bool(stand_in)

    def _serve_instrument(self, name: str, instrument: Instrument, afar: Any) -> None:
        settings = replace(instrument.settings, name=name)
        responder = responder_for(settings.model)(settings, self.probes)
        server = self.serve(name, responder)
        if afar:
            afar.serve(instrument, name, responder.greeting, responder.respond)
        else:
            redirect(instrument, name, server)


def _with_every_pair(antennas: Coupling, config: BenchConfig, parts: Parts) -> Coupling:
    """The job's pairs must be known. Others come by reciprocity, or else are zero."""
    s = np.where(antennas.mask, antennas.s, antennas.s.transpose(0, 2, 1))
    antennas, sweep_hz = replace(antennas, s=s), config.campaign.sweep_hz
    for freq_hz in (sweep_hz[0], sweep_hz[-1]):
        antennas.at(freq_hz).between(config.spec.rx, config.spec.tx or ())
    if invented := int((np.isnan(s).any(axis=0) & parts.wiring.reachable(antennas.n_ports)).sum()):
        warnings.warn(
            f"{invented} pairs that this bench reads are not in twin.coupling, and are simulated "
            "as not coupling at all",
            stacklevel=2,
        )
    return replace(antennas, s=np.nan_to_num(s))
