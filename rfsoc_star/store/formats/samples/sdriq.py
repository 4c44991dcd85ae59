"""SDRangel's ``.sdriq`` recordings: a header with a checksum, and then integer I and Q."""

from __future__ import annotations

import struct
import zlib
from pathlib import Path

from rfsoc_star.algorithms.cancellation.recording import Recording
from rfsoc_star.store.formats.samples.binary import Datatype, Stored, interleaved

_HEADER = struct.Struct("<I16xI4xI")  # the rate, the bits of I or Q, and the CRC-32 of the rest


def is_sdriq(start: bytes) -> bool:
    if len(start) < _HEADER.size:
        return False
    _, bits, checksum = _HEADER.unpack_from(start)
    return bits in (16, 24) and checksum == zlib.crc32(start[: _HEADER.size - 4])


def read_sdriq(path: Path) -> Recording:
    stored = Stored.whole(path)
    rate, bits, _ = _HEADER.unpack(stored.read(0, _HEADER.size))
    datatype = Datatype.named("ci16" if bits == 16 else "ci32")
    segment = _HEADER.size, (stored.size - _HEADER.size) // datatype.size
    return interleaved(stored, datatype, [segment], 1, float(rate) or None)
