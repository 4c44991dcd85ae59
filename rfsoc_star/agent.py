"""The agent: it holds a bench on the board, for a PC at the other end of its standard streams."""

from __future__ import annotations

import builtins
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

from rfsoc_star.acceptance.evidence import environment
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.config import RemoteSettings
from rfsoc_star.bench.file.parse import fitted, naming, parse_as_data
from rfsoc_star.bench.owner import Claim, claim
from rfsoc_star.bench.parts import assemble, build_device
from rfsoc_star.bench.registry import NoSuchDriver
from rfsoc_star.bench.remote.bench import BENCH_DATA, Status
from rfsoc_star.connect import open_parts
from rfsoc_star.drivers.checking import record
from rfsoc_star.drivers.remote.agent_end import AgentEnd
from rfsoc_star.drivers.remote.channel import Channel
from rfsoc_star.drivers.remote.greeting import greet
from rfsoc_star.drivers.remote.objects import ROOT
from rfsoc_star.errors import InputError


def serve() -> None:
    """Until the link ends. The bench is then closed, with RF off."""
    reading, writing = _take_standard_streams()
    greet(writing)
    agent = Agent(channel := Channel(reading, writing))
    try:
        try:
            agent.link.serve()
        finally:
            agent.close()
        channel.send(["farewell", channel.fault])
    finally:
        channel.close()


def _take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """So that nothing which a driver prints or reads, even from C, touches the link."""
    sys.stdout.flush()
    reading, writing = os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return reading, writing


class Agent:
    """What the PC calls: `declare`, `open`, then the bench itself, and `close`."""

    def __init__(self, channel: Channel) -> None:
        self.link = AgentEnd(channel, self)
        self.timeout_s = RemoteSettings.timeout_s
        self._bench: Bench | None = None
        self._claim, self._undo = Claim(None), ExitStack()

    def declare(
        self, text: str, source: str, measure_with: str | None, on_pc: dict[str, Any]
    ) -> dict[str, Any]:
        """Build every driver that is not `on_pc`, and return them all. It touches no hardware."""
        config = parse_as_data(text, Path(source), measure_with)
        self.timeout_s, devices = config.remote.timeout_s, dict(on_pc)
        if config.has_real_board:
            _take_login_environment()
        with naming(config.source):
            for name in (name for name in config.devices if name not in on_pc):
                try:
                    devices[name] = self.link.objects.lend(build_device(config, name))
                except NoSuchDriver as error:
                    raise InputError(
                        f"{error}. It was looked for on the board; to run it on the PC, add "
                        f'"{name}" to on_pc under [remote]'
                    ) from None
            self._parts = assemble(config, devices=devices)
        self._config = fitted(config, self._parts)
        return devices

    def open(
        self,
        inputs: dict[str, Any],
        *,
        seed: int | None,
        locked_as: str,
        overlay: dict[str, bytes],
        stand_ins: Any,
    ) -> tuple[Bench, dict[str, Any], Any]:
        """Returns the bench, its parts, and how to ask a twin's own operator."""
        config, parts, objects = self._config.with_seed(seed), self._parts, self.link.objects
        record("agent", **environment())
        self._claim = claim(replace(config, source=Path(locked_as)))
        self._undo.callback(self._claim)
        if overlay and parts.board:
            folder = Path(self._undo.enter_context(tempfile.TemporaryDirectory("-rfsoc_star")))
            for suffix in (".bit", ".hwh"):
                (folder / f"overlay{suffix}").write_bytes(overlay[suffix])
            bitstream = str(folder / "overlay.bit")
            parts.board.settings = replace(parts.board.settings, bitstream=bitstream)
        builtins.input = lambda prompt="": self.link.call(ROOT, "input", str(prompt))
        parts.operator.ask = ask_at_pc = partial(self.link.call, ROOT, "ask")
        self._bench, twin = open_parts(config, parts, on_pc=stand_ins, **inputs)
        parts.operator.ask = ask_at_pc  # on a twin too, so that the PC's program can answer
        _ = parts.wiring.reference_by_hand  # now, since `status` must never have to ask the PC
        self._arrangements = {config.measure_with: parts}
        lent = {key: each for key, each in vars(parts).items() if key not in ("wiring", "operator")}
        if parts.sequencer:  # it would be taken for plain data
            objects.lend(parts.sequencer)
        return objects.lend(self._bench), lent, twin and twin.obey

    def describe(self) -> tuple[dict[str, Any], dict[str, str]]:
        assert self._bench
        return {name: getattr(self._bench, name) for name in BENCH_DATA}, self._bench.identities

    def measure_with(self, name: str | None) -> None:
        """Change to this analyser, or to the board."""
        assert self._bench
        if name not in self._arrangements:
            other = replace(self._config, measure_with=name)
            self._arrangements[name] = assemble(other, self._parts)
        self._bench.restart(self._arrangements[name])

    def status(self) -> Status | None:
        if (bench := self._bench) is None:
            return None
        is_due = bool(bench.tones_hz) and bench.reference_is_due
        return Status(bench.monotonic(), bench.tones_hz, is_due, bench.rf_may_be_on)

    def rf_off(self) -> None:
        if self._bench:
            self._bench.rf_off()

    def stand_aside(self, is_silent: bool) -> bool:
        return self._claim.offer(is_silent)

    def close(self, after: BaseException | None = None) -> None:
        with self._undo:
            if self._bench:
                self._bench.__exit__(None, after, None)


def _take_login_environment() -> None:
    """PYNQ sets XILINX_XRT, BOARD and its tools' path for login shells, and ssh starts none."""
    if "XILINX_XRT" in os.environ:
        return
    with suppress(OSError, subprocess.SubprocessError):  # the driver then says what is missing
        shell = subprocess.run(
            ["bash", "--login", "-c", r"printf '\0'; env -0"], capture_output=True, timeout=30
        )
        for entry in shell.stdout.split(b"\0")[1:-1]:  # the first is whatever the shell printed
            name, _, value = entry.partition(b"=")
            os.environb[name] = value
