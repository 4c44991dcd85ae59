"""A digital array's figures over angle, power or trade, in a run."""

from __future__ import annotations

from rfsoc_star.algorithms.alstar.design import AlstarSweep
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.runs.kind import Kind
from rfsoc_star.store.runs.layout import Layout

_COLUMNS = "series theta_deg power_dbm eii_db eirp_dbm eis_dbm noise_dbm eii_ceiling_db"


def sweep_columns(sweep: AlstarSweep) -> dict[str, list[object]]:
    return {name: list(getattr(sweep, name)) for name in _COLUMNS.split()}


def write_sweep(path: PathLike, sweep: AlstarSweep, _: object = None) -> None:
    write_columns(path, sweep_columns(sweep))


ALSTAR_SWEEP = Kind(
    name="alstar_sweep",
    noun="the ALSTAR sweeps",
    type=AlstarSweep,
    layout=Layout(AlstarSweep, {"row": _COLUMNS, "row eii_eirp_eis": "trade"}),
    sources=("alstar",),
    tables={"alstar_sweep": write_sweep},
)
