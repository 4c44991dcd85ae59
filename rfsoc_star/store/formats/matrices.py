"""Bare matrices: MATLAB's ``.mat``, and NumPy's ``.npy`` and ``.npz``. No pickle is loaded."""

from __future__ import annotations

import math
import warnings
import zipfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import (
    MAX_ENTRIES,
    PathLike,
    existing_file,
    replacing,
    require_hertz,
    require_within_limits,
)
from rfsoc_star.store.runs.hdf5 import open_untrusted

MATRIX_SUFFIXES = (".mat", ".npy", ".npz")
_HERTZ = dict.fromkeys(("freq_hz", "freq", "freqs", "frequency", "frequencies", "f"), 1.0) | {
    f"{name}_{unit}": scale
    for name in ("freq", "f")
    for unit, scale in (("mhz", 1e6), ("ghz", 1e9))
}
_MAX_NUMBERS = 4 * MAX_ENTRIES

Variables = dict[str, Any]


def read_matrix(path: PathLike, freq_hz: ArrayLike | None = None) -> Coupling:
    """`freq_hz` is for a file that has no frequencies of its own."""
    path = existing_file(path)
    is_matlab = path.suffix.lower() == ".mat"
    variables = {name.lower(): value for name, value in _load(path).items()}
    numeric = {name: value for name, value in variables.items() if value.dtype.kind in "iufc"}
    s = _the_matrix(path, numeric)
    if name := next((name for name in _HERTZ if name in numeric), None):
        freq_hz = require_hertz(path, np.ravel(numeric[name].real) * _HERTZ[name])
    points = np.ravel([] if freq_hz is None else freq_hz)
    if len(points) not in (s.shape[::2] if s.ndim == 3 else (1,)):
        held = f"{len(points) or 'no'} frequencies"
        fix = "save one freq_hz for each matrix with it, in .npz or .mat"
        fix = "give --freq (freq_hz=)" if s.ndim == 2 and not len(points) else fix
        raise InputError(f"{path} has a matrix of shape {s.shape} and {held}; {fix}")
    # Either order is read. For a cube, each format's own habit decides.
    if s.ndim == 3 and s.shape[0] == s.shape[1] and (is_matlab or s.shape[1] != s.shape[2]):
        s = np.moveaxis(s, 2, 0)
    require_within_limits(path, len(points), s.shape[-1])
    if np.isrealobj(s) and (np.abs(s) > 1).any():
        raise InputError(f"{path} holds real numbers beyond ±1 (dB?); S must be complex and linear")
    if zeros := int((s == 0).sum()):
        warnings.warn(
            f"{path} has {zeros} entries of exactly 0; if they were not measured, make them NaN",
            stacklevel=2,
        )
    ohms = next((numeric[name] for name in ("z0_ohm", "z0", "impedance") if name in numeric), 50.0)
    try:
        return Coupling(
            points,
            s,
            z0_ohm=np.transpose(ohms) if is_matlab and np.shape(ohms) != (1, s.shape[-1]) else ohms,
            plane=str(np.ravel(variables.get("plane", "antenna"))[0]),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_npy(path: PathLike) -> np.ndarray:
    """A numeric array. Mapping it first checks its stated size against the file's."""
    try:
        mapped = np.lib.format.open_memmap(existing_file(path), mode="r")
    except InputError:
        raise
    except Exception as error:  # a damaged header can raise nearly anything
        raise InputError(f"{path} is not a whole .npy file of numbers: {error}") from None
    if mapped.dtype.kind not in "iufc" or mapped.size > _MAX_NUMBERS:
        raise InputError(f"{path} must hold at most {_MAX_NUMBERS} plain numbers")
    return np.array(mapped)


def write_matrix(path: PathLike, coupling: Coupling) -> None:
    """``.mat`` has the frequencies on the last axis, and ``.npz`` on the first."""
    from scipy.io import savemat

    variables: Variables = {
        name: getattr(coupling, name) for name in ("freq_hz", "s", "z0_ohm", "plane")
    }
    with replacing(path) as scratch, scratch.open("wb") as stream:
        if Path(path).suffix.lower() == ".npz":
            np.savez(stream, **variables)
        else:
            variables |= {"s": np.moveaxis(coupling.s, 0, 2), "z0_ohm": coupling.z0_ohm.T}
            savemat(stream, variables, oned_as="column")


def _the_matrix(path: Path, numeric: Variables) -> np.ndarray:
    """By its usual name, or else the only array that is square."""
    square = {
        name: value
        for name, value in numeric.items()
        if value.ndim in (2, 3) and value.shape[1] in value.shape[::2] and value.size
    }
    names = [name for name in square if name in ("s", "parameters")]
    names = names or [n for n, value in square.items() if value.size > 1 and n not in ("y", "z")]
    if len(names) != 1:
        held = ", ".join(f"{name} {value.shape}" for name, value in numeric.items())
        raise InputError(f"{path} needs one square matrix, named s; it has {held or 'no numbers'}")
    return square[names[0]]


def _load(path: Path) -> Variables:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return {"s": read_npy(path)}
    if suffix == ".mat" and h5py.is_hdf5(path):
        return _load_matlab_hdf5(path)
    try:
        return _load_npz(path) if suffix == ".npz" else _load_matlab(path)
    except InputError:
        raise
    except Exception as error:  # SciPy and zipfile raise nearly anything on a damaged file
        raise InputError(f"{path} is damaged, or not a {suffix} file of numbers: {error}") from None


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
        _require_few(path, sum(math.prod(shape) for _, shape, _ in whosmat(stream)))
        stream.seek(0)
        loaded = {n: v for n, v in loadmat(stream).items() if isinstance(v, np.ndarray)}
    structs = [value for value in loaded.values() if value.dtype.names and value.size == 1]
    fields = {name: np.asarray(each.flat[0][name]) for each in structs for name in each.dtype.names}
    return fields | loaded


def _load_matlab_hdf5(path: Path) -> Variables:
    """``-v7.3``, which reverses the axes and splits complex numbers into two fields."""
    variables = {}
    with open_untrusted(path) as file:
        for name, item in file.items():
            if isinstance(item, h5py.Dataset):
                value = np.transpose(item[()])
                if item.attrs.get("MATLAB_class") == b"char":
                    value = np.array("".join(map(chr, value.ravel())))
                variables[name] = value["real"] + 1j * value["imag"] if value.dtype.names else value
    return variables
