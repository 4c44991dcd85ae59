"""The plans in which each element transmits alone while the ports are read."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.grid import Cells, Grid, coordinates, unread
from rfsoc_star.array.types import BoolArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.wiring import Step
from rfsoc_star.drivers.roles import Cost
from rfsoc_star.measure.plan import (
    Axis,
    Plan,
    Point,
    Setup,
    Stop,
    Values,
    along,
    frequencies_and_ports,
    frequency_axis,
    reference_placements,
)
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.measure.watch import Watch, level_flags, name_bad_ports, went_silent
from rfsoc_star.store.runs.campaign import PAIR_AXES, Campaign


class _PairsPlan(Plan):
    """Over tunings and over placements, in whichever order is cheaper.

    A reader that loses phase pays for each retune with two visits to the reference, so it
    usually has frequency outside. A person is slow, so then the placement usually is.
    """

    def __init__(self, setup: Setup, pairs: BoolArray) -> None:
        super().__init__(setup)
        self.pairs = pairs

    @cached_property
    def steps(self) -> list[Step]:
        return self.parts.wiring.steps(self.pairs)

    @cached_property
    def tunings(self) -> Axis:
        return frequency_axis(self.parts, self.config.campaign.sweep_hz)

    @cached_property
    def placements(self) -> Axis:
        groups = itertools.groupby(self.steps, lambda step: step.placement)
        return Axis("placement", [Stop(list(steps), {}) for _, steps in groups])

    @property
    def axes(self) -> Sequence[Axis]:  # type: ignore[override]
        return [self.tunings, self.placements, *self.inner_axes]

    @property
    def inner_axes(self) -> list[Axis]:
        return []

    def orders(self) -> Iterable[Sequence[Axis]]:
        swapped = [self.placements, self.tunings, *self.inner_axes]
        return [self.axes, swapped][: 1 + (len(self.tunings.stops) > 1 and bool(self.steps))]

    def moves(self, order: Sequence[Axis]) -> Cost:
        """A router's moves depend on where it comes from, so it is asked about whole rounds.

        Every tuning after a round's first costs what its second does.
        """
        reader, count = self.parts.reader.abilities, len(self.tunings.stops)
        rounds = [self.steps] if order[0] is self.tunings else [s.value for s in order[0].stops]
        start = reference_placements(self.parts)
        end = [] if reader.keeps_phase else start
        cycles = [[*start, *(step.placement for step in steps), *end] for steps in rounds]
        once, twice = (
            np.array(
                self.parts.wiring.router.cost([each for cycle in cycles for each in cycle * times])
            )
            for times in (1, 2)
        )
        seconds, prompts = once + (count - 1) * (twice - once)
        return Cost(float(seconds) + len(rounds) * count * reader.retune_s, int(prompts))

    @property
    def captures(self) -> int:
        """At each tuning."""
        together = self.parts.reader.abilities.simultaneous
        return (len(self.steps) if together else self.pairs.sum()) * self.config.campaign.averages

    @property
    def reading_s(self) -> float:
        parts, tunings = self.parts, self.tunings.stops
        seconds = self.captures * sum(parts.reader.reading_time_s(len(s.value)) for s in tunings)
        # Each move is followed by a background reading, with every element turned off.
        moves = len(self.placements.stops) + 2
        changes = len(tunings) * (len(self.steps) + moves * len(parts.wiring.transmit_ports))
        return seconds + changes * (parts.beamformer.abilities.port_s if parts.beamformer else 0)

    @property
    def count(self) -> int:
        return int(self.pairs.sum()) * sum(len(stop.value) for stop in self.tunings.stops)

    def points(self, point: Point) -> Iterator[Point]:
        for step in point.where["placement"]:
            ports = {"rx_port": [port - 1 for port in step.ports], "tx_port": [step.source - 1]}
            yield Point({**point.where, "step": step}, {**point.at, **ports})


class CouplingPlan(_PairsPlan):
    """The campaign itself. Its readings are watched for faults of the wiring as they come."""

    name, main, logged_per = "campaign", "raw", ("freq_hz",)
    _watch: Watch | None = None

    def grid(self) -> Grid:
        grid = frequencies_and_ports(self.setup, *PAIR_AXES[1:])
        return grid | Campaign.empty(grid["freq_hz"].values, self.geometry.n_ports).grid

    def read_all(self, bench: Bench, points: Sequence[Point]) -> Iterator[Values]:
        steps, backoff_db = [p.where["step"] for p in points], self.config.campaign.backoff_db
        for reading in bench.measure_steps(steps, backoff_db):
            yield {
                "raw": reading.raw.T,
                "reference": reading.reference.T,
                "background": reading.background.T,
                "sigma": reading.sigma.T,
                "dsa_db": np.broadcast_to(reading.dsa_db, reading.raw.T.shape),
                "flags": level_flags(bench, reading, backoff_db),
            }

    def value(self, values: Values | Cells) -> np.ndarray:
        return np.asarray(values["raw"] / values["reference"] - values["background"])

    def review(self, bench: Bench, recorder: Recorder, points: Sequence[Point]) -> None:
        self._watch = self._watch or Watch(bench, self.pairs, self.steps)
        self._watch.review(recorder, points)


class DrivePlan(_PairsPlan):
    """The same pairs at each drive: the innermost axis, so drift cannot pass for compression."""

    name, logged_per = "drive", ("freq_hz",)
    readings: Coupling
    """The campaign's, to be set before it is run."""

    @cached_property
    def inner_axes(self) -> list[Axis]:
        return [Axis("drive_db", along("drive_db", self.config.campaign.drive_db))]

    @property
    def reading_s(self) -> float:
        return super().reading_s * len(self.config.campaign.drive_db)

    @property
    def count(self) -> int:
        return super().count * len(self.config.campaign.drive_db)

    def grid(self) -> Grid:
        grid = coordinates(drive_db=self.config.campaign.drive_db)
        grid |= frequencies_and_ports(self.setup, *PAIR_AXES[1:])
        axes = tuple(grid)
        return grid | {"reading": unread(grid, axes, complex), "sigma": unread(grid, axes, float)}

    def read(self, bench: Bench, point: Point) -> Values:
        campaign, backoff_db = self.config.campaign, -point.where["drive_db"]
        step = point.where["step"]
        reading = bench.measure_step(step, campaign.averages, campaign.snr_db, backoff_db)
        expected = self.readings.s[point.at["freq_hz"], :, step.source - 1][:, point.at["rx_port"]]
        flags = level_flags(bench, reading, backoff_db) | went_silent(reading, expected)
        return {"reading": reading.value.T, "sigma": reading.sigma.T, "flags": flags}

    def review(self, bench: Bench, recorder: Recorder, points: Sequence[Point]) -> None:
        name_bad_ports(recorder, self.name, "rx_port", points)
