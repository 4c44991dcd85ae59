"""Read a result from its table, or from a run file that holds it."""

from __future__ import annotations

import math
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import Codebook, StarDesign, StarSpec
from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.array.weights import ROLES, Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.beams import choose_beam, choose_codebook
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.channel_errors import read_channel_errors
from rfsoc_star.store.formats.detect import is_run_file
from rfsoc_star.store.formats.layout import read_layout_table
from rfsoc_star.store.formats.states import read_states_table
from rfsoc_star.store.formats.weights import read_beams
from rfsoc_star.store.runs.file import RunLike, as_run
from rfsoc_star.store.runs.kind import StoredBeam
from rfsoc_star.store.runs.kinds.loop import learned_states
from rfsoc_star.store.runs.kinds.measured_codebook import MeasuredCodebook
from rfsoc_star.store.runs.run import Run, newest_loop


def _named(source: RunLike) -> str:
    return "the run" if isinstance(source, Run) else str(source)


def read_weights(
    path: RunLike,
    role: str = "tx",
    *,
    result: str | None = None,
    theta_deg: float | None = None,
    phi_deg: float | None = None,
    user: int | None = None,
) -> Weights:
    """Read the weights of one beam, as ``apply`` and ``convert`` choose them.

    Parameters
    ----------
    path : str, path-like or Run
        A table of ``port,role,re,im,phase_code,atten_code``, in which the codes are optional. Or a
        run or its file, whose newest result with such a beam is taken.
    role : {"tx", "rx"}
        Whether to read the transmit or the receive weights.
    result : str, optional
        Take this result of the run, such as ``"design"``, and not the newest.
    theta_deg, phi_deg : float, optional
        Take the beam in this direction, as from a codebook.
    user : int, optional
        Take this user's beam, counted from 1, from a codebook of users.

    Returns
    -------
    Weights
        A table's are in the order of the ports.

    Raises
    ------
    InputError
        If there are no such weights, or the file cannot be read as such a table. It names the line.
    """
    if role == "rx" and not isinstance(path, Run) and not is_run_file(path):
        (_, roles), *others = read_beams(path)
        if not others and "tx" not in roles:
            return roles[role]
    chosen = choose_beam(path, result, theta_deg, phi_deg, user)
    weights = chosen.beam.tx if role == "tx" else chosen.beam.rx() if role == "rx" else None
    if weights is None:
        raise InputError(f"there are no {role} weights in {chosen.source}")
    return weights


def read_codebook(path: RunLike) -> Codebook:
    """Read a codebook.

    A table holds only the weights, so its designs' predicted figures, and any users' channels,
    are NaN. So are those of a measured codebook, whose own figures are in `Run.measured_codebook`.

    Parameters
    ----------
    path : str, path-like or Run
        A table as `write_codebook` writes it, or a run or its file, for its newest codebook.

    Returns
    -------
    Codebook
        In the order of the file.

    Raises
    ------
    InputError
        If the file holds no codebook, or a beam has no receive weights.
    """
    beams = choose_codebook(path).beams
    return Codebook(tuple(_as_design(beam, _named(path)) for beam in beams))


def _as_design(beam: StoredBeam, place: str) -> StarDesign:
    if beam.design and beam.verified is None:
        return beam.design
    if (rx := beam.rx()) is None:
        raise InputError(
            f"{place} has no rx weights; read_weights takes one beam at a time from it"
        )
    channel = np.full(max(*beam.tx.ports, *rx.ports), np.nan) if beam.user else None
    figures: dict[str, Any] = {f.name: math.nan for f in fields(StarDesign) if f.type == "float"}
    job: dict[str, Any] = {"continuous": beam.tx.phase_codes is None, "channel": channel}
    return StarDesign(
        spec=beam.design.spec if beam.design else StarSpec(tx=beam.tx.ports, **job, **beam.aim),
        method="closed loop" if beam.design else "read from a table",
        tx=beam.tx,
        rx=rx,
        before_dbm=np.full(len(rx.ports), np.nan),
        after_dbm=np.full(len(rx.ports), np.nan),
        active_reflection=np.full(len(beam.tx.ports), np.nan, complex),
        **figures,
    )


def write_codebook(path: PathLike, codebook: Codebook | MeasuredCodebook) -> None:
    """Write every beam of a codebook as one table.

    The columns are ``theta_deg`` and ``phi_deg``, or ``user`` if the beams serve measured channels,
    and then those of `write_weights`.

    Parameters
    ----------
    path : str or path-like
        The file to write. Its ending sets the format: ``.csv``, ``.tsv``, ``.mat`` or ``.npz``.
    codebook : Codebook or MeasuredCodebook
        The beams.
    """
    book = codebook if isinstance(codebook, MeasuredCodebook) else Codebook(tuple(codebook))
    choose_codebook(book).write_codebook(path)


def read_states(path: RunLike, *, freq_hz: float | None = None) -> StateTable:
    """Read the measured weight of each element's phase shifter and attenuator settings.

    Settings that are left out are never used. If a port has only a phase sweep at attenuator code
    0 and an attenuator sweep at phase code 0, its other settings are taken as their products.

    Parameters
    ----------
    path : str, path-like or Run
        A table of ``port,phase_code,atten_code,re,im``, in which the port and the attenuator are
        optional; a folder with a ``.s2p`` file for each state; or a run or its file, for the
        states that its closed loop learned.
    freq_hz : float, optional
        The frequency in hertz, if the states were measured at several. By default, the middle.

    Returns
    -------
    StateTable
        As measured, for the `states` of a solver, which takes out its `StateTable.level_db`.

    Raises
    ------
    InputError
        If there are none, or the file cannot be read as such a table. It names the line.
    """
    if isinstance(path, Run) or (not Path(path).is_dir() and is_run_file(path)):
        return learned_states(newest_loop(as_run(path)), _named(path))
    return read_states_table(path, freq_hz)


def read_layout(path: RunLike) -> dict[str, tuple[int, ...]]:
    """Read which ports transmit and which receive.

    Parameters
    ----------
    path : str, path-like or Run
        A table of ``port,role``, where the role is ``tx``, ``rx`` or ``off``. Or a run or its
        file, for the partition that it holds.

    Returns
    -------
    dict
        The ports of ``"tx"`` and of ``"rx"``, so that ``StarSpec(**read_layout(path))`` works.

    Raises
    ------
    InputError
        If there is none, or the file cannot be read as such a table. It names the line.
    """
    if not (isinstance(path, Run) or is_run_file(path)):
        return read_layout_table(path)
    if (partition := as_run(path).partition) is None:
        raise InputError(f"{_named(path)} holds no partition; `partition` makes one")
    return {role: getattr(partition.design, role).ports for role in ROLES}


def read_errors(path: PathLike, n_ports: int) -> ComplexArray:
    """A calibration's transmit and receive errors as complex gains, (2, ports)."""
    if not is_run_file(path):
        return read_channel_errors(path, n_ports)
    found = as_run(path).calibration
    if found is None or len(found.tx) != n_ports:
        raise InputError(f"{path} holds no calibration of {n_ports} ports; `calibrate` makes one")
    return np.array([found.tx, found.rx])
