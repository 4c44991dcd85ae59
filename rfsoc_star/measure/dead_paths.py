"""Which port or cable is to blame for readings that hold no signal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rfsoc_star.algorithms.calibration.faults import DEAD, far_below_the_rest
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.neighbours import within_tier
from rfsoc_star.array.types import BoolArray, FloatArray
from rfsoc_star.bench.wiring import Step
from rfsoc_star.units import format_ports, from_db

GONE = from_db(-40)
"""Of what it should be, the level at which a signal counts as lost."""
_IN_THE_NOISE = 4.0  # sigmas, which are themselves estimated from a few readings


class DeadPaths:
    """A path is dead if all that went through it is silent, or far below the other ports.

    It died on the way if it has been silent ever since, even between neighbours that should be
    well above the noise. Distant pairs may be silent on a healthy bench, and a port may merely be
    well isolated: one that is only 25 dB down is named, but its pairs are not given.
    """

    def __init__(self, geometry: Geometry, sources: Sequence[str], steps: list[Step]) -> None:
        shape = (geometry.n_ports,) * 2
        self._turn = np.full(shape, -1)  # of each pair's step
        self._through: dict[str, BoolArray] = {}
        for turn, (placement, source, ports) in enumerate(steps):
            self._turn[[port - 1 for port in ports], source - 1] = turn
            for connector, port in placement.items():
                heard = ports if port == source and connector in sources else {port} & {*ports}
                if connector not in self._through:
                    self._through[connector] = np.zeros(shape, bool)
                self._through[connector][[each - 1 for each in heard], source - 1] = True
        self._planned = self._turn >= 0
        self._mutual = self._planned & ~np.eye(len(self._turn), dtype=bool)
        self._adjacent = within_tier(geometry, 1) & self._mutual

    def find(self, power: FloatArray, noise: FloatArray) -> Iterator[tuple[str, BoolArray]]:
        """Each cause in words, with its pairs. `power` is NaN where nothing has been read yet."""
        level = np.where(self._planned, np.sqrt(power), np.nan)
        silent = self._mutual & (power <= _IN_THE_NOISE**2 * noise)
        weak = self._weak_ports(level, DEAD).any(axis=0)
        if not (silent.any() or weak.any()):
            return
        explained = np.zeros(level.shape, bool)
        causes = [
            (why, pairs & ~np.isnan(level)) for why, pairs in self._causes(level, noise, silent)
        ]
        # The cause that explains the most comes first, and a lesser one only if it adds to that.
        for why, pairs in sorted(causes, key=lambda cause: -(cause[1] & self._mutual).sum()):
            if (pairs & self._mutual & ~explained).any():
                explained |= pairs
                yield why, pairs
        for index in np.flatnonzero(weak & ~explained.any(axis=0) & ~explained.any(axis=1)):
            yield f"port {index + 1} seems dead, or is very well isolated", explained & False

    def _weak_ports(self, level: FloatArray, below: float) -> BoolArray:
        """(hearing or sending, port), of those whose pairs have all been read."""
        unread = self._mutual & np.isnan(level)
        sides = ((level, unread), (level.T, unread.T))
        return np.array([far_below_the_rest(each, below) & ~gap.any(axis=1) for each, gap in sides])

    def _causes(
        self, level: FloatArray, noise: FloatArray, silent: BoolArray
    ) -> Iterator[tuple[str, BoolArray]]:
        """Every candidate, most of them with no pairs."""
        heard = self._mutual & ~np.isnan(level) & ~silent
        near = heard & self._adjacent if (heard & self._adjacent).any() else heard
        # Silence means something only where a neighbour would stand well clear of the noise.
        telling = silent & (np.sqrt(noise) < DEAD * np.median(level[near]) if near.any() else True)

        def lost(path: BoolArray) -> BoolArray:
            since = path & (self._turn > self._turn[path & heard].max(initial=-1))
            never = (path & telling).any() and not (path & self._mutual & ~silent).any()
            return since & (never or (heard.any() and (since & telling & self._adjacent).sum() > 1))

        deaf, mute = self._weak_ports(level, GONE)
        for index in range(len(level)):
            row, column = np.zeros((2, *level.shape), bool)
            row[index] = column[:, index] = True
            pairs = row & deaf[index] | column & mute[index] | lost(row) | lost(column)
            yield f"port {index + 1} seems dead", pairs
        for connector, path in self._through.items():
            ports = format_ports(np.flatnonzero(path.any(axis=1)) + 1)
            yield f"nothing comes through {connector}, on port {ports}; check its cable", lost(path)
        everything = "every reading is only noise, or zero; check the source and its cable"
        yield everything, lost(self._planned)
