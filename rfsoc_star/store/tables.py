"""The CSV files users bring and take: positions, weights, state tables and coupling."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.design import Codebook, StarDesign, nearest_beam
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.weights import ROLES, Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike, require_within_limits
from rfsoc_star.store.table import Row, read_rows, write_rows
from rfsoc_star.units import format_ports

_METRES = {"_m": 1.0, "_mm": 1e-3, "_cm": 1e-2, "": 1.0}
_PORT_NAMES = ("port", "element", "antenna", "channel", "index", "id", "no", "n")
_WEIGHTS = ("port", "role", "re", "im", "phase_code", "atten_code")
_PAIRS = ("freq_hz", "rx_port", "tx_port", "re", "im")
_MAX_CODE = 2**17


def read_positions(path: PathLike) -> Geometry:
    """Read ``port,x_m,y_m,z_m``. z is optional, and ``_mm`` or ``_cm`` may replace ``_m``.

    A table of coordinates alone is in the order of the ports.
    """
    names = [axis + unit for axis in "xyz" for unit in _METRES]
    rows = read_rows(path, ["port", "x_m", "y_m"], optional=["z_m"], also=names)
    if not rows[0].has_header and _are_bare_coordinates(rows):
        rows = read_rows(path, ["x_m", "y_m"], optional=["z_m"])
    present = set(rows[0].cells)
    if odd := [name for name in present - set(names) if re.fullmatch("[xyz]_.*", name)]:
        raise InputError(f"{path} has the column {odd[0]}; give lengths in _m, _cm or _mm")
    columns = {name[0]: name for name in names if name in present}
    if sum(name in present for name in names) > len(columns):
        raise InputError(f"{path} gives an axis in two units; keep one")
    numbering = next((name for name in _PORT_NAMES if name in present), None)
    if "x" not in columns or "y" not in columns or (not numbering and present - set(names)):
        raise InputError(f"{path} needs the columns port,x_m,y_m (or x_mm,y_mm), and may have z")
    if "z" in columns and not any(row.text(columns["z"]) for row in rows):
        del columns["z"]
    found: dict[int, list[float]] = {}
    for place, row in enumerate(rows, 1):
        position = [row.number(name) * _METRES[name[1:]] for name in columns.values()]
        port = row.port(numbering) if numbering else place
        row.put(found, port, position, f"port {port}")
    if missing := sorted(set(range(1, max(found) + 1)) - set(found)):
        raise InputError(f"{path} has no position for port {format_ports(missing)}")
    return Geometry(np.array([found[port] for port in sorted(found)]))


def _are_bare_coordinates(rows: list[Row]) -> bool:
    """With no header, a first column that counts is taken to be the ports."""
    if any(row.text("z_m") for row in rows):
        return False
    first = [row.number("port") for row in rows]
    counts = any(first) and all(value >= 0 and not value % 1 for value in first)
    numbered = sorted(first) == list(range(1, len(rows) + 1))
    return not (numbered or (counts and any(row.text("y_m") for row in rows)))


def write_positions(path: PathLike, geometry: Geometry) -> None:
    """Write ``port,x_m,y_m,z_m``."""
    rows = [(port, *position) for port, position in enumerate(geometry.positions_m, 1)]
    write_rows(path, ("port", "x_m", "y_m", "z_m"), rows)


def read_layout(path: PathLike) -> dict[str, tuple[int, ...]]:
    """Read ``port,role``, as the ports of ``"tx"`` and of ``"rx"``. The rest are off."""
    found: dict[int, str] = {}
    for row in read_rows(path, ("port", "role"), numbers=1):
        if (role := row.text("role").lower()) not in (*ROLES, "off"):
            raise row.error(f"the role is {row.text('role')[:40]!r}; write tx, rx or off")
        row.put(found, row.port(), role, f"port {row.port()}")
    ports = {role: tuple(port for port in sorted(found) if found[port] == role) for role in ROLES}
    if not all(ports.values()):
        raise InputError(f"{path} needs at least one tx port and one rx port")
    return ports


def write_layout(path: PathLike, roles: Iterable[str]) -> None:
    """Write ``port,role``."""
    write_rows(path, ("port", "role"), enumerate(roles, 1))


def read_weights(path: PathLike, role: str = "tx") -> Weights:
    """Read one role's rows of ``port,role,re,im,phase_code,atten_code``."""
    if is_codebook(path):
        raise InputError(f"{path} is a codebook; choose a beam by its angle")
    return _weights_of(_weight_rows(path), role, path)


def read_beam(path: PathLike, theta_deg: float, phi_deg: float) -> Weights:
    """Read one beam's transmit weights from a codebook's CSV."""
    rows = read_rows(path, ("theta_deg", "phi_deg", *_WEIGHTS))
    beams = [(row.number("theta_deg"), row.number("phi_deg")) for row in rows]
    wanted = beams[nearest_beam(beams, theta_deg, phi_deg)]
    return _weights_of(
        [r for r, beam in zip(rows, beams, strict=True) if beam == wanted], "tx", path
    )


def is_codebook(path: PathLike) -> bool:
    return "theta_deg" in _weight_rows(path)[0].cells


def _weight_rows(path: PathLike) -> list[Row]:
    return read_rows(path, _WEIGHTS[:4], optional=_WEIGHTS[4:])


