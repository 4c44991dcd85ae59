"""Turn the array, and read the probe antenna at each angle."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.algorithms.patterns.echo import FEWEST_FREQUENCIES
from rfsoc_star.algorithms.patterns.far_field import Range
from rfsoc_star.array.geometry import direction
from rfsoc_star.array.grid import Grid, Variable, coordinates, unread
from rfsoc_star.array.types import FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.turntable import positioner_of, turning_cost, within_travel
from rfsoc_star.drivers.roles import Angles, Cost
from rfsoc_star.errors import InputError
from rfsoc_star.measure.plan import (
    Axis,
    Plan,
    Point,
    Setup,
    Stop,
    Values,
    along,
    frequency_axis,
    reading_time_s,
    usable_bands,
)
from rfsoc_star.measure.probe import probe_of, probe_port, probe_requests
from rfsoc_star.measure.size import Size, require_room, size_of
from rfsoc_star.store.files import PathLike
from rfsoc_star.units import port_index

_CODE_ZERO = np.zeros(1, int)
_SNR_DB, _ECHO_SNR_DB = 40.0, 55.0
_MOST_DIRECTIONS = 200_000
_ECHO_FREQUENCIES, _ECHO_ANGLES, _ECHO_WITHIN_DEG = 11, 5, 70.0


class PatternPlan(Plan):
    """Each of the `settings`, in each direction. The angles rise, so that backlash is taken up.

    A meter's reading is the root of its milliwatts.
    """

    name, leaves_a_beam, snr_db = "pattern", True, _SNR_DB
    logged_per: tuple[str, ...] = ("phi_deg", "theta_deg")

    def __init__(
        self,
        setup: Setup,
        theta_deg: FloatArray,
        phi_deg: FloatArray,
        settings: Sequence[Weights],
        freq_hz: Sequence[float],
    ) -> None:
        super().__init__(setup)
        self.theta_deg, self.phi_deg, self.settings = theta_deg, phi_deg, settings
        self._able, self._meter = positioner_of(self.parts).abilities, probe_of(setup).meter
        self._freq_hz = freq_hz
        self._at: Angles = np.nan, np.nan
        directions = [
            Stop((theta, phi), {"phi_deg": [cut], "theta_deg": [angle]})
            for cut, phi in enumerate(phi_deg.tolist())
            for angle, theta in enumerate(theta_deg.tolist())
        ]
        seconds, prompts = turning_cost(self._able, (stop.value for stop in directions))
        each = Cost(seconds / len(directions), prompts // len(directions))
        tunings = frequency_axis(self.parts, freq_hz, one_by_one=bool(self._meter))
        self.axes = [
            Axis("direction", directions, self._turn, each, self._able.by_hand),
            tunings,
            Axis("setting", along("setting", settings)),
        ]
        campaign = self.config.campaign
        if self._meter:
            self.point_s = self.parts.sensors[self._meter].abilities.reading_s
        else:  # at the most averaging that it may take
            each_s = self.parts.reader.reading_time_s(len(tunings.stops[0].value))
            self.point_s = reading_time_s(setup, tunings, [probe_port(setup)])
            self.point_s += each_s * (campaign.max_averages - campaign.averages)

    def orders(self) -> Iterable[Sequence[Axis]]:
        return [self.axes]

    def grid(self) -> Grid:
        grid = coordinates(phi_deg=self.phi_deg, theta_deg=self.theta_deg, freq_hz=self._freq_hz)
        grid |= coordinates(setting=np.arange(len(self.settings)))
        axes, ports = tuple(grid), np.arange(1, self.geometry.n_ports + 1)
        codes = np.full((2, len(self.settings), len(ports)), -1)
        for index, each in enumerate(self.settings):
            codes[:, index, port_index(each.ports)] = each.phase_codes, each.atten_codes
        return (
            grid
            | coordinates(port=ports, probe_m=probe_of(self.setup).position_m)
            | {
                "phase_codes": Variable(("setting", "port"), codes[0]),
                "atten_codes": Variable(("setting", "port"), codes[1]),
                "reading": unread(grid, axes, float if self._meter else complex),
                "sigma": unread(grid, axes, float),
                "reached_theta_deg": unread(grid, axes[:2], float, "°"),
            }
        )

    def read(self, bench: Bench, point: Point) -> Values:
        bench.send(weights := point.where["setting"])
        values: dict[str, ArrayLike] = {"reached_theta_deg": self._at[0]}
        if self._meter:
            with bench.transmitting():
                level_dbm = bench.sense_dbm(self._meter) + weights.backoff_db
            return values | {"reading": 10 ** (level_dbm / 20), "sigma": 0.0}
        campaign = self.config.campaign
        reading = bench.measure_probe(
            campaign.averages, snr_db=max(campaign.snr_db or 0, self.snr_db)
        )
        return values | {"reading": reading.value, "sigma": reading.sigma}

    def _turn(self, bench: Bench, angles: Angles) -> None:
        self._at = bench.turn(*angles)


class EchoPlan(PatternPlan):
    """One element, across a band, in a few of a pattern's directions."""

    name, logged_per, snr_db = "pattern_echo", (), _ECHO_SNR_DB

    @classmethod
    def beside(cls, plan: PatternPlan, element: Weights) -> EchoPlan | None:
        """None if the bench file allows no band, or the pattern has too few directions."""
        freq_hz = echo_frequencies(plan.setup)
        front = plan.theta_deg[np.abs(plan.theta_deg) <= _ECHO_WITHIN_DEG]
        if not freq_hz or len(front) < _ECHO_ANGLES:
            return None
        theta_deg = front[np.linspace(0, len(front) - 1, _ECHO_ANGLES).round().astype(int)]
        return cls(plan.setup, theta_deg, plan.phi_deg[-1:], [element], freq_hz)


