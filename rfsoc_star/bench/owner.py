"""One process at a time has a bench."""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.errors import HardwareError


def claim(config: BenchConfig) -> Callable[[], None]:
    """Take the bench for this process; return what gives it back. Dying gives it back too."""
    if sys.platform == "win32":
        return lambda: None
    import fcntl

    # A machine has one board, whichever file describes it.
    name = hashlib.sha256(os.fsencode(config.source.resolve())).hexdigest()[:16]
    name = "board" if config.needs_board and not config.simulated else name
    path = Path(tempfile.gettempdir(), f"rfsoc_star-{name}.lock")
    lock = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o644)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        owner = os.read(lock, 20).decode(errors="replace")
        os.close(lock)
        who = "this process; close it first" if owner == str(os.getpid()) else f"process {owner}"
        raise HardwareError(f"{config.source} is already open in {who}") from None
    os.ftruncate(lock, 0)
    os.write(lock, str(os.getpid()).encode())
    return lambda: os.close(lock)
