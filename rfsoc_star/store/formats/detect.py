"""Read or write an array in whichever format its file has."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from rfsoc_star.algorithms.star.design import Codebook
from rfsoc_star.array.checks import check_layout
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.examples import EXAMPLES
from rfsoc_star.store.files import PathLike, existing_file
from rfsoc_star.store.formats import coupling_csv, pairwise
from rfsoc_star.store.formats.matrices import MATRIX_SUFFIXES, read_matrix, write_matrix
from rfsoc_star.store.formats.positions import read_positions_csv
from rfsoc_star.store.formats.touchstone import read_touchstone, write_touchstone
from rfsoc_star.store.formats.weights import is_codebook, read_beam, read_weights
from rfsoc_star.store.runs.file import read_run, write_run
from rfsoc_star.store.runs.run import Run

_RUN_SUFFIXES = (".h5", ".hdf5")
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


def is_run_name(path: PathLike) -> bool:
    return Path(path).suffix.lower() in _RUN_SUFFIXES


def is_run_file(path: PathLike) -> bool:
    with existing_file(path).open("rb") as stream:
        return stream.read(len(_HDF5_MAGIC)) == _HDF5_MAGIC or is_run_name(path)


def read_any(source: PathLike, freq_hz: ArrayLike | None = None) -> Run:
    """A run file as it is; any other coupling file, or an example's name, as an imported run."""
    if example := EXAMPLES.get(str(source)):
        coupling = read_touchstone(example.coupling)
        return Run(coupling=coupling, geometry=read_positions_csv(example.positions))
    path = Path(source)
    if path.is_dir():
        return pairwise.read_folder(path)
    if path.suffix.lower() in MATRIX_SUFFIXES:
        return Run(coupling=read_matrix(path, freq_hz))
    if is_run_file(path):
        return read_run(path)
    if path.suffix.lower() != ".csv":
        return Run(coupling=read_touchstone(path))
    if pairwise.is_pair_table(path):
        return pairwise.read_pair_table(path)
    return Run(coupling=coupling_csv.read_pairs(path))


def read_coupling(source: PathLike, *, freq_hz: ArrayLike | None = None) -> Coupling:
    """Read a Touchstone, run, CSV, MATLAB or NumPy file, a folder of two-port files, or an
    example such as ``"panel-5x8"``. `freq_hz` is for a matrix saved without its frequencies.
    """
    return read_any(source, freq_hz).coupling


def read_positions(source: PathLike) -> Geometry:
    """Read a CSV of ``port,x_m,y_m,z_m``, or the positions of a run file or an example."""
    if example := EXAMPLES.get(str(source)):
        return read_positions_csv(example.positions)
    if not (Path(source).is_dir() or is_run_file(source)):
        return read_positions_csv(source)
    if (geometry := read_any(source).geometry) is None:
        raise InputError(f"{source} holds no positions")
    return geometry


def read_array(
    source: PathLike, positions: PathLike | None, freq_hz: float | None = None
) -> tuple[Run, Geometry]:
    """Coupling and positions, checked against each other."""
    run = read_any(source, freq_hz)
    geometry = run.geometry if positions is None else read_positions(positions)
    if geometry is None:
        raise InputError(f"{source} has no positions; give them with --positions FILE.csv")
    check_layout(
        geometry, run.coupling, freq_hz or run.coupling.centre_hz, str(positions or source)
    )
    return replace(run, geometry=geometry), geometry


@dataclass(frozen=True)
class StoredBeam:
    """Transmit weights, the angles known to go with them, and the run that they came from."""

    weights: Weights
    steering: dict[str, Any]
    run: Run | None = None


def read_stored_beam(path: PathLike, theta_deg: float | None, phi_deg: float | None) -> StoredBeam:
    """From a weights CSV, a codebook CSV or a run. An angle picks a codebook's beam."""
    asked = {"theta_deg": theta_deg, "phi_deg": phi_deg}
    steering = {name: angle for name, angle in asked.items() if angle is not None}
    if not is_run_file(path):
        if steering and is_codebook(path):
            steering = dict.fromkeys(asked, 0.0) | steering
            return StoredBeam(read_beam(path, **steering), steering)
        return StoredBeam(read_weights(path), steering)

    run = read_run(path)
    designs = [*(run.codebook or ()), *([run.design] if run.design else [])]
    if run.nulls and not designs:
        return StoredBeam(
            run.nulls.weights, {name: getattr(run.nulls, name) for name in asked}, run
        )
    if not designs or not (steering or run.design):
        held = "a codebook; choose a beam by its angle" if designs else "no weights"
        raise InputError(f"{path} holds {held}")
    design = designs[-1]
    if steering:
        design = Codebook(tuple(reversed(designs))).at(theta_deg or 0.0, phi_deg or 0.0)
    weights = run.loop.weights if run.loop and design is run.design else design.tx
    return StoredBeam(weights, {name: getattr(design.spec, name) for name in asked}, run)


def write_coupling(path: PathLike, coupling: Coupling, *, overwrite: bool = False) -> None:
    """Write ``.sNp``, ``.ts``, ``.csv``, ``.mat``, ``.npz`` or, minding `overwrite`, ``.h5``."""
    suffix = Path(path).suffix.lower()
    if is_run_name(path):
        write_run(path, Run(coupling=coupling), overwrite=overwrite)
    elif suffix in (".mat", ".npz"):
        write_matrix(path, coupling)
    elif suffix == ".csv":
        if coupling.plane != "antenna":
            raise InputError(
                "a CSV cannot name a plane other than the antennas'; write .mat or .sNp"
            )
        coupling_csv.write_pairs(path, coupling)
    elif re.fullmatch(r"\.(ts|s\d+p)", suffix):
        write_touchstone(path, coupling)
    else:
        raise InputError(
            f"cannot tell the format of {path}; "
            f"end it in .s{coupling.n_ports}p, .ts, .csv, .mat, .npz or .h5"
        )
