"""A beam's limits on gain and sidelobes, near one set of weights."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.optimise.problem import Beam
from rfsoc_star.array.types import ComplexArray, FloatArray

_LOBES_HELD = 12
_SIDELOBE_RETRIES = 12


def gain_slopes(beam: Beam, weights: ComplexArray) -> ComplexArray:
    """A row for each gain that the beam must keep, the weakest first. ``Re(row @ w)`` is that
    gain for any w near `weights`."""
    rows = beam.user_rows
    fields = rows @ weights
    return (np.exp(-1j * np.angle(fields))[:, None] * rows)[np.argsort(np.abs(fields))]


def linear_limits(beam: Beam, weights: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """The room to each of the beam's limits, and rows for how a change of weights adds to it."""
    rows = gain_slopes(beam, weights)
    room = (rows @ weights).real - beam.min_gain
    if beam.cap is not None:
        lobes = beam.sidelobes(weights)[0][:_LOBES_HELD]
        under_cap = beam.cap * rows[0] - np.exp(-1j * np.angle(lobes @ weights))[:, None] * lobes
        room, rows = np.append(room, (under_cap @ weights).real), np.vstack([rows, under_cap])
    return room, rows


def best_within(beam: Beam, trials: ComplexArray, costs: FloatArray) -> int:
    """The cheapest trial that keeps the limits, or else the one that breaks them least."""
    lobes = np.zeros((0, trials.shape[1]), complex)
    # Finding sidelobes is slow, so trials are screened at those that earlier winners had.
    for _ in range(_SIDELOBE_RETRIES):
        excess = beam.excess(trials, lobes)
        best = int(np.lexsort((costs, excess))[0])
        if beam.true_excess(trials[best]) <= excess[best] + 1e-12:
            break
        lobes = np.vstack([lobes, beam.sidelobes(trials[best])[0][:_LOBES_HELD]])
    return best
