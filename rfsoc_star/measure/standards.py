"""Each port's reading of an open, a short and a load, which correct its reflection."""

from __future__ import annotations

from collections.abc import Iterator

from rfsoc_star.array.grid import Grid, coordinates, unread
from rfsoc_star.array.reflections import STANDARDS
from rfsoc_star.array.types import BoolArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.drivers.roles import Cost
from rfsoc_star.drivers.switches.operator import Request
from rfsoc_star.drivers.switches.tree import CABLE_MOVE_S
from rfsoc_star.errors import InputError
from rfsoc_star.measure.plan import (
    Axis,
    Plan,
    Point,
    Setup,
    Stop,
    Values,
    frequencies_and_ports,
    frequency_axis,
    reading_time_s,
)
from rfsoc_star.units import format_ports


class StandardsPlan(Plan):
    """With `kits` of each standard to hand, that many ports are fitted at a time."""

    name = "standards"

    def __init__(self, setup: Setup, pairs: BoolArray, kits: int) -> None:
        super().__init__(setup)
        wiring = self.parts.wiring
        # A standard must be seen through the same connector as the antenna that it corrects.
        self._steps = {
            step.source: step._replace(ports=[step.source])
            for step in wiring.steps(pairs)
            if step.source in step.ports
        }
        if not (self._steps and wiring.knows_phase):
            raise InputError(
                "standards correct reflections, which this bench cannot read; it needs circulators "
                "and a reference path, as in the recipe hybrid"
            )
        ports = sorted(self._steps)
        self._batches = [tuple(ports[at : at + kits]) for at in range(0, len(ports), kits)]
        fittings = [
            Stop((batch, standard), {"standard": [index]})
            for batch in self._batches
            for index, standard in enumerate(STANDARDS)
        ]
        tunings = frequency_axis(self.parts, self.config.campaign.sweep_hz)
        self.axes = [Axis("fitting", fittings, self._fit, Cost(CABLE_MOVE_S, 1), True), tunings]
        self.point_s = len(ports) / len(self._batches) * reading_time_s(setup, tunings, ports[:1])

    def grid(self) -> Grid:
        grid = frequencies_and_ports(self.setup, "port")
        grid |= coordinates(standard=list(STANDARDS.values()))
        return grid | {"reading": unread(grid, ("freq_hz", "standard", "port"), complex)}

    def points(self, point: Point) -> Iterator[Point]:
        for port in point.where["fitting"][0]:
            yield Point({"port": port}, {**point.at, "port": [port - 1]})

    def read(self, bench: Bench, point: Point) -> Values:
        step = self._steps[point.where["port"]]
        campaign = self.config.campaign
        return {
            "reading": bench.measure_step(step, campaign.averages, None, campaign.backoff_db).value
        }

    def estimate(self) -> Cost:
        """Each batch's antennas are also put back."""
        (seconds, prompts), batches = super().estimate(), len(self._batches)
        return Cost(seconds + batches * CABLE_MOVE_S, prompts + batches)

    def tidy_up(self, bench: Bench) -> None:
        self._reconnect(bench, self._batches[-1])

    def _fit(self, bench: Bench, fitting: tuple[tuple[int, ...], str]) -> None:
        batch, standard = fitting
        if (index := self._batches.index(batch)) and standard == next(iter(STANDARDS)):
            self._reconnect(bench, self._batches[index - 1])
        text = f"Put the {standard} in place of the antenna of port {format_ports(batch)}."
        bench.ask(Request(text, standard, batch))

    def _reconnect(self, bench: Bench, batch: tuple[int, ...]) -> None:
        text = f"Reconnect the antenna of port {format_ports(batch)}."
        bench.ask(Request(text, "antenna", batch))