def echo_frequencies(setup: Setup) -> list[float]:
    """Those of the bench file's band that the bench can read, if they are enough."""
    half_hz, parts = probe_of(setup).echo_span_hz / 2, setup.parts
    freq_hz = (setup.config.spec.freq_hz or 0) + np.linspace(-1, 1, _ECHO_FREQUENCIES) * half_hz
    usable = np.concatenate([[], *usable_bands(parts.reader, freq_hz.tolist())[0]]).astype(int)
    assert parts.beamformer
    able, freq_hz = parts.beamformer.abilities, freq_hz[usable]
    freq_hz = freq_hz[(freq_hz >= able.low_hz) & (freq_hz <= able.high_hz)]
    return freq_hz.tolist() if half_hz and len(freq_hz) >= FEWEST_FREQUENCIES else []


def elements_alone(setup: Setup) -> list[Weights]:
    """Each port that can transmit, at code 0."""
    return [
        Weights((port,), np.ones(1, complex), phase_codes=_CODE_ZERO, atten_codes=_CODE_ZERO)
        for port in sorted(setup.parts.wiring.transmit_ports)
    ]


def plans_for(
    setup: Setup,
    directions: tuple[FloatArray, FloatArray],
    beam: Weights,
    alone: list[Weights],
    elements: bool,
) -> list[PatternPlan]:
    """The pattern's, and any for the echo, with one of `alone` that may be driven hard."""
    if elements and probe_of(setup).meter:
        raise InputError("the elements' own patterns need phase, which probe.meter does not read")
    settings = [beam, *alone * elements]
    plan = PatternPlan(setup, *directions, settings, [setup.config.spec.freq_hz or 0])
    # Away from the axis, the echo's phase against the direct wave changes as the array turns.
    offsets_m = setup.geometry.positions_m - range_of(setup).pivot_m
    off_axis_m = np.abs(offsets_m @ direction(90, directions[1][-1]))
    off_axis_m = off_axis_m[port_index(each.ports[0] for each in alone)]
    outer = [each for each, m in zip(alone, off_axis_m, strict=True) if m >= np.median(off_axis_m)]
    echo = EchoPlan.beside(plan, min(outer, key=lambda each: each.backoff_db))
    return [plan, *filter(None, [echo])]


def outline(
    setup: Setup,
    theta_deg: ArrayLike,
    phi_deg: ArrayLike | None,
    elements: bool,
    out: PathLike | None,
) -> tuple[list[PatternPlan], Size]:
    """The plans before any weights are known. It raises an `InputError` if they cannot be run."""
    directions, alone = _directions(setup, theta_deg, phi_deg), elements_alone(setup)
    plans = plans_for(setup, directions, alone[0], alone, elements)
    require_room(size := size_of(plan.whole_grid() for plan in plans), out)
    return plans, size


def range_of(setup: Setup) -> Range:
    probe_m = np.array(probe_of(setup).position_m)
    on_range = Range(setup.geometry, probe_m, setup.config.spec.freq_hz or 0)
    reach_m = np.linalg.norm(setup.geometry.positions_m - on_range.pivot_m, axis=1).max()
    if on_range.distance_m <= reach_m:
        raise InputError(
            "probe.position_m must be in front of the array, at +z, and clear of it as it turns"
        )
    return on_range


def _directions(
    setup: Setup, theta_deg: ArrayLike, phi_deg: ArrayLike | None
) -> tuple[FloatArray, FloatArray]:
    """Each rising, and all within the positioner's travel."""
    able = positioner_of(setup.parts).abilities
    if phi_deg is None:
        phi_deg = within_travel(able, able.travel_deg[0][0], None)[1]
    try:
        thetas, phis = (np.unique(np.asarray(each, float)) + 0.0 for each in (theta_deg, phi_deg))
        ends = (thetas[0], phis[0]), (thetas[-1], phis[-1])
    except (TypeError, ValueError, IndexError):
        raise InputError(
            "the pattern's θ and φ must each be one angle or several, in degrees"
        ) from None
    if len(thetas) * len(phis) > _MOST_DIRECTIONS:
        raise InputError(f"a pattern may have {_MOST_DIRECTIONS} directions; take coarser steps")
    for angles in ends:
        within_travel(able, *angles)
    for name, lowest, (low, high) in zip("θφ", ends[0], able.travel_deg, strict=True):
        if low < high and lowest < low + able.overshoot_deg:
            warnings.warn(
                f"{name} = {lowest:g}° is too near the end of the travel to be approached from "
                "below, so backlash may move it",
                stacklevel=3,
            )
    return thetas, phis


@contextmanager
def probe_connected(bench: Bench, setup: Setup) -> Iterator[None]:
    requests = probe_requests(setup)
    for request in requests[:1]:
        bench.ask(request)
    if meter := probe_of(setup).meter:
        bench.zero(meter)
    yield
    for request in requests[1:]:
        bench.ask(request)
