"""Read the array's field at a probe antenna: coherently on a receiver, or by power on a meter."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.grid import Grid, coordinates, unread
from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.config import ProbeSettings
from rfsoc_star.drivers.roles import PROBE, Cost
from rfsoc_star.drivers.switches.operator import Request
from rfsoc_star.drivers.switches.tree import CABLE_MOVE_S
from rfsoc_star.errors import InputError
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
from rfsoc_star.units import port_index


class ProbePlan(Plan):
    """At each of the campaign's frequencies. A turntable faces the probe meanwhile.

    The probe is faint beside what the other ports leak through the switches, so on a borrowed
    receiver every setting is also read with a load in its place, and that is subtracted. A meter
    reads milliwatts.
    """

    name = "probe"

    def __init__(self, setup: Setup, probe: ProbeSettings) -> None:
        super().__init__(setup)
        self._probe, port, meter = probe, probe_port(setup), probe.meter
        ports, count = self.parts.wiring.transmit_ports, self.config.spec.quantizer.n_phase
        wanted = ProbeReadings.settings(self.geometry.n_ports, not meter, ports)
        turns = np.angle(wanted) / (2 * np.pi)
        self._codes = np.where(wanted == 0, -1, np.round(turns * count).astype(int) % count)
        tunings = frequency_axis(self.parts, self.config.campaign.sweep_hz, one_by_one=bool(meter))
        fitting = probe_requests(setup)
        requests: list[Request | None] = [*fitting[:1]] or [None]
        self._afterwards = fitting[1:]
        if meter:
            self.point_s = self.parts.sensors[meter].abilities.reading_s
        else:
            self.point_s = reading_time_s(setup, tunings, [port])
        if fitting and not meter:
            unplug = f"Unplug port {port} from its receiver, and put a load on both open ends."
            connect = (
                f"Connect the probe antenna to the receiver of port {port}, in place of its load."
            )
            requests = [Request(unplug, "probe load", (port,)), Request(connect, "probe", (port,))]
        cost = Cost(CABLE_MOVE_S, 1) if fitting else Cost(0.0, 0)
        self.axes = [
            Axis("fitting", along("fitting", requests), self._fit, cost, True),
            tunings,
            Axis("setting", along("setting", self._codes)),
        ]

    def grid(self) -> Grid:
        fittings, _, settings = (np.arange(1, len(axis.stops) + 1) for axis in self.axes)
        grid = coordinates(fitting=fittings) | frequencies_and_ports(self.setup)
        grid |= coordinates(setting=settings)
        axes = tuple(grid)
        if self._probe.meter:
            return grid | {"reading": unread(grid, axes, float, "mW")}
        return grid | {"reading": unread(grid, axes, complex), "sigma": unread(grid, axes, float)}

    def read(self, bench: Bench, point: Point) -> Values:
        campaign, codes = self.config.campaign, point.where["setting"]
        (on,) = np.nonzero(codes >= 0)
        bench.apply((on + 1).tolist(), codes[on], np.zeros(len(on), int), campaign.backoff_db)
        if meter := self._probe.meter:
            with bench.transmitting():
                return {"reading": 10 ** (bench.sense_dbm(meter) / 10)}
        reading = bench.measure_probe(campaign.averages)
        return {"reading": reading.value, "sigma": reading.sigma}

    def estimate(self) -> Cost:
        seconds, prompts = super().estimate()
        return Cost(seconds + CABLE_MOVE_S * len(self._afterwards), prompts + len(self._afterwards))

    def tidy_up(self, bench: Bench) -> None:
        for request in self._afterwards:
            bench.ask(request)

    def result(self, bench: Bench, grid: Grid) -> ProbeReadings:
        *load, probe = grid["reading"].values
        return ProbeReadings(
            freq_hz=grid["freq_hz"].values,
            position_m=np.array(self._probe.position_m),
            position_sigma_m=self._probe.position_sigma_m,
            weights=_weights_of(bench, self._codes),
            values=probe - sum(load),
        )

    def _fit(self, bench: Bench, request: Request | None) -> None:
        if request:
            bench.ask(request)
        if self.parts.positioner:
            bench.turn(0)
        if self._probe.meter:
            bench.zero(self._probe.meter)


def probe_of(setup: Setup) -> ProbeSettings:
    if (probe := setup.config.probe_antenna) is None:
        raise InputError("this bench has no [probe] table, such as `init --turntable` writes")
    if probe.meter and not setup.parts.reader.abilities.steady_tone:
        raise InputError(
            "probe.meter needs a steady tone, which this bench's reader cannot hold; leave it out, "
            "and the reader itself reads the probe"
        )
    return probe


def probe_port(setup: Setup) -> int:
    return PROBE if setup.parts.wiring.probe_receiver else probe_of(setup).port


def probe_requests(setup: Setup) -> list[Request]:
    """What a person is asked before and afterwards, unless the probe is connected for good."""
    meter, port = probe_of(setup).meter, probe_port(setup)
    if port == PROBE or meter in setup.config.sensors:
        return []
    if meter:
        connect = Request(f"Connect {meter} to the probe antenna.", "probe", name=meter)
        return [connect, Request(f"Take {meter} off the probe antenna.", "antenna")]
    text = f"Connect the probe antenna to the receiver of port {port}, and load that port's cable."
    undo = Request(f"Put port {port} back as it was.", "antenna", (port,))
    return [Request(text, "probe", (port,)), undo]


def _weights_of(bench: Bench, codes: IntArray) -> ComplexArray:
    """A code of −1 is a port that is off."""
    weights = bench.spec.quantizer.nominal(codes, 0 * codes)
    if bench.states:
        index = port_index(bench.states.ports)
        weights[:, index] = bench.states.weights[np.arange(len(index)), codes[:, index], 0]
    return np.where(codes >= 0, weights, 0)
