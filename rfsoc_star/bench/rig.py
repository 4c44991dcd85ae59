"""Start the drivers that a bench file calls for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from rfsoc_star.drivers.beamformers.chain import (
    DigitalBeamformer,
    ManualBeamformer,
    SerialBeamformer,
)
from rfsoc_star.drivers.frontend import FrontEnd, VnaFrontEnd
from rfsoc_star.drivers.rfsoc.pmod import PmodLines
from rfsoc_star.drivers.rfsoc.stock import Board
from rfsoc_star.drivers.rfsoc.vendor import Vendor
from rfsoc_star.drivers.rfsoc.wideband.board import WidebandBoard
from rfsoc_star.drivers.switches.operator import Operator
from rfsoc_star.drivers.switches.tree import SwitchTree
from rfsoc_star.drivers.wiring import BenchConfig


class Rig:
    """With a network analyser measuring, the board is loaded only if its PMOD lines are in use."""

    def __init__(
        self,
        config: BenchConfig,
        vendor: Vendor,
        instruments: Mapping[str, Any],
        vna: str | None,
        operator: Operator,
        outside_rf: Callable[[], bool],
    ) -> None:
        self.board: Board | WidebandBoard | None = None
        if config.needs_board and config.board.overlay == "star":
            self.board = WidebandBoard(vendor, config.board, list(config.receivers))
        elif config.needs_board:
            self.board = Board(vendor, config.board)
        self.front_end: FrontEnd
        if vna or self.board is None:
            self.front_end = VnaFrontEnd(instruments[vna or ""], config.board.lo_hz)
        else:
            self.front_end = self.board
        self.lines = lines = PmodLines(
            self.board.line_writers(config.pmod_lines_used) if self.board else {}
        )
        self.switches = SwitchTree(
            config,
            lines,
            instruments,
            operator,
            lambda: self.front_end.rf_is_on or outside_rf(),
            vendor.sleep,
        )
        self.beamformer: SerialBeamformer | ManualBeamformer | DigitalBeamformer
        if config.chain:
            self.beamformer = SerialBeamformer(
                config.chain, config.spec.quantizer, lines, list(config.feeds), vendor.sleep
            )
        elif config.manual_feed:
            self.beamformer = ManualBeamformer(next(iter(config.feeds)), operator)
        else:
            self.beamformer = DigitalBeamformer(config.feeds)
        self.beamformer.set({})

    def close(self) -> None:
        try:
            self.front_end.close()
        finally:
            if self.board:
                self.board.close()
