"""The plan that gives phases to a campaign whose receivers read only power."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from rfsoc_star.algorithms.calibration.interference import relative_phases
from rfsoc_star.array.codes import nearest_states
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.grid import Grid, coordinates, unread
from rfsoc_star.array.types import BoolArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.measure.plan import (
    Plan,
    Point,
    Setup,
    Values,
    frequencies_and_ports,
    frequency_axis,
    reading_time_s,
)
from rfsoc_star.store.runs.campaign import PAIR_AXES

_TURNS_DEG = np.array([0.0, 90.0, 180.0, 270.0])


class InterferencePlan(Plan):
    """Each pair again, while the element that its receiver hears best transmits too, and the pair's
    own is turned. Call `choose_partners` before it is run."""

    name = "interference"

    def __init__(self, setup: Setup, pairs: BoolArray) -> None:
        super().__init__(setup)
        self._pairs, tunings = pairs, frequency_axis(self.parts, self.config.campaign.sweep_hz)
        self.axes = [tunings]
        heard = np.flatnonzero(pairs.any(axis=1))[:1] + 1
        each_s = reading_time_s(setup, tunings, heard.tolist())
        self.point_s = each_s * len(_TURNS_DEG) * int(pairs.sum())

    def choose_partners(self, magnitudes: Coupling) -> None:
        self._partners = np.nansum(np.abs(magnitudes.s) * self._pairs, axis=0).argmax(axis=1)

    def grid(self) -> Grid:
        grid = frequencies_and_ports(self.setup, *PAIR_AXES[1:]) | coordinates(turn_deg=_TURNS_DEG)
        return grid | {
            "reading": unread(grid, tuple(grid), float),
            "weight": unread(grid, ("tx_port", "turn_deg"), complex),
            "partner": unread(grid, ("rx_port",), int),
        }

    @property
    def count(self) -> int:
        others = int(self._pairs.sum() - self._pairs.any(axis=1).sum())
        return others * len(_TURNS_DEG) * sum(len(stop.value) for stop in self.axes[0].stops)

    def points(self, point: Point) -> Iterator[Point]:
        """Receivers that one placement reads are read together, so that switches seldom move."""
        ports = (np.flatnonzero(self._pairs.any(axis=1)) + 1).tolist()
        for placement in self.parts.wiring.placements_to(ports):
            rows = np.array([port - 1 for port in placement.values() if port in ports])
            for partner, source in product(
                set(self._partners[rows].tolist()), range(len(self._pairs))
            ):
                heard = rows[(self._partners[rows] == partner) & self._pairs[rows, source]].tolist()
                for turn in range(len(_TURNS_DEG)) if heard and source != partner else ():
                    at = {"rx_port": heard, "tx_port": [source], "turn_deg": [turn]}
                    yield Point({**point.where, "partner": partner}, {**point.at, **at})

    def read(self, bench: Bench, point: Point) -> Values:
        campaign, at = self.config.campaign, point.at
        ports = [point.where["partner"] + 1, at["tx_port"][0] + 1]
        table = bench.table(ports)
        wanted = table.reach * np.exp(1j * np.radians(_TURNS_DEG[at["turn_deg"][0]]))
        states = np.array([table.unit_state, nearest_states(table, wanted + 0j)[1]])
        bench.apply(ports, *bench.spec.quantizer.codes(states), campaign.backoff_db)
        reading = bench.measure([row + 1 for row in at["rx_port"]], campaign.averages)
        weight = table.values(states)[1]
        return {"weight": weight, "partner": ports[0], "reading": np.abs(reading.value.T)}


def with_phases(magnitudes: Coupling, grid: Grid) -> Coupling:
    """Each receiver's readings, with phases against its partner's. NaN until both are read."""
    together, weights, partners = (grid[name].values for name in ("reading", "weight", "partner"))
    phases = relative_phases(np.abs(magnitudes.s), np.nan_to_num(weights), together)
    (rows,) = np.nonzero(partners > 0)
    phases[:, rows, partners[rows] - 1] = 1
    return replace(magnitudes, s=np.abs(magnitudes.s) * phases)
