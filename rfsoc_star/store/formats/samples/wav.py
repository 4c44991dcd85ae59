"""WAV recordings, with I and Q in a pair of channels, as SDR programs write them.

SciPy's reader would load 24-bit samples whole, and on the board it does not know RF64.
"""

from __future__ import annotations

import struct
import warnings
from pathlib import Path

from rfsoc_star.algorithms.cancellation.recording import Recording
from rfsoc_star.errors import InputError
from rfsoc_star.store.formats.samples.binary import Datatype, Stored, interleaved

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 1): "u", **{(_PCM, n): "i" for n in (2, 3, 4)}, (_FLOAT, 4): "f", (_FLOAT, 8): "f"}
_UNSTATED = (0, 0x7FFFFFFF, 0xFFFFFFFF)  # sizes left by a recorder that streamed, or was killed


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def read_wav(path: Path) -> Recording:
    stored = Stored.whole(path)
    order = ">" if stored.read(0, 4) == b"RIFX" else "<"
    try:
        chunks, first_byte, size = _chunks(stored, order)
        code, n_channels, rate, _, frame = struct.unpack_from(f"{order}HHIIH", chunks[b"fmt "])
        if code == _EXTENSIBLE:
            (code,) = struct.unpack_from(f"{order}I", chunks[b"fmt "], 24)
        if b"ds64" in chunks:
            (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        width, spare = divmod(frame, n_channels)
    except (InputError, KeyError, struct.error, ZeroDivisionError):
        raise InputError(f"{path} is not a whole WAV file: its header is damaged") from None
    if spare or (code, width) not in _KINDS:
        raise InputError(f"{path} is a compressed WAV file; save it as PCM or as floats")
    held = stored.size - first_byte
    if size in _UNSTATED or size == held % 2**32:  # past 4 GiB, some recorders let it wrap round
        size = held
    elif size > held:
        warnings.warn(f"{path} is cut short, at {held} of {size} bytes of samples", stacklevel=2)
    datatype = Datatype(n_channels % 2 == 0, _KINDS[code, width], width, order)
    segment = first_byte, min(size, held) // frame
    return interleaved(stored, datatype, [segment], frame // datatype.size, float(rate) or None)


def _chunks(stored: Stored, order: str) -> tuple[dict[bytes, bytes], int, int]:
    """The starts of the chunks ahead of the samples, and those samples' first byte and size."""
    chunks, at = dict[bytes, bytes](), 12
    while True:
        name, size = struct.unpack(f"{order}4sI", stored.read(at, 8))
        if name == b"data":
            return chunks, at + 8, size
        if not name.strip(b"\0"):
            raise KeyError(name)
        chunks[name] = stored.read(at + 8, min(size, 64))
        at += 8 + size + size % 2
