"""Weights in a run file, which most results hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rfsoc_star.array.types import IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.store.runs.layout import Layout, as_columns, as_rows


def weight_rows(role: str, axis: str = "design") -> Layout:
    """Several sets of weights on the same ports."""

    def fields(rows: Sequence[Weights]) -> dict[str, Any]:
        names = ["values"]
        names += ["phase_codes", "atten_codes"] * (rows[0].phase_codes is not None)
        names += ["backoff_db"] * any(row.backoff_db for row in rows)
        return {"ports": rows[0].ports, **as_columns(rows, names)}

    def build(ports: IntArray, **stored: Any) -> list[Weights]:
        return [Weights(tuple(ports.tolist()), role=role, **row) for row in as_rows(stored)]

    each_port = "values phase_codes atten_codes"
    datasets = {role: "ports", f"{axis} {role}": each_port, axis: "backoff_db"}
    return Layout(build, datasets, fields=fields)


def only_one(rows: Layout) -> Layout:
    """One value, stored as the only row of a layout for several."""
    return replace(
        rows,
        build=lambda **stored: rows.build(**stored)[0],
        fields=lambda value: rows.fields([value]),
    )


TX, RX = only_one(weight_rows("tx")), only_one(weight_rows("rx"))
