"""Weights, codebooks and trade-offs, as tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import Codebook, StarDesign, nearest_beam
from rfsoc_star.array.weights import ROLES, Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import Row, read_rows, write_rows

_WEIGHTS = ("port", "role", "re", "im", "phase_code", "atten_code")
MAX_CODE = 2**17


def read_weights(path: PathLike, role: str = "tx") -> Weights:
    """Read the weights of one beam.

    Parameters
    ----------
    path : str or path-like
        A table of ``port,role,re,im,phase_code,atten_code``. The codes are optional.
    role : {"tx", "rx"}
        Whether to read the transmit or the receive rows.

    Returns
    -------
    Weights
        In the order of the ports.

    Raises
    ------
    InputError
        If the file cannot be read as such a table. It names the line.
    """
    if key := codebook_key(path):
        raise InputError(f"{path} is a codebook; choose a beam by its {key}, with `apply`")
    return _weights_of(_weight_rows(path), role, path)


def read_beam(path: PathLike, theta_deg: float, phi_deg: float) -> Weights:
    """Read one beam's transmit weights from a codebook's table."""
    rows = read_rows(path, ("theta_deg", "phi_deg", *_WEIGHTS))
    beams = [(row.number("theta_deg"), row.number("phi_deg")) for row in rows]
    wanted = beams[nearest_beam(beams, theta_deg, phi_deg)]
    return _weights_of(
        [r for r, beam in zip(rows, beams, strict=True) if beam == wanted], "tx", path
    )


def read_user_beam(path: PathLike, user: int) -> Weights:
    """Read one user's transmit weights from a codebook's table."""
    if "user" not in (rows := _weight_rows(path))[0].cells:
        raise InputError(f"{path} is not a codebook of users; leave out --user")
    rows = [row for row in rows if row.number("user") == user]
    if not rows:
        raise InputError(f"{path} has no beam for user {user}")
    return _weights_of(rows, "tx", path)


def codebook_key(path: PathLike) -> str | None:
    """What tells a table's beams apart: ``"angle"``, ``"user"``, or None if it has one beam."""
    rows = _weight_rows(path)
    if "theta_deg" in rows[0].cells:
        return "angle"
    return "user" if len({row.cells.get("user") for row in rows}) > 1 else None


def role_of(row: Row) -> str:
    """``"TX"`` and ``"Transmit"`` are both ``"tx"``."""
    said = row.text("role").lower().rstrip(".")
    return {"transmit": "tx", "receive": "rx"}.get(said, said)


def _weight_rows(path: PathLike) -> list[Row]:
    return read_rows(path, _WEIGHTS[:4], optional=_WEIGHTS[4:])


def _weights_of(rows: list[Row], role: str, path: PathLike) -> Weights:
    found: dict[int, Row] = {}
    for row in rows:
        if role_of(row) not in ROLES:
            raise row.error(f"the role is {row.text('role')[:40]!r}; write tx or rx")
        if role_of(row) == role:
            row.put(found, row.port(), row, f"{role} port {row.port()}")
    if not found:
        raise InputError(f"{path} has no {role} weights")
    rows = [found[port] for port in sorted(found)]
    phase = atten = None
    if any(row.text(column) for row in rows for column in _WEIGHTS[4:]):
        phase, atten = (np.array([r.whole(c, 0, MAX_CODE) for r in rows]) for c in _WEIGHTS[4:])
    values = np.array([row.phasor() for row in rows])
    return Weights(tuple(sorted(found)), values, role=role, phase_codes=phase, atten_codes=atten)


def write_weights(path: PathLike, *apertures: Weights) -> None:
    """Write weights as a table of ``port,role,re,im,phase_code,atten_code``.

    In ``.mat`` and ``.npz`` files each column is a variable, and ``w`` holds the complex weights.

    Parameters
    ----------
    path : str or path-like
        The file to write. Its ending sets the format: ``.csv``, ``.tsv``, ``.mat`` or ``.npz``.
    *apertures : Weights
        The transmit weights, the receive weights, or both.
    """
    write_rows(path, _WEIGHTS, _weight_cells(apertures))


def write_codebook(path: PathLike, codebook: Codebook) -> None:
    """Write every beam of a codebook as one table.

    The columns are ``theta_deg`` and ``phi_deg``, or ``user`` if the beams serve measured channels,
    and then those of `write_weights`.

    Parameters
    ----------
    path : str or path-like
        The file to write. Its ending sets the format: ``.csv``, ``.tsv``, ``.mat`` or ``.npz``.
    codebook : Codebook
        The beams.
    """
    by_user = any(design.spec.channel for design in codebook)
    rows = []
    for user, design in enumerate(codebook, 1):
        beam = (user,) if by_user else (design.spec.theta_deg, design.spec.phi_deg)
        rows += [(*beam, *cells) for cells in _weight_cells([design.tx, design.rx])]
    write_rows(path, (*(("user",) if by_user else ("theta_deg", "phi_deg")), *_WEIGHTS), rows)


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
