"""One process at a time has a bench."""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.errors import HardwareError
from rfsoc_star.store.files import open_for_any_user


def claim(config: BenchConfig) -> Callable[[], None]:
    """Take the bench for this process; return what gives it back. Dying gives it back too."""
    if sys.platform == "win32":
        return lambda: None
    import fcntl

    if config.needs_board and not config.simulated:
        # A machine has one board, whichever file describes it and whatever a user's TMPDIR is.
        path = Path("/tmp/rfsoc_star-board.lock")
    else:
        name = hashlib.sha256(os.fsencode(config.source.resolve())).hexdigest()[:16]
        path = Path(tempfile.gettempdir(), f"rfsoc_star-{name}.lock")
    try:
        lock = open_for_any_user(path)
    except OSError as error:
        raise HardwareError(f"cannot open the lock {path}: {error.strerror}; remove it") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        owner = os.read(lock, 20).decode(errors="replace")
        os.close(lock)
        who = f"process {owner}" if owner.isdigit() else "another process"
        who = "this process; close it first" if owner == str(os.getpid()) else who
        raise HardwareError(f"{config.source} is already open in {who}") from None
    with suppress(OSError):  # another user's file may be read-only, and locks all the same
        os.ftruncate(lock, 0)
        os.write(lock, str(os.getpid()).encode())
    return lambda: os.close(lock)
