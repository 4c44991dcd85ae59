"""Which port or cable is to blame for readings that hold no signal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rfsoc_star.algorithms.calibration.faults import DEAD, far_below_the_rest
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.neighbours import within_tier
from rfsoc_star.array.types import BoolArray, FloatArray
from rfsoc_star.bench.wiring import Step
from rfsoc_star.units import format_ports

_IN_THE_NOISE = 4.0  # sigmas, which are themselves estimated from a few readings


class DeadPaths:
    """A path is dead if all that went through it is silent, or far below the other ports.

    It died on the way if it has been silent ever since, even between neighbours that should be
    well above the noise. Distant pairs may be silent on a healthy bench.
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
        read = self._mutual & ~np.isnan(level)
        silent = read & (power <= _IN_THE_NOISE**2 * noise)
        unread = self._mutual & ~read
        deaf = far_below_the_rest(level) & ~unread.any(axis=1)
        mute = far_below_the_rest(level.T) & ~unread.any(axis=0)
        if not (silent.any() or deaf.any() or mute.any()):
            return
        clear = self._adjacent & read & ~silent
        usual = np.median(level[clear]) if clear.any() else 0.0
        missed = silent & self._adjacent & (np.sqrt(noise) < DEAD * usual)

        def lost(path: BoolArray) -> BoolArray:
            since = path & (self._turn > self._turn[path & read & ~silent].max(initial=-1))
            never = (path & silent).any() and not (path & self._mutual & ~silent).any()
            return since & ~np.isnan(level) & (never or (since & missed).sum() >= 2)

        causes = []
        for index in range(len(level)):
            row, column = np.zeros((2, *level.shape), bool)
            row[index] = column[:, index] = True
            pairs = (row & deaf[index] | column & mute[index]) & ~np.isnan(level)
            causes.append((f"port {index + 1} seems dead", pairs | lost(row) | lost(column)))
        for connector, path in self._through.items():
            ports = format_ports(np.flatnonzero(path.any(axis=1)) + 1)
            why = f"nothing comes through {connector}, on port {ports}; check its cable"
            causes.append((why, lost(path)))
        everything = "every reading is only noise, or zero; check the source and its cable"
        causes.append((everything, lost(self._planned)))

        # The cause that explains the most comes first, and a lesser one only if it adds to that.
        explained = np.zeros(level.shape, bool)
        for why, pairs in sorted(causes, key=lambda cause: -(cause[1] & read).sum()):
            if (pairs & read & ~explained).any():
                explained |= pairs
                yield why, pairs
