"""Embedded patterns, from CSV or from a solver's far fields."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.geometry import direction, wavenumber
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike
from rfsoc_star.store.formats.far_field_ports import holds_far_fields, read_ports
from rfsoc_star.store.formats.table import read_rows
from rfsoc_star.units import format_direction, require_number

# As weights of the x and y components in Ludwig's third definition.
_LUDWIG = {
    "x": (1, 0),
    "y": (0, 1),
    "rhcp": (1, 1j),
    "lhcp": (1, -1j),
    "+45": (1, 1),
    "-45": (1, -1),
}
POLARISATIONS = (*_LUDWIG, "theta", "phi")
_CLEARLY_STRONGEST = 0.7  # of the power


def read_patterns(
    path: PathLike, *, polarisation: str | None = None, freq_hz: float | None = None
) -> EmbeddedPatterns:
    """Read each port's embedded pattern. Every port needs the same directions.

    Parameters
    ----------
    path : str or path-like
        A table of ``port,theta_deg,phi_deg,re,im``; a folder with one HFSS ``.ffd``, FEKO ``.ffe``
        or CST ``.ffs`` or text file for each port, in the order of the numbers in their names;
        HFSS's index of such a folder; or one ``.ffe`` file with a block for each port.
    polarisation : str, optional
        ``"x"``, ``"y"``, ``"+45"`` or ``"-45"`` (by Ludwig's third definition), ``"rhcp"``,
        ``"lhcp"``, ``"theta"`` or ``"phi"``. By default, whichever holds the most power on the +z
        side. A table has only one component.
    freq_hz : float, optional
        Which of a solver's frequencies to read, in hertz. The files must have one within 0.1%.

    Returns
    -------
    EmbeddedPatterns
        That component of every port's field.

    Raises
    ------
    InputError
        If a file is damaged, or a port, a direction or the frequency is missing.
    """
    path = Path(path)
    if not holds_far_fields(path):
        if polarisation is not None:
            raise InputError(f"{path} holds one component, so there is no polarisation to choose")
        return _read_csv(path)
    if polarisation is not None and polarisation.lower() not in POLARISATIONS:
        raise InputError(f"the polarisation must be one of {', '.join(POLARISATIONS)}")
    if freq_hz is not None:
        require_number("the frequency (Hz)", freq_hz, 1)
    ports = read_ports(path, freq_hz)
    theta_deg, phi_deg = ports[0].angles_deg.T
    directions, vectors = direction(theta_deg, phi_deg), []
    for port in ports:
        if not (at_hz := port.freq_hz or freq_hz) and port.origin_m.any():
            raise InputError(f"{path} states no frequency, so give --freq (freq_hz=)")
        to_origin = np.exp(1j * wavenumber(at_hz or 0) * directions @ port.origin_m)
        vectors.append(port.volts * to_origin[:, None])
    fields = np.stack(vectors, axis=1)
    name = polarisation.lower() if polarisation else _strongest(path, fields, directions, phi_deg)
    return EmbeddedPatterns(theta_deg, phi_deg, _component(fields, phi_deg, name))


def _component(fields: ComplexArray, phi_deg: FloatArray, name: str) -> ComplexArray:
    """From E_θ and E_φ in the last axis of (directions, ports, 2)."""
    e_theta, e_phi = fields[..., 0], fields[..., 1]
    if name not in _LUDWIG:
        return e_theta if name == "theta" else e_phi
    cos, sin = np.cos(np.radians(phi_deg))[:, None], np.sin(np.radians(phi_deg))[:, None]
    x, y = np.array(_LUDWIG[name]) / np.linalg.norm(_LUDWIG[name])
    return x * (cos * e_theta - sin * e_phi) + y * (sin * e_theta + cos * e_phi)


def _strongest(
    path: Path, fields: ComplexArray, directions: FloatArray, phi_deg: FloatArray
) -> str:
    # Ludwig's components are singular toward −z, so the back counts only if it is all there is.
    weight = np.where(directions[:, 2] > -1e-9, 1, 1e-9)
    if not (total := weight @ (np.abs(fields) ** 2).sum(axis=(1, 2))):
        raise InputError(f"the far fields in {path} are all zero")
    shares = {
        name: weight @ (np.abs(_component(fields, phi_deg, name)) ** 2).sum(axis=1) / total
        for name in POLARISATIONS
    }
    # Of those that tie, the first has no jump at θ = 0.
    name = next(name for name, share in shares.items() if share > max(shares.values()) - 1e-3)
    if shares[name] < _CLEARLY_STRONGEST:
        warnings.warn(
            f"using the polarisation {name} of {path}, which holds only {shares[name]:.0%} of the "
            f"power; choose one of {', '.join(POLARISATIONS)}",
            stacklevel=3,
        )
    return name


def _read_csv(path: Path) -> EmbeddedPatterns:
    found: dict[tuple[int, float, float], complex] = {}
    for row in read_rows(path, ("port", "theta_deg", "phi_deg", "re", "im")):
        key = row.port(), row.number("theta_deg"), row.number("phi_deg")
        row.put(found, key, row.phasor(), "this port and direction")
    keys = np.array(list(found))
    angles, at = np.unique(keys[:, 1:], axis=0, return_inverse=True)
    if len(angles) * keys[:, 0].max() > MAX_ENTRIES:
        raise InputError(f"{path} describes more than {MAX_ENTRIES} samples")
    fields = np.full((len(angles), int(keys[:, 0].max())), np.nan, complex)
    fields[at.ravel(), keys[:, 0].astype(int) - 1] = list(found.values())
    if np.isnan(fields).any():
        row, port = np.argwhere(np.isnan(fields))[0]
        raise InputError(f"{path} lacks port {port + 1} at {format_direction(*angles[row, :2])}")
    return EmbeddedPatterns(angles[:, 0], angles[:, 1], fields)
