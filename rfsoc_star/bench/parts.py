"""Build the drivers that a bench file calls for. Nothing here touches hardware."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rfsoc_star.bench.config import BenchConfig, DriverSettings
from rfsoc_star.bench.registry import METERS, build_driver, build_instrument, role_of
from rfsoc_star.bench.wiring import Wiring
from rfsoc_star.drivers.beamformers.chain import ChainBeamformer
from rfsoc_star.drivers.beamformers.digital import DigitalWeights
from rfsoc_star.drivers.remote.objects import Proxy
from rfsoc_star.drivers.rfsoc.pmod import PmodLines
from rfsoc_star.drivers.rfsoc.reader import BoardReader
from rfsoc_star.drivers.rfsoc.wideband.reader import WidebandReader
from rfsoc_star.drivers.rfsoc.wideband.sequencer import Sequencer
from rfsoc_star.drivers.roles import Beamformer, Part, Positioner, Reader, Router, Sensor
from rfsoc_star.drivers.switches.operator import Operator
from rfsoc_star.drivers.switches.tree import SwitchTree
from rfsoc_star.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Parts:
    """One driver for each role, and what stands behind them.

    `board` may be there for its PMOD lines alone. `recorder` is a reader that can also capture
    waveforms, and `sequencer` runs all three roles from the board's own logic.
    """

    reader: Reader
    router: Router
    beamformer: Beamformer | None
    receive_beamformer: Beamformer | None
    sensors: dict[str, Sensor]
    """Each ``[sensor.NAME]``, and the power sensors and spectrum analysers of `instruments`."""
    positioner: Positioner | None
    wiring: Wiring
    operator: Operator
    instruments: dict[str, Any]
    devices: dict[str, Any]
    """The driver of each of `BenchConfig.devices`."""
    board: BoardReader | None
    recorder: WidebandReader | None
    sequencer: Sequencer | None
    in_order: list[Part]
    """The roles that open with the bench, after the board if they need it."""


def build_device(config: BenchConfig, table: str) -> Any:
    if isinstance(settings := config.devices[table], DriverSettings):
        return build_driver(role_of(table), settings, table)
    return build_instrument(settings)


def assemble(
    config: BenchConfig, beside: Parts | None = None, devices: dict[str, Any] | None = None
) -> Parts:
    """With `beside`, the same devices in another arrangement, such as another reader.

    `devices` are the drivers, if they have been built already.
    """
    if beside:
        return _arrange(config, beside.devices, beside.board, beside.operator)
    own = devices or {table: build_device(config, table) for table in config.devices}
    operator, board = Operator(), None
    positioner = own.get("positioner")
    if positioner and positioner.abilities.by_hand and not isinstance(positioner, Proxy):
        positioner.operator = operator
    if config.board:
        routed = own["router"].abilities.reach if "router" in own else config.roots
        kind = WidebandReader if config.board.design.wideband else BoardReader
        board = kind(config.board, [*config.feeds, *routed], config.pmod_lines_used)
    return _arrange(config, own, board, operator)


def _arrange(config: BenchConfig, own: dict[str, Any], board: Any, operator: Operator) -> Parts:
    instruments = {name: own[f"instrument.{name}"] for name in config.instruments}
    meters = {name: i for name, i in instruments.items() if i.model.job in METERS}
    lines = board.lines if board else PmodLines()
    reader = instruments[config.measure_with] if config.measure_with else own.get("reader", board)

    tree = SwitchTree(config.roots, config.switches, lines, instruments, operator)
    router = own.get("router", tree)
    chain = ChainBeamformer(config.chain, lines) if config.chain else None
    beamformer = own.get("beamformer", chain) or _digital_weights(config, reader)
    receive_chain = config.receive_chain and ChainBeamformer(config.receive_chain, lines)
    receiving = own.get("receive_beamformer", receive_chain)

    if len(config.feeds) > 1 and not (reader.abilities.weights or config.measure_with):
        raise InputError(
            "this reader drives one source at a time; feed every port of [transmit] from one "
            "source, through a splitter"
        )

    recorder = board if reader is board and board.settings.design.wideband else None
    sequencer = None
    on_lines = router is tree and not any(switch.driver for switch in config.switches.values())
    if recorder and chain and on_lines and not receiving:
        sequencer = Sequencer(recorder, tree, chain)
    support = board if config.needs_board and board is not reader else None
    return Parts(
        reader=reader,
        router=router,
        beamformer=beamformer,
        receive_beamformer=receiving,
        sensors={name: own[f"sensor.{name}"] for name in config.sensors} | meters,
        positioner=own.get("positioner"),
        wiring=Wiring(
            reader.abilities,
            router,
            config.feeds,
            beamformer.abilities if beamformer else None,
            receiving.abilities if receiving else None,
        ),
        operator=operator,
        instruments=instruments,
        devices=own,
        board=board,
        recorder=recorder,
        sequencer=sequencer,
        in_order=[part for part in (support, reader, router, beamformer, receiving) if part],
    )


def _digital_weights(config: BenchConfig, reader: Reader) -> DigitalWeights | None:
    if crowded := [source for source, ports in config.feeds.items() if len(ports) > 1]:
        raise InputError(
            f"transmit.{crowded[0]} feeds several ports, so they need phase shifters; "
            "add a [beamformer] table"
        )
    if not config.feeds:
        return None
    if not (reader.abilities.weights or config.measure_with):
        raise InputError(
            "this reader cannot weight its sources; add a [beamformer] table, or move the "
            "connectors of [transmit] to [connect]"
        )
    return DigitalWeights(tuple(sorted(port for (port,) in config.feeds.values())))
