"""The memory and disk that an acquisition takes, and whether this computer has them."""

from __future__ import annotations

import math
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rfsoc_star.array.grid import Grid
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.hdf5 import MOST_STORED
from rfsoc_star.units import format_bytes

# Over the size of the grids, as sim/campaign_benchmark.py measures them. The coupling is worked out
# beside its readings, and the journal is on the disk until the finished file is.
_MEMORY_FACTOR, _DISK_FACTOR, _PROGRAM_BYTES = 2.2, 2.2, 150e6
_EMPTY_FILE_BYTES = 100e3
_ARRAYS_STORED = 2  # for each of a grid's own, at most


class Size(NamedTuple):
    """`read_bytes` is less than `grid_bytes` where only some pairs are read."""

    entries: int
    grid_bytes: int
    read_bytes: float

    @property
    def memory_bytes(self) -> float:
        return _PROGRAM_BYTES + _MEMORY_FACTOR * self.grid_bytes

    @property
    def disk_bytes(self) -> float:
        return _EMPTY_FILE_BYTES + _DISK_FACTOR * self.read_bytes


def size_of(grids: Iterable[Grid], share_read: float = 1.0) -> Size:
    arrays = [each.values for grid in grids for each in grid.values()]
    grid_bytes = sum(each.nbytes for each in arrays)
    return Size(sum(each.size for each in arrays), grid_bytes, share_read * grid_bytes)


def why_too_large(size: Size, out: PathLike | None) -> str:
    """Empty if it fits."""
    if size.memory_bytes > (memory := memory_bytes()):
        needed, has = format_bytes(size.memory_bytes), format_bytes(memory)
        return f"it needs about {needed} of memory, and this computer has {has}"
    if out is not None and size.disk_bytes > (free := free_disk_bytes(out)):
        needed, has = format_bytes(size.disk_bytes), format_bytes(free)
        return f"it needs about {needed} of disk, and {has} is free"
    if (stored := _ARRAYS_STORED * size.entries) > MOST_STORED:
        return f"it is {stored / MOST_STORED:.1f} times what a run file holds"
    return ""


def require_room(size: Size, out: PathLike | None) -> None:
    if why := why_too_large(size, out):
        raise InputError(
            f"this measurement, of {format_bytes(size.grid_bytes)}, cannot fit: {why}. Take fewer "
            "points, or split it into several runs"
        )


def free_disk_bytes(out: PathLike) -> int:
    return shutil.disk_usage(next(p for p in Path(out).resolve().parents if p.exists())).free


def memory_bytes() -> float:
    """The least of the limits that can be found."""
    return min(_memory_limits(), default=math.inf)


def _memory_limits() -> Iterator[float]:
    with suppress(AttributeError, ValueError):  # Windows
        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            yield limit
    for container in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            yield int(Path("/sys/fs/cgroup", container).read_text())
