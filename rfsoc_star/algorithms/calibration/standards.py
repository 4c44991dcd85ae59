"""Remove circulator leakage and source mismatch with open, short and load standards."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_ports


def remove_port_errors(bench: Coupling, standards: ComplexArray) -> Coupling:
    """Correct bench-plane readings, given each port's own reading of the three ideal standards.

    A port reads leak + tracking·Γ / (1 − match·Γ). `standards` has the shape (frequencies, 3,
    ports), in the order open, short, load, and is NaN for a port that has none.
    """
    leak = standards[:, 2]
    opened, shorted = standards[:, 0] - leak, standards[:, 1] - leak
    if (alike := (np.abs(opened - shorted) < 0.5 * np.abs(opened + shorted)).any(axis=0)).any():
        raise InputError(
            f"the open and the short read alike at port {format_ports(np.flatnonzero(alike) + 1)}; "
            "a standard was probably not changed, so measure them again"
        )
    with np.errstate(invalid="ignore", divide="ignore"):
        match = (opened + shorted) / (opened - shorted)
        tracking = opened * (1 - match)
        echo, leakage = np.nan_to_num(match / tracking), leak / tracking
    identity, corrected = np.eye(bench.n_ports), np.empty_like(bench.s)
    for index, read in enumerate(bench.s):  # one at a time, as a long sweep may fill the memory
        known = np.nan_to_num(read - np.nan_to_num(leak[index])[:, None] * identity)
        unechoed = known @ np.linalg.inv(identity + echo[index][:, None] * known)
        corrected[index] = np.where(np.isnan(read), np.nan, unechoed)
    return replace(bench, s=corrected, leakage=np.nan_to_num(leakage))
