"""The append-only file that keeps a running campaign or loop safe, since HDF5 is not crash-safe.

After a header that names its run, it is a row of frames: length, CRC-32, kind, content. A frame
that was cut off fails its check, and ends the file.
"""

from __future__ import annotations

import json
import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rfsoc_star.array.grid import Cells, Grid, writable
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.layout import Layout
from rfsoc_star.store.runs.run import KINDS, Run, grid_of, with_grid

CELLS, LOG, STEP = b"C", b"L", b"S"
# Earlier releases wrote a campaign's points as these records, and nothing else by index.
_POINTS = b"P"
_POINT = np.dtype(
    [
        ("at", "<u4", 3),  # frequency, to, from
        ("raw", "<c16"),
        ("reference", "<c16"),
        ("background", "<c16"),
        ("sigma", "<f8"),
        ("dsa_db", "<f8"),
        ("flags", "u1"),
    ]
)
KEPT = "Everything reported as saved is kept; make room, then resume"
_MAGIC = b"rfsoc_star journal 1 "
_FRAME = struct.Struct("<II")


def journal_path(run_path: PathLike) -> Path:
    path = Path(run_path).resolve()
    return path.with_name(path.name + ".journal")


class Journal:
    """What `append` was given outlasts a kill at once, and a power cut once `sync` has returned."""

    def __init__(self, run_path: PathLike, token: str) -> None:
        self._path = journal_path(run_path)
        with self._failing_clearly(), ExitStack() as undo:
            self._file = undo.enter_context(self._path.open("wb", buffering=0))
            self._write(_MAGIC + token.encode())
            self.sync()
            undo.pop_all()

    def append(self, kind: bytes, content: bytes) -> None:
        self._write(_FRAME.pack(len(content) + 1, zlib.crc32(kind + content)) + kind + content)

    def sync(self) -> None:
        with self._failing_clearly():
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _write(self, data: bytes) -> None:
        with self._failing_clearly():
            while data:
                data = data[self._file.write(data) :]

    @contextmanager
    def _failing_clearly(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"could not write {self._path}: {error.strerror}. {KEPT}") from error


def frames(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    while len(header := file.read(_FRAME.size)) == _FRAME.size:
        length, checksum = _FRAME.unpack(header)
        body = file.read(min(length, os.fstat(file.fileno()).st_size))
        if not body or len(body) != length or zlib.crc32(body) != checksum:
            return
        yield body[:1], body[1:]


def with_journal(run: Run, run_path: PathLike, token: str) -> Run:
    """`run` with whatever its own journal adds. Later points replace earlier ones."""
    try:
        with journal_path(run_path).open("rb") as file:
            header = _MAGIC + token.encode()
            return _replayed(run, frames(file)) if file.read(len(header)) == header else run
    except FileNotFoundError:
        return run
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{journal_path(run_path)} is damaged: {error}") from None


def _replayed(run: Run, entries: Iterator[tuple[bytes, bytes]]) -> Run:
    """A frame at a time, as a journal may be as large as its run."""
    found: dict[bytes, list[bytes]] = {LOG: [], STEP: []}
    grids: dict[str, Grid] = {}

    def grid(name: str) -> Grid:
        if name not in grids:
            grids[name] = writable(grid_of(run, name))
        return grids[name]

    for kind, content in entries:
        if kind == CELLS:
            _fill(grid, content)
        elif kind == _POINTS and run.campaign:
            points = np.frombuffer(content, _POINT)
            for name in run.campaign.grid:
                grid("campaign")[name].values[tuple(points["at"].T)] = points[name]
        else:
            found.get(kind, []).append(content)
    for name, each in grids.items():
        run = with_grid(run, name, each)
    parts: dict[str, Any] = {"log": (*run.log, *(line.decode() for line in found[LOG]))}
    if "campaign" in grids and run.campaign:
        parts["coupling"] = run.campaign.coupling
    if found[STEP] and run.unfinished and (steps := KINDS[name := run.unfinished.result].steps):
        more = tuple(_unpacked(steps.layout, json.loads(content))[0] for content in found[STEP])
        parts[name] = steps.append(run.results[name], more)
    return replace(run, **parts)


def cells_frame(grid: str, cells: Cells, names: Sequence[str]) -> bytes:
    """A line of JSON that says where, and then each variable's bytes. The run has their types."""
    where = json.dumps([grid, cells.at, names], separators=(",", ":"))
    return b"".join([where.encode(), b"\n", *(cells[name].tobytes() for name in names)])


def _fill(grid_named: Callable[[str], Grid], content: bytes) -> None:
    start = content.index(b"\n") + 1
    grid_name, at, names = json.loads(content[:start])
    cells = Cells(grid := grid_named(grid_name), at)
    for name in names:
        count = math.prod(cells.shape(name))
        cells[name] = values = np.frombuffer(content, grid[name].values.dtype, count, start)
        start += values.nbytes


def step_frame(result: str, step: Any) -> bytes:
    """One step of the result of this name."""
    steps = KINDS[result].steps
    assert steps
    return json.dumps(_packed(steps.layout, (step,)), separators=(",", ":")).encode()


def _packed(layout: Layout, value: Any) -> dict[str, Any]:
    """As the run file has it, with a dataset as its type, its shape and its bytes in hex."""
    fields = layout.fields(value)
    arrays = {name: np.asarray(fields[name]) for name in layout.axes_of if name in fields}
    packed: dict[str, Any] = {
        n: [a.dtype.str, a.shape, a.tobytes().hex()] for n, a in arrays.items()
    }
    for name, inner in layout.groups.items():
        assert isinstance(inner, Layout)
        packed[name] = _packed(inner, fields[name])
    return packed


def _unpacked(layout: Any, packed: dict[str, Any]) -> Any:
    return layout.build(
        **{
            name: _unpacked(layout.groups[name], each)
            if name in layout.groups
            else np.frombuffer(bytearray.fromhex(each[2]), each[0]).reshape(each[1])
            for name, each in packed.items()
        }
    )
