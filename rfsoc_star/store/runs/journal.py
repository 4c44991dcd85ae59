"""The append-only file that keeps a running campaign safe, since HDF5 is not crash-safe.

After a header that names its run, it is a row of frames: length, CRC-32, kind, content. A frame
that was cut off fails its check, and ends the file.
"""

from __future__ import annotations

import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.run import Run

POINT = np.dtype(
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
POINTS, LOG = b"P", b"L"
_MAGIC = b"rfsoc_star journal 1 "
_FRAME = struct.Struct("<II")


def journal_path(run_path: PathLike) -> Path:
    path = Path(run_path).resolve()
    return path.with_name(path.name + ".journal")


class Journal:
    """Once `append` has returned, its content is on disk."""

    def __init__(self, run_path: PathLike, token: str) -> None:
        self._path = journal_path(run_path)
        self._file = self._path.open("wb", buffering=0)
        self._write(_MAGIC + token.encode())

    def append(self, kind: bytes, content: bytes) -> None:
        self._write(_FRAME.pack(len(content) + 1, zlib.crc32(kind + content)) + kind + content)

    def close(self) -> None:
        self._file.close()

    def _write(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise InputError(
                f"could not write {self._path}: {error.strerror}. Everything reported as saved is "
                "kept; make room, then resume"
            ) from error


def frames(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    while len(header := file.read(_FRAME.size)) == _FRAME.size:
        length, checksum = _FRAME.unpack(header)
        body = file.read(min(length, 2**28))
        if not body or len(body) != length or zlib.crc32(body) != checksum:
            return
        yield body[:1], body[1:]


def with_journal(run: Run, run_path: PathLike, token: str) -> Run:
    """`run` with whatever its own journal adds. Later points replace earlier ones."""
    try:
        with journal_path(run_path).open("rb") as file:
            header = _MAGIC + token.encode()
            return replayed(run, frames(file)) if file.read(len(header)) == header else run
    except FileNotFoundError:
        return run


def replayed(run: Run, entries: Iterator[tuple[bytes, bytes]]) -> Run:
    assert run.campaign
    names = [name for name in POINT.names or () if name != "at"]
    columns, log = {name: np.array(getattr(run.campaign, name)) for name in names}, list(run.log)
    for kind, content in entries:
        if kind == LOG:
            log.append(content.decode())
        elif kind == POINTS:
            points = np.frombuffer(content, POINT)
            for name, column in columns.items():
                column[tuple(points["at"].T)] = points[name]
    campaign = replace(run.campaign, **columns)
    return replace(run, campaign=campaign, coupling=campaign.coupling, log=tuple(log))