def _weights_of(rows: list[Row], role: str, path: PathLike) -> Weights:
    found: dict[int, Row] = {}
    for row in rows:
        if row.text("role").lower() not in ROLES:
            raise row.error(f"the role is {row.text('role')[:40]!r}; write tx or rx")
        if row.text("role").lower() == role:
            row.put(found, row.port(), row, f"{role} port {row.port()}")
    if not found:
        raise InputError(f"{path} has no {role} weights")
    rows = [found[port] for port in sorted(found)]
    phase = atten = None
    if any(row.text(column) for row in rows for column in _WEIGHTS[4:]):
        phase, atten = (np.array([r.whole(c, 0, _MAX_CODE) for r in rows]) for c in _WEIGHTS[4:])
    values = np.array([row.phasor() for row in rows])
    return Weights(tuple(sorted(found)), values, role=role, phase_codes=phase, atten_codes=atten)


def write_weights(path: PathLike, *apertures: Weights) -> None:
    """Write transmit weights, receive weights or both to one CSV."""
    write_rows(path, _WEIGHTS, _weight_cells(apertures))


def write_codebook(path: PathLike, codebook: Codebook) -> None:
    """The weights' columns, after each beam's ``theta_deg`` and ``phi_deg``."""
    rows = [
        (design.spec.theta_deg, design.spec.phi_deg, *cells)
        for design in codebook
        for cells in _weight_cells([design.tx, design.rx])
    ]
    write_rows(path, ("theta_deg", "phi_deg", *_WEIGHTS), rows)


def write_tradeoff(path: PathLike, designs: Iterable[StarDesign]) -> None:
    figures = ("gain_loss_db", "suppression_db", "with_error_db", "bound_db", "sidelobe_db")
    rows = [(d.spec.max_gain_loss_db, *(getattr(d, name) for name in figures)) for d in designs]
    write_rows(path, ("max_gain_loss_db", *figures), rows)


def _weight_cells(apertures: Iterable[Weights]) -> Iterator[tuple[Any, ...]]:
    for weights in apertures:
        for index, (port, value) in enumerate(zip(weights.ports, weights.values, strict=True)):
            codes = [
                None if c is None else c[index] for c in (weights.phase_codes, weights.atten_codes)
            ]
            yield port, weights.role, value.real, value.imag, *codes


def read_states(path: PathLike) -> StateTable:
    """Read ``port,phase_code,atten_code,re,im``. States left out are never used.

    If a port has only a phase sweep at attenuator code 0 and an attenuator sweep at phase
    code 0, its other states are their products.
    """
    found: dict[tuple[int, int, int], complex] = {}
    for row in read_rows(path, ("port", "phase_code", "atten_code", "re", "im")):
        key = (
            row.port(),
            row.whole("phase_code", 0, 2**16 - 1),
            row.whole("atten_code", 0, _MAX_CODE),
        )
        row.put(found, key, row.phasor(), "this state")
    keys = np.array(list(found))
    ports, element = np.unique(keys[:, 0], return_inverse=True)
    shape = (len(ports), *(keys[:, 1:].max(axis=0) + 1).tolist())
    if np.prod(shape, dtype=float) > MAX_ENTRIES:
        raise InputError(f"{path} describes more than {MAX_ENTRIES} states")
    weights = np.full(shape, np.nan, complex)
    weights[element, keys[:, 1], keys[:, 2]] = list(found.values())
    for table in weights:
        if np.isnan(table[1:, 1:]).all() and abs(table[0, 0]) > 0:
            table[1:, 1:] = np.outer(table[1:, 0], table[0, 1:]) / table[0, 0]
    return StateTable(tuple(ports.tolist()), weights)


def read_pairs(path: PathLike) -> Coupling:
    """Read ``freq_hz,rx_port,tx_port,re,im[,z0_ohm]``. Pairs left out are masked."""
    found: dict[tuple[float, int, int], complex] = {}
    ohms: dict[int, float] = {}
    for row in read_rows(path, _PAIRS, optional=["z0_ohm"]):
        key = row.number("freq_hz"), row.port("rx_port"), row.port("tx_port")
        row.put(
            found, key, row.phasor() if row.text("re") or row.text("im") else np.nan, "this pair"
        )
        if row.text("z0_ohm"):
            ohms[key[1]] = row.number("z0_ohm")
    keys = np.array(list(found))
    freq_hz, point = np.unique(keys[:, 0], return_inverse=True)
    rx, tx = keys[:, 1:].astype(int).T - 1
    n_ports = int(keys[:, 1:].max())
    require_within_limits(path, len(freq_hz), n_ports)
    s = np.full((len(freq_hz), n_ports, n_ports), np.nan, complex)
    s[point, rx, tx] = list(found.values())
    return Coupling(freq_hz, s, z0_ohm=[ohms.get(port, 50.0) for port in range(1, n_ports + 1)])


def write_pairs(path: PathLike, coupling: Coupling) -> None:
    """One row for each pair, with empty cells where it was not measured."""
    z0_ohm = port_impedances(coupling, path)
    rows = (
        (coupling.freq_hz[f], rx + 1, tx + 1, s.real, s.imag + 0 * s.real, z0_ohm[rx])
        for (f, rx, tx), s in np.ndenumerate(coupling.s)
    )
    write_rows(path, (*_PAIRS, "z0_ohm"), rows)


def port_impedances(coupling: Coupling, path: PathLike) -> Any:
    """One real impedance for each port, which is all that text formats hold."""
    z0_ohm = coupling.z0_ohm
    if (z0_ohm != z0_ohm[0].real).any():
        raise InputError(
            f"{path} cannot hold reference impedances that are complex or vary with frequency; "
            "renormalise (--z0 50), or write .h5 or .mat"
        )
    return z0_ohm[0].real.astype(float)
