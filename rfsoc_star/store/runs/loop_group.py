"""A closed loop in a run file. docs/reference/run-file.md is the contract."""

from __future__ import annotations

import h5py
import numpy as np

from rfsoc_star.array.codes import StateTable
from rfsoc_star.store.runs.hdf5 import get, put
from rfsoc_star.store.runs.loop import LoopResult, LoopStep
from rfsoc_star.store.runs.result_groups import read_weight_rows, write_weight_rows

_LOOP = ("open_loop_db", "closed_loop_db", "gain_loss_db", "floor_db", "stopped")
# Older files lack these.
_OPTIONAL = {"backoff_db": "", "highest_dbm": "", "tx_drift": "tx", "rx_drift": "rx"}
_STEP = {
    "kind": "", "time_s": "", "suppression_db": "", "gain_loss_db": "",
    "phase_codes": "tx", "atten_codes": "tx", "fields": "freq rx",
}  # fmt: skip


def write_loop(group: h5py.Group, loop: LoopResult) -> None:
    for name in _LOOP:
        put(group, name, getattr(loop, name))
    for name, axes in _OPTIONAL.items():
        if (value := getattr(loop, name)) is not None:
            put(group, name, value, axes)
    put(group, "after_dbm", loop.after_dbm, "rx")
    put(group, "freq_hz", loop.freq_hz, "freq")
    write_weight_rows(group.create_group("tx"), [loop.weights])
    for name, axes in _STEP.items():
        put(group, f"steps/{name}", [getattr(step, name) for step in loop.steps], f"step {axes}")
    if loop.states is not None:
        put(group, "states", loop.states.weights.astype(np.complex64), "tx phase_code atten_code")


def read_loop(group: h5py.Group) -> LoopResult:
    (weights,) = read_weight_rows(group["tx"], "tx")
    columns = [get(group["steps"], name) for name in _STEP]
    states = get(group, "states")
    return LoopResult(
        weights=weights,
        steps=tuple(
            LoopStep(**dict(zip(_STEP, row, strict=True))) for row in zip(*columns, strict=True)
        ),
        states=None if states is None else StateTable(weights.ports, states),
        after_dbm=group["after_dbm"][()],
        freq_hz=group["freq_hz"][()],
        **{name: np.asarray(get(group, name)).item() for name in _LOOP},
        **{name: get(group, name) for name in _OPTIONAL},
    )
