"""Write a table as text, or as columns in a MATLAB or NumPy file."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rfsoc_star.store.files import PathLike, write_text
from rfsoc_star.store.formats.names import output_format
from rfsoc_star.store.formats.variables import write_variables


def write_rows(path: PathLike, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table in the format that `path` names.

    In text, floats keep every digit and nothing becomes a spreadsheet formula. In ``.mat`` and
    ``.npz`` each column is a variable, with NaN for an empty cell, and ``w`` is ``re + j·im``.
    """
    suffix = output_format(path, "table")
    if suffix in (".mat", ".npz"):
        table = list(rows)
        variables = {name: _vector([row[at] for row in table]) for at, name in enumerate(columns)}
        if {"role", "re", "im"} <= set(columns):
            variables["w"] = variables["re"] + 1j * variables["im"]
        write_variables(path, variables)
        return
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t" if suffix == ".tsv" else ",", lineterminator="\n")
    writer.writerows([as_cell(value) for value in row] for row in [columns, *rows])
    write_text(path, buffer.getvalue())


def write_columns(path: PathLike, columns: Mapping[str, Iterable[Any]]) -> None:
    write_rows(path, list(columns), zip(*columns.values(), strict=True))


def _vector(values: list[Any]) -> np.ndarray:
    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else str(value) for value in values])
    return np.array([np.nan if value is None else value for value in values], dtype=float)


def as_cell(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ")[:1] in tuple("=+-@\t\r") else value
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    return "" if value is None else str(value)
