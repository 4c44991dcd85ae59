"""Coupling as bare matrices, in MATLAB's and NumPy's files."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, require_hertz, require_within_limits
from rfsoc_star.store.formats.notation import UNITS
from rfsoc_star.store.formats.sweep import NOT_FREQUENCY, swept_coupling
from rfsoc_star.store.formats.variables import Variables, read_variables, write_variables
from rfsoc_star.store.formats.variables import read_npy as read_npy

MATRIX_SUFFIXES = (".mat", ".npy", ".npz")
_MATRIX = "(_?(mat|matrix|par|params?|parameters|mn|ij|full|array|ant|mutual|ohms?))?"
_NAMES = {
    "s": f"s{_MATRIX}|parameters",
    "z": f"z{_MATRIX}|(mutual_?)?impedances?{_MATRIX}",
    "y": f"y{_MATRIX}|(mutual_?)?admittances?{_MATRIX}",
}
_FREQUENCY = "(f|freqs?|frequency|frequencies)(_?(?P<unit>[kmg]?hz))?"
_REFERENCE = "z_?0(_ohms?)?|z_?ref|impedance"
_ANTENNA_OHMS = (5.0, 5000.0)


def read_matrix(path: Path, freq_hz: ArrayLike | None = None) -> Coupling:
    """`freq_hz` is for a file that has no frequencies of its own."""
    # MATLAB code often has both S and s. The larger is the data.
    by_size = sorted(read_variables(path).items(), key=lambda item: item[1].size)
    variables = {name.lower(): value for name, value in by_size}
    numeric = {name: value for name, value in variables.items() if value.dtype.kind in "iufc"}
    name, parameter = _the_matrix(path, numeric, any(v.dtype == object for v in variables.values()))
    matrix = numeric.pop(name)
    if found := _find(numeric, _FREQUENCY, name):
        scale = UNITS["hz"][found[0]["unit"] or "hz"]
        freq_hz = require_hertz(path, np.ravel(found[1].real).astype(float) * scale)
    is_matlab = path.suffix.lower() == ".mat"
    # Either order is read. For a cube, each format's own habit decides.
    rows, columns, *pages = matrix.shape
    if pages and rows == columns and (is_matlab or columns != pages[0]):
        matrix = np.moveaxis(matrix, 2, 0)
    fields: dict[str, Any] = {
        name: str(variables[name].flat[0])
        for name in ("plane", "waves")
        if name in variables and variables[name].size
    }
    if found := _find(numeric, _REFERENCE, name):
        turn = is_matlab and found[1].shape != (1, matrix.shape[-1])
        fields["z0_ohm"] = np.transpose(found[1]) if turn else found[1]
    coupling = coupling_of_matrix(path, matrix, freq_hz, **fields)
    if parameter != "s":
        return _scattering(path, name, parameter, coupling)
    warn_if_impedances(path, coupling)
    return coupling


def warn_if_impedances(path: Path, coupling: Coupling) -> None:
    """Only a warning, because scaled S-parameters can look the same."""
    if _is_like_impedance(coupling.s):
        warnings.warn(
            f"{path} is read as S-parameters, but looks like impedances in ohms; "
            "if so, save it in a .mat or .npz under the name Z",
            stacklevel=2,
        )


def coupling_of_matrix(
    path: Path, matrix: np.ndarray, freq_hz: ArrayLike | None, **fields: Any
) -> Coupling:
    """One matrix, or a stack with the frequencies first, that was saved apart from them."""
    points = np.ravel([] if freq_hz is None else freq_hz).astype(float)
    stack = matrix.reshape(-1, *matrix.shape[-2:])
    if len(points) != len(stack):
        fix = "save one freq_hz for each matrix with it, in .npz or .mat"
        if len(stack) == 1 and not len(points):
            fix = "give --freq (freq_hz=)"
        elif len(points) == 1:
            fix += f" ({NOT_FREQUENCY})"
        held = f"{len(points) or 'no'} frequencies"
        raise InputError(f"{path} has a matrix of shape {matrix.shape} and {held}; {fix}")
    require_within_limits(path, len(points), stack.shape[-1])
    if np.isrealobj(stack) and (np.abs(stack) > 1).any():
        raise InputError(
            f"{path} holds real numbers beyond ±1, like magnitudes or dB with no phase; "
            "S must be complex and linear"
        )
    return swept_coupling(path, points, stack.astype(complex), **fields)


def write_matrix(path: PathLike, coupling: Coupling) -> None:
    """``.mat`` has the frequencies on the last axis, and ``.npz`` on the first."""
    variables = {name: getattr(coupling, name) for name in ("freq_hz", "s", "z0_ohm", "plane")}
    if np.imag(coupling.z0_ohm).any():
        variables["waves"] = coupling.waves
    if Path(path).suffix.lower() == ".mat":
        variables |= {"s": np.moveaxis(coupling.s, 0, 2), "z0_ohm": coupling.z0_ohm.T}
    write_variables(path, variables)


def _find(numeric: Variables, pattern: str, beside: str) -> tuple[re.Match[str], np.ndarray] | None:
    """The variable so named, in the same struct as `beside` if possible, and fully named."""
    struct = beside.rpartition(".")[0]
    for name in sorted(numeric, key=lambda n: (n.rpartition(".")[0] != struct, -len(n))):
        if match := re.fullmatch(pattern, name.rpartition(".")[2]):
            return match, numeric[name]
    return None


def _the_matrix(path: Path, numeric: Variables, has_object: bool) -> tuple[str, str]:
    """Its name, and whether it is S, Z or Y. With no usual name, it is the only square array."""
    named: dict[str | None, list[str]] = {"s": [], None: [], "z": [], "y": []}
    for name, value in numeric.items():
        if value.ndim in (2, 3) and value.shape[1] in value.shape[::2] and value.size:
            leaf = name.rpartition(".")[2]
            kind = next((k for k, pattern in _NAMES.items() if re.fullmatch(pattern, leaf)), None)
            if value.size > 1 or kind == "s":
                named[kind].append(name)
    named["s"] = ["s"] if "s" in named["s"] else named["s"]
    kind = next((kind for kind, names in named.items() if names), None)
    if has_object and not named[kind]:
        raise InputError(
            f"{path} holds a MATLAB object, which only MATLAB can open; save its fields instead: "
            "s = obj.Parameters; freq_hz = obj.Frequencies; z0_ohm = obj.Impedance"
        )
    if len(named[kind]) != 1:
        held = ", ".join(f"{name} {value.shape}" for name, value in numeric.items())
        raise InputError(f"{path} needs one square matrix, named s; it has {held or 'no numbers'}")
    if kind in ("z", "y") and named[kind][0] not in ("z", "y") and _is_raw(numeric[named[kind][0]]):
        return named[kind][0], "s"
    return named[kind][0], kind or "s"


def _is_raw(matrix: np.ndarray) -> bool:
    """A radio's readings may have any name, but unlike Z and Y they are not symmetric."""
    turned = (np.swapaxes(matrix, axis, axis + 1) for axis in range(matrix.ndim - 1))
    return not any(each.shape == matrix.shape and _is_near(each, matrix) for each in turned)


