"""The fewest placements in which an analyser's connectors see every wanted pair of ports."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from rfsoc_star.array.types import BoolArray
from rfsoc_star.drivers.roles import Placement
from rfsoc_star.errors import InputError
from rfsoc_star.units import port_index

_TRIES = 60


def cover_pairs(
    pairs: BoolArray,
    reach: Mapping[str, list[int]],
    can_join: Callable[[Placement], bool],
    thorough: bool,
) -> list[Placement]:
    """A placement reads every pair among its ports, both ways. Cables stay put where they can.

    With two connectors the greedy answer is the best. With more it is a covering design, and a
    `thorough` search keeps the best of several that break ties differently.
    """
    rng, count = np.random.default_rng(0), len(pairs)
    tries = _TRIES if thorough and len(reach) > 2 else 1
    ties = (rng.random(count) / 4 * bool(index) for index in range(tries))
    return min((_Greedy(pairs, reach, can_join, tie).placements() for tie in ties), key=len)


class _Greedy:
    def __init__(
        self,
        pairs: BoolArray,
        reach: Mapping[str, list[int]],
        can_join: Callable[[Placement], bool],
        tie: np.ndarray,
    ) -> None:
        self._reflections, self._unread = pairs.diagonal().copy(), pairs | pairs.T
        np.fill_diagonal(self._unread, False)
        self._can_join, self._tie = can_join, tie
        self._reach = {
            name: np.isin(np.arange(len(pairs)) + 1, ports) for name, ports in reach.items()
        }

    def placements(self) -> list[Placement]:
        found: list[Placement] = []
        while self._unread.any() or self._reflections.any():
            last = found[-1] if found else {}
            found.append(placement := self._fill(self._seed(last), last))
            index = port_index(placement.values())
            self._unread[np.ix_(index, index)] = self._reflections[index] = False
        return found

    def _seed(self, last: Placement) -> dict[str, int]:
        """One unread pair, or else a reflection, on connectors that can take it."""
        if not self._unread.any():
            port = int(self._reflections.argmax()) + 1
            return {next(name for name, ports in self._reach.items() if ports[port - 1]): port}
        starts = itertools.chain(
            last.items(),
            (
                (name, int(index) + 1)
                for name, ports in self._reach.items()
                for index in np.flatnonzero(ports & self._unread.any(axis=1))
            ),
        )
        for name, port in starts:
            for other, ports in self._reach.items():
                partners = np.flatnonzero(self._unread[port - 1] & ports & (other != name))
                for partner in partners[np.argsort(self._tie[partners], kind="stable")]:
                    if self._can_join(seed := {name: port, other: int(partner) + 1}):
                        return seed
        first, second = np.argwhere(self._unread)[0] + 1
        raise InputError(f"no setting of the switches joins ports {first} and {second} at once")

    def _fill(self, placement: dict[str, int], last: Placement) -> Placement:
        """Put each other connector where it adds the most pairs."""
        for name, ports in self._reach.items():
            if name not in placement:
                taken = port_index(placement.values())
                worth = self._unread[taken].sum(axis=0) + self._tie + self._reflections / 8
                worth[port_index([last[name]] if name in last else [])] += 1 / 16
                worth[taken], worth[~ports] = -1, -1
                for index in np.argsort(-worth, kind="stable")[: int((worth >= 0).sum())]:
                    if self._can_join(placement | {name: int(index) + 1}):
                        placement[name] = int(index) + 1
                        break
        return {name: placement[name] for name in self._reach if name in placement}
