"""Start the agent, agree with it on where each driver runs, and have it open the bench."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.file.parse import fitted, naming
from rfsoc_star.bench.parts import Parts, assemble, build_device
from rfsoc_star.bench.registry import is_registered_here
from rfsoc_star.bench.remote.bench import RemoteBench
from rfsoc_star.drivers.remote.objects import ROOT
from rfsoc_star.drivers.remote.pc_end import PcEnd
from rfsoc_star.drivers.remote.ssh import Ssh
from rfsoc_star.drivers.rfsoc.vendor import require_bitstream
from rfsoc_star.drivers.switches.operator import Operator, Request


class Console:
    """What the agent may ask of the PC, besides the drivers that run there."""

    def __init__(self) -> None:
        self.operator = Operator()

    def ask(self, request: Request) -> None:
        self.operator.ask(request)

    def input(self, prompt: str) -> str:
        return input(prompt)


def open_remotely(
    config: BenchConfig,
    read_inputs: Callable[[BenchConfig, Parts], dict[str, Any]],
    stand_ins: Any,
    seed: int | None,
) -> RemoteBench:
    """`config` is of the text alone. The agent gets the files' content, as `read_inputs` gives it.

    `stand_ins` puts a twin's stand-ins under the drivers that run here.
    """
    with naming(config.source):
        own = {table: build_device(config, table) for table in _tables_on_pc(config)}
    overlay, console = _overlay(config), Console()
    with ExitStack() as undo:
        ssh = Ssh(config.remote.host, as_root=config.has_real_board)
        link = PcEnd(ssh, console, config.remote.timeout_s)
        undo.callback(stand_ins.stop_serving)
        undo.callback(link.close)
        link.parts_here += map(link.objects.lend, own.values())
        devices = link.call(
            ROOT, "declare", config.text, str(config.source), config.measure_with, own
        )
        parts = assemble(config, devices=devices)
        config, console.operator = fitted(config, parts), parts.operator
        held, remote_parts, twins_operator = link.call(
            ROOT,
            "open",
            read_inputs(config, parts),
            seed=seed,
            locked_as=str(config.source.resolve()),
            overlay=overlay,
            stand_ins=link.objects.lend(stand_ins) if config.simulated else None,
        )
        parts.operator.ask = twins_operator or parts.operator.ask
        bench = RemoteBench(link, config.with_seed(seed), replace(parts, **remote_parts), held)
        bench.then_undo(undo.pop_all().close)
    return bench


def _tables_on_pc(config: BenchConfig) -> list[str]:
    """A driver that this process has registered exists nowhere else."""
    return [
        table
        for table, settings in config.devices.items()
        if table in config.remote.on_pc or is_registered_here(table, settings.name)
    ]


def _overlay(config: BenchConfig) -> dict[str, bytes]:
    """The files of the wideband overlay, by suffix, if the board is to load it."""
    if not (config.has_real_board and config.board and config.board.design.wideband):
        return {}
    require_bitstream(bitstream := Path(config.board.bitstream))
    return {".bit": bitstream.read_bytes(), ".hwh": bitstream.with_suffix(".hwh").read_bytes()}
