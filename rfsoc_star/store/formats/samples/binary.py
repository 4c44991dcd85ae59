"""Samples that lie one after another in a file, as in raw, WAV and SigMF recordings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from rfsoc_star.algorithms.cancellation.recording import Recording, joined
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError

_NAME = re.compile(r"([cr]?)(f32|f64|[iu](?:8|16|24|32))(_le|_be)?")


@dataclass(frozen=True)
class Datatype:
    """`kind` is f, i or u, and `width` is the bytes of one real number."""

    is_complex: bool
    kind: str
    width: int
    order: str = "<"

    @classmethod
    def named(cls, name: str) -> Datatype:
        """By its name in SigMF. It is little-endian unless that says otherwise."""
        if not (match := _NAME.fullmatch(name.lower())):
            raise InputError(
                f"{name!r} is not a format of samples. One is c for complex or r for real, then "
                "f32, f64, i8, u8, i16, u16, i32 or u32, and _be if big-endian, as in cf32 or ci16"
            )
        order = ">" if match[3] == "_be" else "<"
        return cls(match[1] == "c", match[2][0], int(match[2][1:]) // 8, order)

    @property
    def size(self) -> int:
        """The bytes of one sample."""
        return self.width * (1 + self.is_complex)

    def decode(self, data: bytes) -> ComplexArray:
        """Integers are scaled to a full scale of 1."""
        width = self.width
        if width == 3:  # NumPy has no such integer, so give each a low byte of zero
            triples, width = np.frombuffer(data, "u1").reshape(-1, 3), 4
            data = np.pad(triples, ((0, 0), (1, 0) if self.order == "<" else (0, 1))).tobytes()
        with np.errstate(invalid="ignore"):  # a signalling NaN
            numbers = np.frombuffer(data, f"{self.order}{self.kind}{width}").astype(float)
        if self.kind != "f":
            full_scale = 2.0 ** (8 * width - 1)
            numbers = (numbers - (full_scale - 0.5) * (self.kind == "u")) / full_scale
        return numbers.view(complex) if self.is_complex else numbers.astype(complex)


@dataclass(frozen=True)
class Stored:
    """The `size` bytes from `offset` on, of a file or of what was unpacked from one."""

    source: Path | bytes
    offset: int
    size: int

    @classmethod
    def whole(cls, path: Path) -> Stored:
        return cls(path.resolve(), 0, path.stat().st_size)

    def read(self, start: int, count: int) -> bytes:
        start += self.offset
        if isinstance(self.source, bytes):
            return self.source[start : start + count]
        try:
            with self.source.open("rb") as stream:
                stream.seek(start)
                data = stream.read(count)
        except OSError as error:
            raise InputError(f"could not read {self.source}: {error.strerror}") from None
        if len(data) < count:
            raise InputError(f"{self.source} is cut short")
        return data


def interleaved(
    stored: Stored,
    datatype: Datatype,
    segments: Sequence[tuple[int, int]],
    n_channels: int = 1,
    sample_rate_hz: float | None = None,
) -> Recording:
    """The channels take turns. Each segment is its first byte and its number of samples."""
    frame = datatype.size * n_channels

    def read(first_byte: int, start: int, stop: int) -> ComplexArray:
        data = stored.read(first_byte + start * frame, (stop - start) * frame)
        return datatype.decode(data).reshape(-1, n_channels).T

    pieces, length = [], 0
    for first_byte, count in segments:
        pieces.append((length, length + count, -length, partial(read, first_byte)))
        length += count
    if length < n_channels:
        raise InputError(f"it holds only {length} samples")
    shape = (length,) if n_channels == 1 else (n_channels, length)
    return Recording(joined(n_channels, pieces, np.nan), shape, sample_rate_hz)
