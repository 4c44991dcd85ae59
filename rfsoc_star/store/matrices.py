"""Bare matrices: MATLAB's ``.mat``, with S as ports × ports × frequencies, and NumPy's ``.npy``."""

from __future__ import annotations

from typing import Any

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike, existing_file, replacing

_NAMES = {"s": ("s", "parameters"), "freq_hz": ("freq_hz", "freq", "frequencies", "f")}


def read_matlab(path: PathLike) -> Coupling:
    from scipy.io import loadmat

    path = existing_file(path)
    try:
        with path.open("rb") as stream:
            variables = {name.lower(): value for name, value in loadmat(stream).items()}
    except Exception as error:  # SciPy raises nearly anything on a damaged file
        raise InputError(
            f"{path} is not a readable .mat file (save it with -v7): {error}"
        ) from None
    found: dict[str, Any] = {}
    for wanted, names in _NAMES.items():
        found[wanted] = next((variables[name] for name in names if name in variables), None)
        if getattr(found[wanted], "dtype", np.dtype(object)).kind not in "iufc":
            raise InputError(f"{path} has no numeric variable named {' or '.join(names)}")
    try:
        return Coupling(
            np.ravel(found["freq_hz"]),
            np.moveaxis(np.atleast_3d(found["s"]), 2, 0),
            z0_ohm=np.transpose(variables.get("z0_ohm", 50.0)),
            plane=str(np.ravel(variables.get("plane", "antenna"))[0]),
        )
    except InputError as error:
        raise InputError(f"{path}: {error} (s is read as ports × ports × frequencies)") from None


def read_npy(path: PathLike) -> np.ndarray:
    """A numeric array. Mapping it first checks its stated size against the file's."""
    try:
        mapped = np.lib.format.open_memmap(existing_file(path), mode="r")
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} is not a whole .npy file of numbers: {error}") from None
    if mapped.dtype.kind not in "iufc" or mapped.size > 4 * MAX_ENTRIES:
        raise InputError(f"{path} must hold at most {4 * MAX_ENTRIES} plain numbers")
    return np.array(mapped)


def write_matlab(path: PathLike, coupling: Coupling) -> None:
    from scipy.io import savemat

    variables = {
        "freq_hz": coupling.freq_hz,
        "s": np.moveaxis(coupling.s, 0, 2),
        "z0_ohm": coupling.z0_ohm.T,
        "plane": coupling.plane,
    }
    with replacing(path) as scratch, scratch.open("wb") as stream:
        savemat(stream, variables, oned_as="column")
