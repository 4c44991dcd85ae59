"""Open a recording in any format."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.algorithms.cancellation.recording import (
    Recording,
    blocks,
    from_array,
    picked,
    stacked,
)
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.phasors import find_spellings
from rfsoc_star.store.formats.samples import sigmf
from rfsoc_star.store.formats.samples.binary import Datatype, Stored, interleaved
from rfsoc_star.store.formats.samples.names import Named, parse
from rfsoc_star.store.formats.samples.sdriq import is_sdriq, read_sdriq
from rfsoc_star.store.formats.samples.text import read_text_samples
from rfsoc_star.store.formats.samples.wav import is_wav, read_wav
from rfsoc_star.store.formats.variables import map_npy, read_variables
from rfsoc_star.units import parse_ports

_SUFFIXES = {
    "cf32": ".cf32 .fc32 .32fc .cfile .c64 .complex .complex64",
    "cf64": ".cf64 .fc64 .complex128",
    "ci32": ".ci32 .sc32 .cs32",
    "ci16": ".ci16 .sc16 .16sc .cs16 .int16",
    "ci8": ".ci8 .sc8 .cs8",
    "cu16": ".cu16",
    "cu8": ".cu8",
}
RAW_FORMATS = {suffix: name for name, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
# These name a number's type but not whether I and Q take turns, so they serve only for I or Q.
_PARTS = {f".{name}": name for name in ("f32", "f64", "i32", "i16", "i8", "u16", "u8")}
_PARTS |= {".float32": "f32", ".float64": "f64", ".int16": "i16", ".s16": "i16", ".s8": "i8"}
_TEXT = re.compile(rb"[ -~\t\r]*\n[ -~\t\r\n]{64,}")
_GNU_RADIO_HEADER = 149  # bytes
_RATE_NAMES = ("sample_rate_hz", "sample_rate", "samplerate", "fs")


def read_samples(
    source: PathLike, q: PathLike | None = None, *, raw_format: str | None = None
) -> Recording:
    """Open a recording of baseband samples, for `cancel`.

    Raw, WAV, SigMF and ``.npy`` files are read only as their samples are needed.

    Parameters
    ----------
    source : str or path
        A NumPy, MATLAB, SigMF, WAV, CSV or raw file. ``"capture.mat:rx"`` picks a variable or a
        column, ``"both.sigmf-meta:2"`` or ``":1,3-4"`` picks channels, counted from 1, and
        ``"i.f32+q.f32"`` joins I and Q.
    q : str or path, optional
        The Q samples, if `source` holds only I.
    raw_format : str, optional
        For a raw file whose suffix does not say what it holds: the datatype's name in SigMF, such
        as ``"cf32"``, ``"ci16"`` or ``"ci16_be"``.

    Returns
    -------
    Recording
        The samples, and their rate if the file states it. ``numpy.asarray`` loads them.

    Raises
    ------
    InputError
        If the file is damaged, or does not say what it holds.
    """
    parts = [*parse(source), *([] if q is None else parse(q))]
    datatype = Datatype.named(RAW_FORMATS.get(f".{raw_format}", raw_format)) if raw_format else None
    if len(parts) == 1:
        return _channels(parts[0], _open(parts[0], datatype, False))
    datatype = datatype and replace(datatype, is_complex=False)
    i, *others = records = [_channels(each, _open(each, datatype, True)) for each in parts]
    names = " and ".join(str(each.path) for each in parts)
    if len(others) > 1 or any(each.read(0, min(each.length, 4096)).imag.any() for each in records):
        raise InputError(f"{names} are not I and Q, which are two files of real numbers")
    if (i.n_channels, i.length) != (others[0].n_channels, others[0].length):
        raise InputError(f"I and Q differ in size: {names} hold {i.shape} and {others[0].shape}")
    both, count, zero = stacked(records), i.n_channels, (i.integer_zero or 0) * (1 + 1j)

    def read(start: int, stop: int) -> ComplexArray:
        values = both.read(start, stop).real
        return values[:count] + 1j * values[count:] - zero

    return Recording(read, i.shape, both.sample_rate_hz)


def _open(named: Named, datatype: Datatype | None, is_part: bool) -> Recording:
    path, variable, _ = named
    suffix, stored = path.suffix.lower(), Stored.whole(path)
    if suffix in (".mat", ".npz"):
        return _variable(path, variable)
    if sigmf.NAME.search(path.name):
        return sigmf.read_sigmf(path, variable)
    start = stored.read(0, min(stored.size, 4096))
    if suffix in (".csv", ".tsv", ".txt") or (suffix not in RAW_FORMATS and _TEXT.fullmatch(start)):
        return read_text_samples(path, variable, is_part)
    if variable:
        raise InputError(f"{path} has no variables; after a colon, give its channels' numbers")
    if start.startswith(b"\x93NUMPY") or suffix == ".npy":
        return from_array(_Mapped(path), path.name)
    if is_wav(start):
        return read_wav(path)
    if is_sdriq(start):
        return read_sdriq(path)
    if all(key in start[:_GNU_RADIO_HEADER] for key in (b"rx_rate", b"strt")):
        raise InputError(
            f"{path} has GNU Radio's headers among its samples; record with a File Sink, or with "
            "the File Meta Sink's header detached"
        )
    if name := (is_part and _PARTS.get(suffix)) or RAW_FORMATS.get(suffix):
        datatype = Datatype.named(name)
    if datatype is None:
        if suffix in _PARTS:
            raise InputError(
                f"{path} may hold I and Q in turn (give --format c{_PARTS[suffix]}), real samples "
                f"(--format r{_PARTS[suffix]}), or only I (name it as {path.name}+Q{suffix})"
            )
        raise InputError(
            f"nothing says what kind of samples {path} holds; give --format, such as "
            f"{', '.join(_SUFFIXES)}, or use that as its suffix"
        )
    return _raw(path, datatype)


def _channels(named: Named, record: Recording) -> Recording:
    if named.channels is None:
        return record
    try:
        return picked(record, [port - 1 for port in parse_ports(named.channels, record.n_channels)])
    except InputError:
        raise InputError(
            f"{named.path} has channels 1 to {record.n_channels}, and not {named.channels}"
        ) from None


def _variable(path: Path, name: str | None) -> Recording:
    numeric = {n: v for n, v in read_variables(path).items() if v.dtype.kind in "iufc"}
    long = [each for each, value in numeric.items() if value.size > 1]
    named = [each for each in long if name is None or each.lower() == name.lower()]
    if len(named) != 1:
        held = ", ".join(f"{each} {numeric[each].shape}" for each in long)
        fix = f"; name one, as in {path.name}:{long[0]}" if long else ""
        if pairs := [s.columns for s in find_spellings(dict(enumerate(long))) if "re" in s.parts]:
            fix = f"; name I and Q, as in {'+'.join(f'{path.name}:{long[at]}' for at in pairs[0])}"
        raise InputError(f"{path} has {held or 'no arrays of numbers'}{fix}")
    rates = [
        float(v.item().real)
        for n, v in numeric.items()
        if n.rpartition(".")[2].lower() in _RATE_NAMES and v.size == 1
    ]
    return replace(from_array(numeric[named[0]], named[0]), sample_rate_hz=next(iter(rates), None))


class _Mapped:
    """An array in a ``.npy`` file. A lasting map would keep in memory all that was ever read."""

    def __init__(self, path: Path) -> None:
        mapped = map_npy(path)
        self.shape, self.dtype = mapped.shape, mapped.dtype
        self._path, self._offset, self._is_fortran = (
            path.resolve(),
            mapped.offset,
            np.isfortran(mapped),
        )

    def __getitem__(self, key: Any) -> np.ndarray:
        order: Any = "F" if self._is_fortran else "C"
        return np.array(
            np.memmap(self._path, self.dtype, "r", self._offset, self.shape, order)[key]
        )


def _raw(path: Path, datatype: Datatype) -> Recording:
    stored = Stored.whole(path)
    count, spare = divmod(stored.size, datatype.size)
    if spare or not count:
        raise InputError(f"{path} is cut short, or its samples are not of {datatype.size} bytes")
    record = interleaved(stored, datatype, [(0, count)])
    if datatype.kind == "f":
        # Integers read as floats are spread over all the exponents, with some NaN.
        some = np.hstack([record.read(*span)[0] for span in blocks(0, count, 4096, 2**16)])
        sizes = np.abs(some.view(float))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if sizes.size and not 1e-20 < np.median(sizes) <= sizes.max() < 1e20:
            raise InputError(f"{path} does not hold floats of a likely size; check --format")
    return record
