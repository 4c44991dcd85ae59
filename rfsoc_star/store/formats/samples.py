"""Baseband samples: NumPy, MATLAB, SigMF, CSV and raw I/Q files."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike, existing_file, replacing
from rfsoc_star.store.formats.names import output_format
from rfsoc_star.store.formats.table import read_rows
from rfsoc_star.store.formats.variables import read_npy, read_variables

# Each raw format by its SigMF name: the type of I and of Q, and the suffixes that mean it.
_RAW = {
    "cf32": ("<f4", (".cf32", ".fc32", ".cfile", ".c64", ".complex64")),
    "cf64": ("<f8", (".cf64", ".fc64")),
    "ci16": ("<i2", (".ci16", ".sc16", ".cs16", ".int16")),
    "ci8": ("i1", (".ci8", ".sc8", ".cs8")),
    "cu8": ("u1", (".cu8",)),
}
_RAW_BY_SUFFIX = {suffix: name for name, (_, suffixes) in _RAW.items() for suffix in suffixes}
_SIGMF = re.compile(r"\.sigmf(-meta|-data|\.gz|\.xz|\.zip)?$", re.IGNORECASE)
_VARIABLE = re.compile(r"(.+\.(?:mat|npz)):([\w.]+)", re.IGNORECASE)
_RATE_NAMES = ("sample_rate_hz", "sample_rate", "samplerate", "fs")
_MAX_SAMPLES = 4 * MAX_ENTRIES


@dataclass(frozen=True, eq=False)
class Recording:
    """The numbers in a file, in its own shape, and its sample rate if it states one."""

    values: np.ndarray
    sample_rate_hz: float | None = None


def read_samples(source: PathLike, raw_format: str | None = None) -> Recording:
    """Read a file, or one variable of a file as ``capture.mat:name``.

    `raw_format` is for raw files whose suffix does not name one, such as ``.bin``.
    """
    match = _VARIABLE.fullmatch(str(source))
    path = existing_file(match[1] if match else source)
    suffix = path.suffix.lower()
    if suffix in (".mat", ".npz"):
        return _variable(path, match[2] if match else None)
    if _SIGMF.search(path.name):
        return _sigmf(path)
    if suffix in (".csv", ".txt"):
        rows = read_rows(path, ("i", "q"))
        return Recording(np.array([complex(row.number("i"), row.number("q")) for row in rows]))
    with path.open("rb") as stream:
        if stream.read(6) == b"\x93NUMPY" or suffix == ".npy":
            return Recording(read_npy(path))
    if (raw_format := _RAW_BY_SUFFIX.get(suffix, raw_format)) not in _RAW:
        raise InputError(
            f"nothing says what kind of samples {path} holds; give --format, one of "
            f"{', '.join(_RAW)}, or use that as its suffix"
        )
    return Recording(_raw(path, raw_format))


def write_samples(path: PathLike, values: np.ndarray) -> None:
    """As ``.mat``, as raw floats if the suffix names such a format, and otherwise as ``.npy``."""
    from scipy.io import savemat

    suffix = output_format(path, "samples")
    raw_format = _RAW_BY_SUFFIX.get(suffix)
    if raw_format and values.size != max(values.shape):
        raise InputError(f"cannot write {path}: a raw file holds one channel; use .npy or .mat")
    with replacing(path) as scratch, scratch.open("wb") as stream:
        if raw_format:
            stream.write(values.astype("<c8" if raw_format == "cf32" else "<c16").tobytes())
        elif suffix == ".mat":
            savemat(stream, {"residual": values}, oned_as="column")
        else:
            np.save(stream, values)


def _variable(path: Path, name: str | None) -> Recording:
    numeric = {n: v for n, v in read_variables(path).items() if v.dtype.kind in "iufc"}
    long = [each for each, value in numeric.items() if value.size > 1]
    named = [each for each in long if name is None or each.lower() == name.lower()]
    if len(named) != 1:
        held = ", ".join(f"{each} {numeric[each].shape}" for each in long)
        fix = f"; name one, as in {path.name}:{long[0]}" if long else ""
        raise InputError(f"{path} has {held or 'no arrays of numbers'}{fix}")
    rates = [
        v.item().real
        for n, v in numeric.items()
        if n.rpartition(".")[2].lower() in _RATE_NAMES and v.size == 1
    ]
    return Recording(numeric[named[0]], float(rates[0]) if rates else None)


def _sigmf(path: Path) -> Recording:
    import sigmf  # type: ignore[import-untyped]

    try:
        recording = sigmf.sigmffile.fromfile(str(path))
        _require_few(path, recording.sample_count * recording.get_num_channels())
        rate = recording.get_global_field("core:sample_rate")
        return Recording(recording.read_samples().T, float(rate) if rate else None)
    except InputError:
        raise
    except Exception as error:  # the library passes on whatever JSON, tar and NumPy raise
        raise InputError(f"{path} is not a whole SigMF recording: {error}") from None


def _raw(path: Path, name: str) -> np.ndarray:
    part = np.dtype(_RAW[name][0])
    count, spare = divmod(path.stat().st_size, 2 * part.itemsize)
    if spare or not count:
        raise InputError(
            f"{path} is cut short, or not {name}, of {2 * part.itemsize} bytes a sample"
        )
    _require_few(path, count)
    numbers = np.fromfile(path, part)
    if part.kind == "f":
        # Integers read as floats are spread over all the exponents, with some NaN.
        sizes = np.abs(numbers[numbers != 0]) if np.isfinite(numbers).all() else np.array([np.inf])
        if sizes.size and not 1e-20 < np.median(sizes) <= sizes.max() < 1e20:
            raise InputError(
                f"{path} does not hold {name} samples of a likely size; check --format"
            )
        return numbers.astype(float).view(complex)
    full_scale = 2.0 ** (8 * part.itemsize - 1)
    return ((numbers - (full_scale - 0.5) * (part.kind == "u")) / full_scale).view(complex)


def _require_few(path: Path, count: int) -> None:
    if count > _MAX_SAMPLES:
        raise InputError(f"{path} holds {count} samples; the limit is {_MAX_SAMPLES}")
