"""What an acquisition is: named axes, each with the cost of a move, and what is read at a point.

A plan touches no hardware until `engine.acquire` runs it, so a dry run can make the same one.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.grid import At, Cells, Grid, coordinates, unread
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.parts import Parts
from rfsoc_star.drivers.roles import Cost, Placement, Reader
from rfsoc_star.errors import InputError
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.store.runs.labelled import SENSED
from rfsoc_star.store.runs.layout import unit_of

_MOST_REASONS = 3

Values = Mapping[str, Any]
"""What was read at a point, by variable: one number, or an array in the order of its axes."""


class Setup(NamedTuple):
    """All that a plan may know of a bench before it is open."""

    config: BenchConfig
    parts: Parts
    geometry: Geometry


def setup_of(bench: Bench) -> Setup:
    return Setup(bench.config, bench.parts, bench.geometry)


class Stop(NamedTuple):
    """One place along an axis, and the cells of the grid that belong to it."""

    value: Any
    at: At


@dataclass(frozen=True, eq=False)
class Axis:
    """`go` is given the bench and a stop's value. Without it, the reading itself sets the axis.

    `cost` is that of one move. A move `by_hand` is not asked for again after a retry.
    """

    name: str
    stops: Sequence[Stop]
    go: Callable[[Bench, Any], object] | None = None
    cost: Cost = Cost(0.0, 0)  # noqa: RUF009
    by_hand: bool = False


def along(name: str, values: Iterable[Any]) -> list[Stop]:
    """A stop for each index of the grid's axis of this name."""
    return [Stop(value, {name: [index]}) for index, value in enumerate(values)]


class Point(NamedTuple):
    """Each axis's value, by name, and the cells that are read there."""

    where: Mapping[str, Any]
    at: At


class Plan:
    """Subclass it, set these, and write `grid` and `read`.

    Attributes
    ----------
    name : of its grid in `Run.grids`.
    axes : outermost first, where their costs leave the order open.
    main : the variable that is NaN until a point has been read.
    point_s : the time of one point's reading.
    logged_per : the grid's axes over which the time and the sensors are logged, if they are.
    leaves_a_beam : whether a point leaves codes latched, at which to read the sensors of RF.
    """

    name: str
    axes: Sequence[Axis]
    main = "reading"
    point_s = 0.0
    logged_per: tuple[str, ...] = ()
    leaves_a_beam = False

    def __init__(self, setup: Setup) -> None:
        self.config, self.parts, self.geometry = self.setup = setup

    def grid(self) -> Grid:
        """The coordinates, and a variable for all that `read` gives, with nothing read yet."""
        raise NotImplementedError

    def read(self, bench: Bench, point: Point) -> Values:
        """It may include ``flags``, and ``sigma`` for the noise of the main variable."""
        raise NotImplementedError

    # The rest have defaults.

    def points(self, point: Point) -> Iterable[Point]:
        """What is read at one combination of stops, if that is not a single point."""
        return [point]

    def read_all(self, bench: Bench, points: Sequence[Point]) -> Iterator[Values]:
        """Those between two moves, which hardware with a sequencer can take together."""
        return (self.read(bench, point) for point in points)

    def value(self, values: Values | Cells) -> np.ndarray:
        """What a point should read again after a restart."""
        return np.asarray(values[self.main])

    def review(self, bench: Bench, recorder: Recorder, points: Sequence[Point]) -> None:
        """Look over the latest points. They are discarded if it raises a `HardwareError`."""

    def tidy_up(self, bench: Bench) -> None:
        """After the last point, such as by asking for a cable to be put back."""

    def orders(self) -> Iterable[Sequence[Axis]]:
        """A person's instructions follow on from each other, so those axes stay outside."""
        by_hand = [axis for axis in self.axes if axis.by_hand]
        others = itertools.permutations(axis for axis in self.axes if axis not in by_hand)
        return ([*by_hand, *order] for order in others)

    def moves(self, order: Sequence[Axis]) -> Cost:
        """An axis with one stop is moved once, and any other for each stop of those outside it."""
        seconds, prompts, outside = 0.0, 0, 1
        for axis in order:
            outside *= len(axis.stops)
            count = outside if len(axis.stops) > 1 else 1
            seconds, prompts = seconds + count * axis.cost[0], prompts + count * axis.cost[1]
        return Cost(seconds, prompts)

    @property
    def reading_s(self) -> float:
        return self.point_s * math.prod(len(axis.stops) for axis in self.axes)

    @property
    def count(self) -> int:
        """How many entries of the main variable are to be read."""
        return self._grid[self.main].values.size

    # What follows from the above.

    @cached_property
    def order(self) -> Sequence[Axis]:
        return min(self.orders(), key=lambda order: self.moves(order).seconds)

    @cached_property
    def sensors(self) -> list[str]:
        named = self.config.campaign.sensors if self.logged_per else ()
        able = {name: self.parts.sensors[name].abilities for name in named}
        return [name for name in named if self.leaves_a_beam or not able[name].reads_rf]

    def whole_grid(self) -> Grid:
        """With what the engine adds: flags, the time and the sensors."""
        grid = self.grid()
        grid.setdefault("flags", unread(grid, grid[self.main].axes, np.uint8))
        units = {"time_s": ""} if self.logged_per else {}
        for sensor in self.sensors:
            named = self.parts.sensors[sensor].abilities.units
            units |= {logged_as(sensor, each): unit for each, unit in named.items()}
        grid |= {name: unread(grid, self.logged_per, float, u) for name, u in units.items()}
        return {n: each._replace(unit=each.unit or unit_of(n) or "") for n, each in grid.items()}

    def coordinates_at(self, place: Sequence[int]) -> dict[str, Any]:
        """Of these indices along the axes that are logged."""
        index = {(axis,): each for axis, each in zip(self.logged_per, place, strict=True)}
        return {n: v.values[index[v.axes]].item() for n, v in self._grid.items() if v.axes in index}

    @cached_property
    def _grid(self) -> Grid:
        return self.grid()

    def estimate(self) -> Cost:
        logged = math.prod(len(axis.stops) for axis in self.axes if axis.name in self.logged_per)
        sensing_s = logged * sum(self.parts.sensors[n].abilities.reading_s for n in self.sensors)
        seconds, prompts = self.moves(self.order)
        return Cost(seconds + self.reading_s + sensing_s, prompts)


