"""Whole beams: what comes back to the ports while every element transmits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rfsoc_star.algorithms.calibration.channels import receive_factors
from rfsoc_star.array.codes import nearest_states
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.grid import Grid, Variable, coordinates, unread
from rfsoc_star.array.reflections import Scan
from rfsoc_star.bench.bench import Bench
from rfsoc_star.measure.plan import (
    Axis,
    Plan,
    Point,
    Setup,
    Values,
    along,
    frequencies_and_ports,
    frequency_axis,
    reading_time_s,
)
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.measure.watch import level_flags, name_bad_ports, went_silent
from rfsoc_star.units import port_index

_CODES, _WAVES = ("phase_codes", "atten_codes"), ("reading", "reflection")


class ScanPlan(Plan):
    """Each of the campaign's beams, at each drive. Call `steer_through` before it is run.

    The ports that hear their own reflection transmit and are read. On a bench that has none, the
    transmit ports send and the receive ports are read.
    """

    name, leaves_a_beam = "scan", True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        campaign, wiring = self.config.campaign, self.parts.wiring
        own = np.flatnonzero(wiring.reachable(self.geometry.n_ports).diagonal()) + 1
        self._sending = own.tolist() or sorted(wiring.transmit_ports)
        self._receivers = [] if own.size else sorted(wiring.receiver_of)
        tunings = frequency_axis(self.parts, campaign.sweep_hz, one_by_one=True)
        self.axes = [tunings, Axis("beam", along("beam", campaign.beams_deg))]
        self.logged_per = ("freq_hz", "beam")
        if campaign.drive_db:
            self.axes = [*self.axes, Axis("drive_db", along("drive_db", campaign.drive_db))]
            self.logged_per = ("drive_db", *self.logged_per)
        self.point_s = reading_time_s(setup, tunings, self._receivers or self._sending)

    def steer_through(self, coupling: Coupling, readings: Coupling) -> None:
        """The channels, if `coupling` knows them."""
        self._readings = readings
        shape, known = coupling.s.shape[:2], coupling.channels is not None
        self._channels = np.ones(shape, complex) if coupling.channels is None else coupling.channels
        self._receive = receive_factors(coupling, readings) if known else np.full(shape, np.nan)
        self._leakage = np.zeros(shape) if coupling.leakage is None else coupling.leakage

    def grid(self) -> Grid:
        campaign, grid = self.config.campaign, frequencies_and_ports(self.setup, "port", "tx_port")
        theta_deg, phi_deg = np.array(campaign.beams_deg, float).T
        grid |= coordinates(beam=np.arange(1, len(theta_deg) + 1))
        grid |= coordinates(drive_db=campaign.drive_db) if campaign.drive_db else {}
        grid |= {
            "theta_deg": Variable(("beam",), theta_deg),
            "phi_deg": Variable(("beam",), phi_deg),
        }
        grid |= {name: unread(grid, (*self.logged_per, "tx_port"), int) for name in _CODES}
        axes = (*self.logged_per, "port")
        grid |= {name: unread(grid, axes, complex) for name in _WAVES}
        return grid | {"sigma": unread(grid, axes, float)}

    @property
    def count(self) -> int:
        return super().count // self.geometry.n_ports * len(self._receivers or self._sending)

    def points(self, point: Point) -> Iterator[Point]:
        channels = self._channels[point.at["freq_hz"][0]]
        if live := [port for port in self._sending if abs(channels[port - 1]) > 0]:
            at = {**point.at, "port": [port - 1 for port in self._receivers or live]}
            yield Point({**point.where, "sending": live}, at)

    def read(self, bench: Bench, point: Point) -> Values:
        (freq_hz,), ports, (at,) = (
            point.where["freq_hz"],
            point.where["sending"],
            point.at["freq_hz"],
        )
        index, quantizer, heard = port_index(ports), bench.spec.quantizer, self._receivers or ports
        gains = self._channels[at, index]
        if bench.divider:
            gains = gains * [bench.divider.at(f"tx{p}", np.array([freq_hz]))[0] for p in ports]
        table = bench.table(ports, gains)
        wanted = self.geometry.conventional_beam(freq_hz, *point.where["beam"])[index]
        states = nearest_states(table, wanted * table.reach.min())
        states *= not bench.divider  # a divider cannot steer
        backoff_db = -point.where.get("drive_db", 0.0)
        codes = np.full((2, self.geometry.n_ports), -1)
        codes[:, index] = quantizer.codes(states)
        bench.apply(ports, codes[0, index], codes[1, index], backoff_db)
        reading = bench.measure(heard, self.config.campaign.averages)
        found = {"phase_codes": codes[0], "atten_codes": codes[1], "reading": reading.value}
        if not self._receivers:
            with np.errstate(invalid="ignore"):
                returned = reading.value / self._receive[at, index]
            found["reflection"] = returned / table.values(states) - self._leakage[at, index]
        pairs = np.nan_to_num(self._readings.s[at][np.ix_(port_index(heard), index)])
        expected = pairs @ (table.values(states) / self._channels[at, index])
        flags = level_flags(bench, reading, backoff_db) | went_silent(reading, expected)
        return found | {"sigma": reading.sigma, "flags": flags}

    def review(self, bench: Bench, recorder: Recorder, points: Sequence[Point]) -> None:
        name_bad_ports(recorder, self.name, "port", points)

    def result(self, grid: Grid) -> Scan:
        """At the campaign's own drive, which is the highest."""
        campaign = self.config.campaign
        at = int(np.argmax(campaign.drive_db)) if campaign.drive_db else slice(None)
        fields = {name: grid[name].values[at] for name in (*_CODES, *_WAVES)}
        return Scan(beams_deg=np.array(campaign.beams_deg), **fields)
