"""Read or write an array in whichever format its file has."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.checks import check_layout
from rfsoc_star.array.coupling import Coupling, CouplingLike, as_coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.errors import InputError
from rfsoc_star.store.examples import EXAMPLES
from rfsoc_star.store.files import PathLike, existing_file
from rfsoc_star.store.formats.coupling_csv import write_pairs
from rfsoc_star.store.formats.grid import is_grid_name, read_grid
from rfsoc_star.store.formats.hfss_index import find_index, read_index_positions
from rfsoc_star.store.formats.matrices import MATRIX_SUFFIXES, write_matrix
from rfsoc_star.store.formats.names import SUFFIXES, output_format
from rfsoc_star.store.formats.positions import read_positions_table
from rfsoc_star.store.formats.readers import import_run
from rfsoc_star.store.formats.touchstone import read_touchstone, write_touchstone
from rfsoc_star.store.runs.file import read_run, write_run
from rfsoc_star.store.runs.run import Run

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


def is_run_name(path: PathLike) -> bool:
    return Path(path).suffix.lower() in SUFFIXES["run"]


def is_run_file(path: PathLike) -> bool:
    with existing_file(path).open("rb") as stream:
        return stream.read(len(_HDF5_MAGIC)) == _HDF5_MAGIC or is_run_name(path)


def read_any(source: PathLike, freq_hz: ArrayLike | None = None, keep_zeros: bool = False) -> Run:
    """A run file as it is; any other coupling file, or an example's name, as an imported run."""
    if example := EXAMPLES.get(str(source)):
        coupling = read_touchstone(example.coupling)
        return Run(coupling=coupling, geometry=read_positions_table(example.positions))
    path = Path(source)
    if path.is_dir() or path.suffix.lower() in MATRIX_SUFFIXES or not is_run_file(path):
        return import_run(path, freq_hz, keep_zeros)
    return read_run(path)


def read_coupling(
    source: PathLike | CouplingLike, *, freq_hz: ArrayLike | None = None, keep_zeros: bool = False
) -> Coupling:
    """Read an array's S-parameters from a file, a folder, an example or a ``skrf.Network``.

    Parameters
    ----------
    source : str, path-like or skrf.Network
        A Touchstone, CITIfile, run, CSV, MATLAB or NumPy file; a folder of Touchstone files that
        are named by their ports; an example such as ``"line-8"``; or a network.
    freq_hz : float or array_like, optional
        The frequencies in hertz of a matrix that was saved without them.
    keep_zeros : bool
        Take zeros and floor values such as −200 dB as true, as in an ideal model. Otherwise they
        stand for pairs that were not measured, and become NaN with a warning.

    Returns
    -------
    Coupling
        At the file's own reference impedance.

    Raises
    ------
    InputError
        If the file is damaged or ambiguous, or holds magnitudes with no phase. It names the place.
    """
    if not isinstance(source, str | os.PathLike):
        return as_coupling(source, keep_zeros)
    return read_any(source, freq_hz, keep_zeros).coupling


def read_positions(source: PathLike) -> Geometry:
    """Read the positions of an array's elements.

    Parameters
    ----------
    source : str or path-like
        A table of ``port,x_m,y_m,z_m``, in which z is optional and the headings may name another
        unit, such as ``x_mm``. Or HFSS's index of element patterns, a run file, an example's
        name, or a regular grid such as ``"grid 5x8 62.5mm"``, which is rows by columns as in
        `Geometry.grid`.

    Returns
    -------
    Geometry
        The positions in metres.

    Raises
    ------
    InputError
        If a port has no position, or a unit is unclear.
    """
    if example := EXAMPLES.get(str(source)):
        return read_positions_table(example.positions)
    if is_grid_name(source):
        return read_grid(str(source))
    if index := find_index(Path(source)):
        return read_index_positions(index)
    if not (Path(source).is_dir() or is_run_file(source)):
        return read_positions_table(source)
    if (geometry := read_any(source).geometry) is None:
        raise InputError(f"{source} holds no positions")
    return geometry


def read_array(
    source: PathLike, positions: PathLike | None, freq_hz: float | None = None
) -> tuple[Run, Geometry]:
    """Coupling and positions, checked against each other."""
    run = positioned(read_any(source, freq_hz), source, positions, freq_hz)
    assert run.geometry
    return run, run.geometry


def positioned(
    run: Run, source: PathLike, positions: PathLike | None, freq_hz: float | None
) -> Run:
    """`run`, as read from `source`, with its own or these positions. Others drop its results."""
    geometry = run.geometry if positions is None else read_positions(positions)
    if geometry is None:
        raise InputError(
            f"{source} does not say where the elements are; give --positions FILE.csv or, for a "
            "regular array, --grid and --spacing"
        )
    check_layout(
        geometry, run.coupling, freq_hz or run.coupling.centre_hz, str(positions or source)
    )
    if run.geometry and not _same_places(run.geometry, geometry):
        return run.with_results(geometry=geometry)
    return replace(run, geometry=geometry)


def _same_places(one: Geometry, other: Geometry) -> bool:
    """To a micrometre, as a table may round them."""
    same_count = one.n_ports == other.n_ports
    return same_count and np.allclose(one.positions_m, other.positions_m, rtol=0, atol=1e-6)


def write_coupling(path: PathLike, coupling: CouplingLike, *, overwrite: bool = False) -> None:
    """Write S-parameters in the format that the file's name says.

    Parameters
    ----------
    path : str or path-like
        The file to write, ending in ``.sNp`` or ``.ts`` (Touchstone), ``.csv``, ``.mat``,
        ``.npz``, or ``.h5`` for a run file.
    coupling : Coupling or skrf.Network
        What to write.
    overwrite : bool
        Let a run file replace an existing file. The other formats always do.

    Raises
    ------
    InputError
        If the format cannot hold the data, as Touchstone cannot hold unmeasured pairs.
    """
    coupling = as_coupling(coupling)
    suffix = output_format(path, "coupling", n_ports=coupling.n_ports)
    if is_run_name(path):
        write_run(path, Run(coupling=coupling), overwrite=overwrite)
    elif suffix in MATRIX_SUFFIXES:
        write_matrix(path, coupling)
    elif suffix == ".csv":
        write_pairs(path, coupling)
    else:
        write_touchstone(path, coupling)