def _is_near(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(
        np.linalg.norm(np.nan_to_num(first - second)) < 0.05 * np.linalg.norm(np.nan_to_num(first))
    )


def _is_like_impedance(z: np.ndarray) -> bool:
    """Reciprocal and passive, with self-impedances of an antenna's size."""
    own = np.diagonal(z, axis1=1, axis2=2)
    if not (np.isfinite(z).all() and _ANTENNA_OHMS[0] < np.median(np.abs(own)) < _ANTENNA_OHMS[1]):
        return False
    return _is_near(z, z.transpose(0, 2, 1)) and bool(
        np.linalg.eigvalsh(z.real).min() > -0.02 * np.abs(own).max()
    )


def _scattering(path: Path, name: str, parameter: str, read: Coupling) -> Coupling:
    import skrf

    z = read.s
    if parameter == "y" and np.isfinite(z).all():
        z = np.linalg.pinv(z)
    if not _is_like_impedance(z):
        meant = "impedances in ohms" if parameter == "z" else "admittances in siemens"
        raise InputError(
            f"{path} needs one square matrix, named s; {name} is named like {meant}, "
            "but its values are not those of a passive array"
        )
    s = skrf.network.z2s(z, np.array(read.z0_ohm))
    return Coupling(read.freq_hz, s, z0_ohm=read.z0_ohm, waves="power")