def logged_as(sensor: str, quantity: str) -> str:
    """A name that HDF5 and xarray both take."""
    return "".join(c if c.isalnum() else "_" for c in f"{SENSED}{sensor}_{quantity}")


def usable_bands(reader: Reader, freq_hz: Sequence[float]) -> tuple[list[list[int]], list[str]]:
    """The indices that each tuning holds, and why any other frequency is left out."""
    usable, reasons = [], []
    for index, each_hz in enumerate(freq_hz):
        try:
            reader.require_frequency(each_hz)
            usable.append(index)
        except InputError as error:
            reasons.append(f"one frequency is left unmeasured: {error}")
    bands = reader.bands([freq_hz[index] for index in usable])
    return [[usable[index] for index in band] for band in bands], reasons


def in_brief(reasons: list[str]) -> list[str]:
    """A dense sweep may leave out hundreds of frequencies, all for one reason."""
    more = len(reasons) - _MOST_REASONS
    return [*reasons[:_MOST_REASONS], *[f"and {more} more are left unmeasured"] * (more > 0)]


def frequency_axis(parts: Parts, freq_hz: Sequence[float], *, one_by_one: bool = False) -> Axis:
    """A stop for each tuning, whose value is its frequencies. Those out of reach are left out."""
    bands = usable_bands(parts.reader, freq_hz)[0]
    bands = [[index] for band in bands for index in band] if one_by_one else bands
    stops = [Stop([freq_hz[index] for index in band], {"freq_hz": band}) for band in bands]
    seconds, prompts = parts.wiring.router.cost(reference_placements(parts))
    trips = 2 - parts.reader.abilities.keeps_phase
    cost = Cost(parts.reader.abilities.retune_s + trips * seconds, trips * prompts)
    return Axis("freq_hz", stops, lambda bench, tones_hz: bench.ensure_tuned(*tones_hz), cost)


def reference_placements(parts: Parts) -> list[Placement]:
    wiring = parts.wiring
    return wiring.reference_placements(wiring.sources[0]) if wiring.has_reference else []


def frequencies_and_ports(setup: Setup, *port_axes: str) -> Grid:
    ports = np.arange(1, setup.geometry.n_ports + 1)
    return coordinates(freq_hz=setup.config.campaign.sweep_hz, **dict.fromkeys(port_axes, ports))


def reading_time_s(setup: Setup, tunings: Axis, ports: Sequence[int]) -> float:
    """Of setting codes and reading these ports, at an average tuning."""
    parts, reader = setup.parts, setup.parts.reader
    placements = parts.wiring.placements_to(ports)
    captures = len(placements) if reader.abilities.simultaneous else len(ports)
    each_s = np.mean([reader.reading_time_s(len(stop.value)) for stop in tunings.stops] or 0)
    seconds = captures * setup.config.campaign.averages * float(each_s)
    if parts.beamformer:
        able = parts.beamformer.abilities
        seconds += able.settle_s + able.port_s * len(able.ports)
    return seconds + parts.wiring.router.cost(placements[1:]).seconds
