"""Plain, self-describing HDF5 datasets, and safe opening of files from elsewhere."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike, existing_file

_UNITS = {"hz": "Hz", "db": "dB", "dbm": "dBm", "deg": "degree", "m": "m", "s": "s", "ohm": "ohm"}
_COMPRESS_ABOVE = 1024
_MAX_OBJECTS = 100_000


def put(group: h5py.Group, name: str, value: Any, axes: str = "") -> None:
    """Store `value` with its axes named, and the unit that ends its name."""
    data = np.asarray(value)
    if data.dtype.kind == "U":
        data = data.astype(h5py.string_dtype())
    large = data.size > _COMPRESS_ABOVE and data.dtype.kind != "O"
    options = {"compression": "gzip", "compression_opts": 1, "fletcher32": True} if large else {}
    dataset = group.create_dataset(name, data=data, **options)
    for dimension, axis in zip(dataset.dims, axes.split(), strict=True):
        dimension.label = axis
    stem, _, suffix = name.rpartition("_")
    if stem and suffix in _UNITS:
        dataset.attrs["unit"] = _UNITS[suffix]


def get(group: h5py.Group, name: str) -> Any:
    """A dataset's content, text as str, or None if it is absent."""
    if name not in group:
        return None
    dataset = group[name]
    return dataset.asstr()[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]


@contextmanager
def open_untrusted(path: PathLike, expected: str = "a run file") -> Iterator[h5py.File]:
    """Open for reading. Damage, here or while reading, becomes one clear error."""
    path = existing_file(path)
    try:
        with h5py.File(path, "r") as file:
            _refuse_outside_data(file)
            yield file
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        OSError,
        KeyError,
        TypeError,
        ValueError,
        IndexError,
        RuntimeError,
        AttributeError,
    ) as error:
        raise InputError(f"{path} is damaged, cut short or not {expected}: {error}") from None


def _refuse_outside_data(file: h5py.File) -> None:
    """Links and virtual datasets would read other files on the user's machine."""
    groups, seen, entries = [file], 0, 0
    while groups:
        group = groups.pop()
        for name in group:
            seen += 1
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise InputError(f"{name} is a link, which is never followed")
            item = group[name]
            if isinstance(item, h5py.Group):
                groups.append(item)
            elif item.is_virtual or item.external:
                raise InputError(f"{name} keeps its data in another file, which is never followed")
            else:
                entries += item.size
            if seen > _MAX_OBJECTS or entries > 10 * MAX_ENTRIES:
                raise InputError("it holds more than a run file may")
