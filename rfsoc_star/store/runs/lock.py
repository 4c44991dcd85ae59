"""One writer at a time for each run file, whichever bench or process it comes from."""

from __future__ import annotations

import hashlib
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, open_for_any_user, replacing

# Not beside the run, where the drive may have no locks and a kill would leave the file behind.
_LOCKS = Path("/tmp")

_Version = tuple[int, int] | None  # a file's inode and time, or None if there is no file
_held: dict[tuple[Path, int], _Version] = {}


@contextmanager
def writing(path: PathLike | None) -> Iterator[None]:
    """Refuse at once if another writer has the run. A thread may nest it, and dying releases it.

    Hold it from before the run is read until it is last written, or a result could be lost.
    """
    if path is None or (key := _key(path)) in _held:
        yield
        return
    with _locked(path):
        _held[key] = _version(path)
        try:
            yield
        finally:
            del _held[key]


@contextmanager
def storing(path: PathLike) -> Iterator[Path]:
    """A scratch file, to replace the run that is being written. No lock reaches a writer on another
    computer, so if one has replaced the file meanwhile, both are kept."""
    with writing(path):
        then, now, target = _held[_key(path)], _version(path), Path(path)
        # A note that a user adds in place changes only the time.
        if overtaken := now and (not then or (then[0] != now[0] and then[1] != now[1])):
            target = target.with_suffix(f".{os.getpid()}-kept{target.suffix}")
        with replacing(target) as scratch:
            yield scratch
        if overtaken:
            raise InputError(f"another program replaced {path} meanwhile, so this run is {target}")
        _held[_key(path)] = _version(path)


def _key(path: PathLike) -> tuple[Path, int]:
    return Path(path).resolve(), threading.get_ident()


def _version(path: PathLike) -> _Version:
    with suppress(OSError):
        status = Path(path).stat()
        return status.st_ino, status.st_mtime_ns
    return None


@contextmanager
def _locked(run: PathLike) -> Iterator[None]:
    name = hashlib.sha256(os.fsencode(Path(run).resolve())).hexdigest()[:16]
    lock_path = _LOCKS / f"rfsoc_star-run-{name}.lock"
    lock = _take(lock_path, run)
    try:
        yield
    finally:
        if lock is not None:
            with suppress(OSError):
                lock_path.unlink()
            os.close(lock)


def _take(lock_path: Path, run: PathLike) -> int | None:
    """None on a computer that has no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    while True:
        try:
            lock = open_for_any_user(lock_path)
        except FileNotFoundError:  # its last holder has just deleted it
            if _LOCKS.is_dir():
                continue
            return None
        except OSError:
            return None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            raise InputError(
                f"{run} is being written by another command; wait for it, or choose another name"
            ) from None
        except OSError:
            return lock
        # Its last holder may have deleted the file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(lock), lock_path.stat()):
                return lock
        os.close(lock)
