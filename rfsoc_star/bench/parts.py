"""Build the drivers that a bench file calls for. Nothing here touches hardware."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.registry import METERS, build_driver, build_instrument
from rfsoc_star.bench.wiring import Wiring
from rfsoc_star.drivers.beamformers.chain import ChainBeamformer
from rfsoc_star.drivers.beamformers.digital import DigitalWeights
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
    sensors: dict[str, Sensor]
    """Each ``[sensor.NAME]``, and the power sensors and spectrum analysers of `instruments`."""
    positioner: Positioner | None
    wiring: Wiring
    operator: Operator
    instruments: dict[str, Any]
    board: BoardReader | None
    recorder: WidebandReader | None
    sequencer: Sequencer | None
    in_order: list[Part]
    """The roles that open with the bench, after the board if they need it."""


def assemble(config: BenchConfig, beside: Parts | None = None) -> Parts:
    """With `beside`, the same devices in another arrangement, such as another reader."""
    if beside:
        own = {role: getattr(beside, role) for role in (*config.drivers, "sensors", "positioner")}
        return _arrange(config, beside.instruments, own, beside.board, beside.operator)
    instruments = {name: build_instrument(each) for name, each in config.instruments.items()}
    own = {role: build_driver(role, settings) for role, settings in config.drivers.items()}
    own["sensors"] = {
        name: build_driver("sensor", each, f"sensor.{name}")
        for name, each in config.sensors.items()
    } | {name: each for name, each in instruments.items() if each.model.job in METERS}
    own["positioner"] = config.positioner and build_driver("positioner", config.positioner)
    operator, board = Operator(), None
    if own["positioner"] and own["positioner"].abilities.by_hand:
        own["positioner"].operator = operator
    if config.board:
        routed = own["router"].abilities.reach if "router" in own else config.roots
        kind = WidebandReader if config.board.design.wideband else BoardReader
        board = kind(config.board, [*config.feeds, *routed], config.pmod_lines_used)
    return _arrange(config, instruments, own, board, operator)


def _arrange(
    config: BenchConfig,
    instruments: dict[str, Any],
    own: dict[str, Any],
    board: Any,
    operator: Operator,
) -> Parts:
    lines = board.lines if board else PmodLines()
    reader = instruments[config.measure_with] if config.measure_with else own.get("reader", board)

    tree = SwitchTree(config.roots, config.switches, lines, instruments, operator)
    router = own.get("router", tree)
    chain = ChainBeamformer(config.chain, lines) if config.chain else None
    beamformer = own.get("beamformer", chain) or _digital_weights(config, reader)

    if len(config.feeds) > 1 and not (reader.abilities.weights or config.measure_with):
        raise InputError(
            "this reader drives one source at a time; feed every port of [transmit] from one "
            "source, through a splitter"
        )

    recorder = board if reader is board and board.settings.design.wideband else None
    sequencer = None
    on_lines = router is tree and not any(switch.driver for switch in config.switches.values())
    if recorder and chain and on_lines:
        sequencer = Sequencer(recorder, tree, chain)
    support = board if config.needs_board and board is not reader else None
    return Parts(
        reader=reader,
        router=router,
        beamformer=beamformer,
        sensors=own["sensors"],
        positioner=own["positioner"],
        wiring=Wiring(
            reader.abilities, router, config.feeds, beamformer.abilities if beamformer else None
        ),
        operator=operator,
        instruments=instruments,
        board=board,
        recorder=recorder,
        sequencer=sequencer,
        in_order=[part for part in (support, reader, router, beamformer) if part],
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
