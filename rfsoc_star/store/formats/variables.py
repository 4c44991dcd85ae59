"""Named arrays in MATLAB's ``.mat``, and NumPy's ``.npy`` and ``.npz``. No pickle is loaded."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike, existing_file, replacing

if TYPE_CHECKING:
    import h5py

Variables = dict[str, np.ndarray]
_MAX_NUMBERS = 4 * MAX_ENTRIES
_OBJECT = np.empty(0, object)


def holds_variables(path: PathLike) -> bool:
    """By its content, because a table named ``.mat`` may be text."""
    path = existing_file(path)
    with path.open("rb") as stream:
        start = stream.read(128)
    if path.suffix.lower() not in (".mat", ".npy", ".npz"):
        return False
    return start.startswith((b"MATLAB", b"\x93NUMPY", b"PK")) or b"\0\0" in start


def read_variables(path: PathLike) -> Variables:
    """Arrays of numbers or text, by name. A struct's fields are named like ``net.Parameters``.

    A MATLAB object, which only MATLAB can open, is an empty array of the type ``object``.
    """
    import h5py

    from rfsoc_star.store.runs.hdf5 import open_untrusted

    path = existing_file(path)
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return {"s": read_npy(path)}
    if suffix == ".mat" and h5py.is_hdf5(path):
        with open_untrusted(path, "a MATLAB file") as file:
            return dict(_hdf5_variables(file, ""))
    try:
        return _load_npz(path) if suffix == ".npz" else _load_matlab(path)
    except InputError:
        raise
    except Exception as error:  # SciPy and zipfile raise nearly anything on a damaged file
        raise InputError(f"{path} is damaged, or not a {suffix} file of numbers: {error}") from None


def write_variables(path: PathLike, variables: dict[str, Any]) -> None:
    """Write ``.npz``, or else ``.mat``, where a vector is a column and its text a cell array."""
    from scipy.io import savemat

    with replacing(path) as scratch, scratch.open("wb") as stream:
        if Path(path).suffix.lower() == ".npz":
            np.savez(stream, **variables)
            return
        cells = {
            name: value.astype(object)
            for name, value in variables.items()
            if isinstance(value, np.ndarray) and value.dtype.kind == "U"
        }
        savemat(stream, variables | cells, oned_as="column")


def read_npy(path: PathLike) -> np.ndarray:
    mapped = map_npy(path)
    _require_few(Path(path), mapped.size)
    return np.array(mapped)


def map_npy(path: PathLike) -> np.memmap:
    """A numeric array. Mapping it first checks its stated size against the file's."""
    try:
        mapped = np.lib.format.open_memmap(existing_file(path), mode="r")
    except InputError:
        raise
    except Exception as error:  # a damaged header can raise nearly anything
        raise InputError(f"{path} is not a whole .npy file of numbers: {error}") from None
    if mapped.dtype.kind not in "iufc":
        raise InputError(f"{path} must hold plain numbers")
    return mapped


def _require_few(path: Path, numbers: float) -> None:
    if numbers > _MAX_NUMBERS:
        raise InputError(f"{path} holds more than {_MAX_NUMBERS} numbers, which is the limit")


def _load_npz(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        _require_few(path, sum(member.file_size for member in archive.infolist()) / 8)
    with np.load(path, allow_pickle=False) as archive:
        return {name: np.asarray(value) for name, value in archive.items()}


def _load_matlab(path: Path) -> Variables:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as stream:
        try:
            listed = whosmat(stream)
        except TypeError:  # SciPy cannot list an object, which has no shape
            listed = []
        _require_few(path, sum(math.prod(shape) for _, shape, _ in listed))
        stream.seek(0)
        loaded = loadmat(stream)
    return dict(_matlab_variables({n: v for n, v in loaded.items() if n[:2] != "__"}, ""))


def _matlab_variables(fields: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if type(value).__name__ == "MatlabOpaque":
            yield prefix + name, _OBJECT
        elif not isinstance(value, np.ndarray):
            continue
        elif value.dtype.names and value.size == 1:
            inner = {field: value.flat[0][field] for field in value.dtype.names}
            yield from _matlab_variables(inner, f"{prefix}{name}.")
        elif value.dtype.kind != "O":
            yield prefix + name, value
        elif all(np.asarray(cell).dtype.kind == "U" for cell in value.flat):
            yield prefix + name, np.array(["".join(np.ravel(cell)) for cell in value.flat])


def _hdf5_variables(group: h5py.Group, prefix: str) -> Iterator[tuple[str, Any]]:
    """``-v7.3``, which reverses the axes and splits complex numbers into two fields."""
    import h5py

    from rfsoc_star.store.runs.hdf5 import member

    for name in group:
        item = member(group, name)
        if name.startswith("#") or item.attrs.get("MATLAB_empty"):
            continue
        if "MATLAB_object_decode" in item.attrs:
            yield prefix + name, _OBJECT
        elif isinstance(item, h5py.Group):
            yield from _hdf5_variables(item, f"{prefix}{name}.")
        elif item.dtype.kind != "O":
            value = np.transpose(item[()])
            if item.attrs.get("MATLAB_class") in (b"char", "char"):
                value = np.array(["".join(map(chr, row)) for row in np.atleast_2d(value)])
            yield prefix + name, value["real"] + 1j * value["imag"] if value.dtype.names else value
