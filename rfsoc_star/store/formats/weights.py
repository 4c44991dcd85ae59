"""Weights, codebooks and trade-offs, as tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.weights import ROLES, Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_rows
from rfsoc_star.store.formats.table import Row, read_rows

_WEIGHTS = ("port", "role", "re", "im", "phase_code", "atten_code")
_BACKOFF = "backoff_db"
MAX_CODE = 2**17

BeamKey = Mapping[str, float]
"""What tells a table's beams apart: ``theta_deg`` and ``phi_deg``, ``user``, or nothing."""


def read_beams(path: PathLike) -> list[tuple[BeamKey, dict[str, Weights]]]:
    """Each beam of a table, with the weights of each role that it has."""
    rows = read_rows(path, _WEIGHTS[:4], optional=_WEIGHTS[4:])
    names = ["theta_deg", "phi_deg"] if "theta_deg" in rows[0].cells else ["user"]
    names = [name for name in names if name in rows[0].cells]
    beams: dict[tuple[float, ...], dict[str, dict[int, Row]]] = defaultdict(dict)
    for row in rows:
        if (role := role_of(row)) not in ROLES:
            raise row.error(f"the role is {row.text('role')[:40]!r}; write tx or rx")
        ports = beams[tuple(map(row.number, names))].setdefault(role, {})
        row.put(ports, row.port(), row, f"{role} port {row.port()}")
    return [
        (dict(zip(names, key, strict=True)), {r: _weights(r, rows) for r, rows in roles.items()})
        for key, roles in beams.items()
    ]


def role_of(row: Row) -> str:
    """``"TX"`` and ``"Transmit"`` are both ``"tx"``."""
    said = row.text("role").lower().rstrip(".")
    return {"transmit": "tx", "receive": "rx"}.get(said, said)


def _weights(role: str, found: dict[int, Row]) -> Weights:
    rows = [found[port] for port in sorted(found)]
    phase = atten = None
    if any(row.text(column) for row in rows for column in _WEIGHTS[4:]):
        phase, atten = (np.array([r.whole(c, 0, MAX_CODE) for r in rows]) for c in _WEIGHTS[4:])
    return Weights(
        tuple(sorted(found)),
        np.array([row.phasor() for row in rows]),
        role=role,
        phase_codes=phase,
        atten_codes=atten,
        backoff_db=max(map(_backoff_db, rows)),
    )


def _backoff_db(row: Row) -> float:
    backoff_db = row.number(_BACKOFF) if row.text(_BACKOFF) else 0.0
    if backoff_db < 0:
        raise row.error(
            f"{_BACKOFF} is {backoff_db:g}; give how far the drive is lowered, 0 or more"
        )
    return backoff_db


def write_weights(path: PathLike, *apertures: Weights) -> None:
    """Write weights as a table of ``port,role,re,im,phase_code,atten_code``.

    Weights that need a lowered drive also get the column ``backoff_db``. In ``.mat`` and ``.npz``
    files each column is a variable, and ``w`` holds the complex weights.

    Parameters
    ----------
    path : str or path-like
        The file to write. Its ending sets the format: ``.csv``, ``.tsv``, ``.mat`` or ``.npz``.
    *apertures : Weights
        The transmit weights, the receive weights, or both.
    """
    write_beams(path, [({}, apertures)])


def write_beams(
    path: PathLike,
    beams: Sequence[tuple[BeamKey, Iterable[Weights]]],
    verified: Sequence[bool] = (),
) -> None:
    if not beams:
        raise InputError("there is no beam to write")
    rows: list[tuple[Any, ...]] = []
    for index, (key, apertures) in enumerate(beams):
        mark = [int(verified[index])] if verified else []
        for each in apertures:
            none = [None] * len(each.ports)
            codes = [none if c is None else c for c in (each.phase_codes, each.atten_codes)]
            rows += [
                (*key.values(), port, each.role, w.real, w.imag, *pair, *mark, each.backoff_db)
                for port, w, *pair in zip(each.ports, each.values, *codes, strict=True)
            ]
    names = [*beams[0][0], *_WEIGHTS, *["verified"] * bool(verified)]
    names += [_BACKOFF] * any(row[-1] for row in rows)
    write_rows(path, names, [row[: len(names)] for row in rows])


def write_tradeoff(path: PathLike, designs: Iterable[StarDesign]) -> None:
    figures = ("gain_loss_db", "suppression_db", "with_error_db", "bound_db", "sidelobe_db")
    rows = [(d.spec.max_gain_loss_db, *(getattr(d, name) for name in figures)) for d in designs]
    write_rows(path, ("max_gain_loss_db", *figures), rows)
