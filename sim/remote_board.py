"""A board made of a local process, for the remote bench's tests and benchmark.

It stands in for ssh as `RFSOC_STAR_SSH`, and runs the command that the PC sends through a shell
which prints a banner. The agent is the real one, with a thread that watches its twin's RF.
"""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from queue import SimpleQueue
from typing import Any

_ROOT = Path(__file__).parents[1]
_PC = """
import os
import rfsoc_star as rs
with rs.open_bench("bench.toml", remote="board") as bench:
    bench.tune(2.4e9)
    bench.apply([1], [0], [0])
    bench.measure([7])
    try:
        print("ready", flush=True)
        {}
    except BaseException as error:
        print(type(error).__name__, error, flush=True)
    bench.restart()  # a capture may have been left half done
    bench.tune(2.4e9)
    print(abs(bench.measure([7]).value[0]) > 0)
"""


class Board:
    """`latency_s` is added to each round trip. The agent first runs the Python code `startup`."""

    def __init__(self, folder: Path, latency_s: float = 0.0, startup: str = "") -> None:
        self.folder, self.ssh = folder, folder / "fake-ssh"
        folder.mkdir(exist_ok=True)
        (folder / "startup.py").write_text(startup, "utf-8")
        here, python = shlex.quote(str(folder)), shlex.join([sys.executable, __file__])
        run = 'sh -c "$2"'
        delay = f"{python} delay {latency_s / 2}"
        self.add_program("rfsoc-star", f'PYTHONPATH={shlex.quote(str(_ROOT))} exec {python} "$@"')
        self.add_program(
            self.ssh.name,
            f'cd {here}; export PATH={here}:"$PATH" HOME={here}\n'
            'printf "Welcome to $1"; echo "Last login: never" >&2\n'
            + (f"{delay} | {run} | {delay}" if latency_s else f"exec {run}"),
        )

    def add_program(self, name: str, script: str) -> None:
        (self.folder / name).write_text(f"#!/bin/sh\n{script}\n", "utf-8")
        (self.folder / name).chmod(0o755)

    @property
    def agent(self) -> int:
        """The process number of the last one to start."""
        return int((self.folder / "pid").read_text())

    @property
    def rf_is_on(self) -> bool:
        return (self.folder / "rf").exists()

    def time_until_rf(self, is_on: bool, most_s: float = 60.0) -> float:
        started_s = time.monotonic()
        while self.rf_is_on != is_on:
            if time.monotonic() > started_s + most_s:
                raise TimeoutError(f"RF is still {'off' if is_on else 'on'} after {most_s:g} s")
            time.sleep(0.002)
        return time.monotonic() - started_s

    @contextmanager
    def transmitting_pc(
        self, does: str = "with bench.transmitting(): input()"
    ) -> Iterator[subprocess.Popen[str]]:
        """A process that has opened ./bench.toml here, and has RF on through the code `does`."""
        with subprocess.Popen(
            [sys.executable, "-c", _PC.format(does)],
            env=os.environ | {"PYTHONPATH": str(_ROOT)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as pc:
            try:
                assert pc.stdout
                assert pc.stdout.readline() == "ready\n"
                time.sleep(0.1)
                self.time_until_rf(True)
                yield pc
            finally:
                pc.kill()


def _agent() -> None:
    import atexit

    from rfsoc_star.cli import main
    from rfsoc_star.twin.bench import Twin

    stand_in, flag = Twin.stand_in, Path("rf").resolve()

    def show(twin: Twin) -> None:
        if twin.rf_is_on():
            flag.touch()
        else:
            flag.unlink(missing_ok=True)

    def watch(twin: Twin) -> None:
        while threading.main_thread().is_alive():
            show(twin)
            time.sleep(0.01)

    def watched(twin: Twin, *arguments: Any, **keywords: Any) -> None:
        stand_in(twin, *arguments, **keywords)
        threading.Thread(target=watch, args=(twin,)).start()
        atexit.register(show, twin)  # so an agent that ends with RF on leaves the file there

    Twin.stand_in = watched  # type: ignore[method-assign,assignment]
    Path("pid").write_text(str(os.getpid()))
    exec(Path("startup.py").read_text("utf-8"), {"__name__": "on_the_board"})
    main(sys.argv[1:])


def _delay(seconds: float) -> None:
    """Copy the input to the output, that much later."""
    chunks: SimpleQueue[tuple[float, bytes]] = SimpleQueue()

    def read() -> None:
        while chunk := os.read(0, 2**16):
            chunks.put((time.monotonic() + seconds, chunk))
        chunks.put((0.0, b""))

    threading.Thread(target=read, daemon=True).start()
    while (waiting := chunks.get())[1]:
        time.sleep(max(waiting[0] - time.monotonic(), 0))
        sys.stdout.buffer.write(waiting[1])
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    if sys.argv[1] == "delay":
        _delay(float(sys.argv[2]))
    else:
        _agent()
