"""One process at a time has a bench."""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.errors import HardwareError
from rfsoc_star.store.files import open_for_any_user

# The lock file holds its owner's process number, and then perhaps one of these words.
_OFFERED, _WANTED = "offered", "wanted"
_HANDOVER_S = 10.0


class Claim:
    """Call it to give the bench back. Dying gives it back too."""

    def __init__(self, lock: int | None) -> None:
        self._lock, self._is_offered = lock, False

    def __call__(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def offer(self, is_idle: bool) -> bool:
        """While `is_idle`, another process may ask for the bench. Say whether one has."""
        if self._lock is None:
            return False
        if self._is_offered and _read(self._lock)[1] == _WANTED:
            return True
        if is_idle != self._is_offered:
            self._is_offered = is_idle
            _write(self._lock, str(os.getpid()), _OFFERED * is_idle)
        return False


def claim(config: BenchConfig) -> Claim:
    """Take the bench for this process."""
    if sys.platform == "win32":
        return Claim(None)
    if config.has_real_board:
        # A machine has one board, whichever file describes it and whatever a user's TMPDIR is.
        path = Path("/tmp/rfsoc_star-board.lock")
    else:
        name = hashlib.sha256(os.fsencode(config.source.resolve())).hexdigest()[:16]
        path = Path(tempfile.gettempdir(), f"rfsoc_star-{name}.lock")
    try:
        lock = open_for_any_user(path)
    except OSError as error:
        raise HardwareError(f"cannot open the lock {path}: {error.strerror}; remove it") from None
    owner, state = _read(lock)
    is_offered = state == _OFFERED
    if is_offered:
        _write(lock, owner, _WANTED)
    if not _take(lock, _HANDOVER_S * is_offered):
        owner = _read(lock)[0]
        os.close(lock)
        who = f"process {owner}" if owner.isdigit() else "another process"
        who = "this process; close it first" if owner == str(os.getpid()) else who
        raise HardwareError(f"{config.source} is already open in {who}")
    _write(lock, str(os.getpid()))
    return Claim(lock)


def _take(lock: int, wait_s: float) -> bool:
    import fcntl

    deadline_s = time.monotonic() + wait_s
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if time.monotonic() >= deadline_s:
            return False
        time.sleep(0.05)


def _read(lock: int) -> tuple[str, str]:
    owner, _, state = os.pread(lock, 40, 0).decode(errors="replace").partition(" ")
    return owner, state


def _write(lock: int, owner: str, state: str = "") -> None:
    with suppress(OSError):  # another user's file may be read-only, and locks all the same
        os.ftruncate(lock, 0)
        os.pwrite(lock, f"{owner} {state}".strip().encode(), 0)
