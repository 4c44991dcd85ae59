"""Start the agent through the user's own ssh, so that nothing listens and we hold no secrets."""

from __future__ import annotations

import os
import re
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import IO, Any
from weakref import WeakSet

from rfsoc_star.drivers.remote.channel import TICK_S
from rfsoc_star.drivers.remote.greeting import greeting, read_greeting
from rfsoc_star.errors import HardwareError, InputError

# ssh runs no login shell, so PYNQ's Python environment is not on the path.
_PYNQ_BIN = "/usr/local/share/pynq-venv/bin"
_FIND = (
    f'program=$(PATH="$PATH:{_PYNQ_BIN}"; command -v rfsoc-star) || '
    "{ echo rfsoc-star is not installed >&2; exit 127; }; "
)
_AS_ROOT = '[ "$(id -u)" = 0 ] || exec sudo -n "$program" agent; '
_RUN = 'exec "$program" agent'
_START_S = 120.0  # a person may have a password to type
_EXIT_S = 5.0
_INSTALL = "Install the same rfsoc-star there as here"
_ADVICE = {
    "rfsoc-star is not installed": _INSTALL,
    "No such command": _INSTALL,
    "sudo:": "The board needs root. Allow it with this line in its /etc/sudoers.d/rfsoc-star: "
    f"xilinx ALL=(root) NOPASSWD: {_PYNQ_BIN}/rfsoc-star agent",
    "Permission denied (": "Without a terminal nobody can type a password, so give the board "
    "your key, with ssh-copy-id",
    "Host key verification failed": "Log in once with ssh in a terminal, to check the host's key",
}

_pipes: WeakSet[IO[bytes]] = WeakSet()


def _close_in_a_fork() -> None:
    """A worker that kept a pipe open would hide this process's death from the agent."""
    for pipe in _pipes:
        pipe.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_in_a_fork)


def host_name(value: Any) -> str:
    """Nothing that ssh could take for an option, or pass to a shell through its own settings."""
    part = r"(?!-)[\w.:%/+\[\]-]+"
    if not (isinstance(value, str) and re.fullmatch(f"{part}(@{part})*", value)):
        raise InputError(
            f'{value!r} is not a host such as "xilinx@board.example"; ssh\'s own options belong '
            "in its config file"
        )
    return value


def command_line(host: str, as_root: bool) -> list[str]:
    """As with GIT_SSH, a program of another name is given only the host and the command."""
    program, options = os.environ.get("RFSOC_STAR_SSH") or "ssh", []
    if Path(program).name.lower() in ("ssh", "ssh.exe"):
        can_ask = sys.stdin is not None and not sys.stdin.closed and sys.stdin.isatty()
        options = ["-T", "-oConnectTimeout=20", *["-oBatchMode=yes"] * (not can_ask)]
    return [program, *options, host_name(host), _FIND + _AS_ROOT * as_root + _RUN]


class Ssh:
    """A running agent that has greeted. `streams` are the pipes from it and to it."""

    def __init__(self, host: str, as_root: bool) -> None:
        self.host, self._has_greeted = host, False
        self._process = process = _spawn(command_line(host, as_root))
        assert process.stdout and process.stdin and process.stderr  # noqa: PT018
        self.streams = process.stdout, process.stdin
        _pipes.add(process.stdin)
        self._said: deque[str] = deque(maxlen=3)
        self._listener = threading.Thread(target=self._listen, args=(process.stderr,), daemon=True)
        self._listener.start()
        try:
            self._compare(*self._greeting())
        except BaseException:
            process.stdin.close()
            self.close(wait_s=0)
            raise
        self._said.clear()
        self._has_greeted = True

    def last_words(self) -> str:
        """What ssh or the agent printed last, if they have ended."""
        self._listener.join(1.0)
        return "" if self._listener.is_alive() else "; ".join(self._said).rstrip(".")

    def close(self, wait_s: float = _EXIT_S) -> None:
        for stop in (self._process.terminate, self._process.kill):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(wait_s)
                return
            stop()
            wait_s = 1.0
        self._process.wait()

    def _listen(self, errors: IO[bytes]) -> None:
        """A banner is not shown, but what a driver prints is."""
        with errors:
            while line := errors.readline(4096).decode(errors="replace"):
                if line := re.sub(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]", "", line).strip():
                    self._said.append(line)
                    if self._has_greeted:
                        with suppress(OSError, ValueError):
                            print(f"{self.host}: {line}", file=sys.stderr, flush=True)

    def _greeting(self) -> tuple[str, str]:
        found: list[tuple[str, str] | None] = []
        reader = threading.Thread(
            target=lambda: found.append(read_greeting(self.streams[0])), daemon=True
        )
        reader.start()
        deadline_s = time.monotonic() + _START_S
        while reader.is_alive() and time.monotonic() < deadline_s:
            reader.join(TICK_S)  # in short waits, which Ctrl-C can break into on Windows too
        if found and found[0]:
            return found[0]
        silence = "it never answered" if found else f"no reply in {_START_S:g} s"
        said = self.last_words() or silence
        advice = [f". {text}" for symptom, text in _ADVICE.items() if symptom in said]
        raise HardwareError(f"the agent did not start on {self.host}: {said}{''.join(advice[:1])}")

    def _compare(self, version: str, digest: str) -> None:
        own_version, own_digest = greeting()
        if version != own_version:
            raise HardwareError(
                f"{self.host} has rfsoc-star {version}, and this computer has {own_version}; "
                "install the same version on both"
            )
        if digest != own_digest:
            warnings.warn(
                f"{self.host} and this computer both have rfsoc-star {version}, but the code of "
                "their drivers differs; install the same copy on both",
                stacklevel=2,
            )


def _spawn(command: list[str]) -> subprocess.Popen[bytes]:
    """Ctrl-C must not end ssh too, since the link is needed to see RF off."""
    apart: dict[str, Any]
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    else:  # it stays on the terminal, to ask for a password
        apart = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_IGN)}
    pipe = subprocess.PIPE
    try:
        return subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, stderr=pipe, **apart)
    except OSError as error:
        raise HardwareError(
            f"cannot run {command[0]}: {error.strerror}. Install OpenSSH's client, or put the "
            "path of another program, with no arguments, in RFSOC_STAR_SSH"
        ) from None
