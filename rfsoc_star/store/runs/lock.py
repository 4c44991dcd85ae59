"""One writer at a time for each run file, whichever bench or process it comes from."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike

_held: set[tuple[Path, int]] = set()


@contextmanager
def writing(path: PathLike | None) -> Iterator[None]:
    """Refuse at once if another writer has the run. A thread may nest it, and dying releases it."""
    run = Path(path or "").resolve()
    if path is None or sys.platform == "win32" or (key := (run, threading.get_ident())) in _held:
        yield
        return
    lock_path = run.with_name(f".{run.name}.lock")
    lock = _take(lock_path, path)
    _held.add(key)
    try:
        yield
    finally:
        _held.discard(key)
        with suppress(OSError):
            lock_path.unlink()
        os.close(lock)


def _take(lock_path: Path, run: PathLike) -> int:
    import fcntl

    while True:
        try:
            lock_path.parent.mkdir(parents=True, exist_ok=True)
            lock = os.open(lock_path, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o644)
        except OSError as error:
            raise InputError(f"could not write {run}: {error.strerror}") from error
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            raise InputError(
                f"{run} is being written by another campaign; wait for it, or choose another name"
            ) from None
        except OSError:  # a file system with no locks
            return lock
        # Its last holder may have deleted the file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(lock), lock_path.stat()):
                return lock
        os.close(lock)
