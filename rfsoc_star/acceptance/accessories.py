"""Checks of the sensors and the positioner, whichever drivers they are."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rfsoc_star.acceptance.roles import apart
from rfsoc_star.array.geometry import direction, wavenumber
from rfsoc_star.bench.bench import Bench
from rfsoc_star.drivers.checking import NotApplicable, require
from rfsoc_star.drivers.roles import Angles
from rfsoc_star.units import parse_ports

_AVERAGES, _SWING_DEG = 16, 10.0


@contextmanager
def exposed(bench: Bench, name: str) -> Iterator[None]:
    """For a sensor of RF, the job's first port transmits meanwhile."""
    if not bench.parts.sensors[name].abilities.reads_rf:
        yield
        return
    if not bench.parts.reader.abilities.steady_tone:
        raise NotApplicable("it needs a steady tone, which this bench's reader cannot hold")
    bench.ensure_tuned(bench.spec.freq_hz or 0)
    bench.apply_alone(min(parse_ports(bench.spec.tx or ())))
    bench.zero(name)
    with bench.transmitting():
        yield


def sensor(bench: Bench, name: str) -> str:
    with exposed(bench, name):
        values, units = bench.sense(name), bench.parts.sensors[name].abilities.units
    return ", ".join(
        f"{quantity} is {values[quantity]:.4g} {units[quantity]}" for quantity in units
    )


def small_swing(bench: Bench) -> list[Angles]:
    """Directions below, at and above broadside, or as near to it as the travel allows."""
    able = bench.positioner.abilities
    # Nothing can be approached from below at the very start of the travel.
    (low, high), cut = ((min(a + able.overshoot_deg, b), b) for a, b in able.travel_deg)
    step = min(_SWING_DEG, (high - low) / 2)
    middle = np.clip(0, low + step, high - step)
    return [(float(middle + side * step), float(np.clip(0, *cut))) for side in (-1, 0, 1)]


def positioner(bench: Bench) -> str:
    """The outermost element's phase at the probe shows where the array truly points."""
    if bench.positioner.abilities.by_hand:
        raise NotApplicable("a person turns the array")
    below, middle, above = small_swing(bench)
    if not bench.wiring.probe_receiver:
        for angles in (above, middle):
            bench.turn(*angles)
        return "it says that it arrives; no receiver is cabled to a probe antenna to confirm that"
    assert bench.config.probe_antenna
    offsets_m = bench.geometry.positions_m - bench.config.probe_antenna.position_m
    along_m = offsets_m @ direction(90, middle[1])
    port = max(bench.wiring.transmit_ports, key=lambda each: abs(along_m[each - 1]))
    bench.apply_alone(port)
    readings = []
    for angles in (below, middle, above, middle):
        bench.turn(*angles)
        readings.append(bench.measure_probe(_AVERAGES))
    turn_deg = np.angle(readings[2].value / readings[1].value, deg=True).item(0)
    # In degrees of phase for each degree of θ.
    slope = wavenumber(bench.spec.freq_hz or 0) * along_m[port - 1] * np.cos(np.radians(middle[0]))
    if 20 < abs(expected_deg := slope * (above[0] - middle[0])) < 160:
        require(
            turn_deg / expected_deg > 0.5,
            f"port {port}'s phase turns by {turn_deg:.0f}°, not {expected_deg:.0f}°",
            "A higher θ must bring the array's +x side toward the probe",
        )
    phase_deg = apart(readings[1], readings[3])[1]
    return require(
        (miss_deg := phase_deg / max(abs(slope), 1)) < 0.1,
        f"the array comes to within {miss_deg:.2f}° of the same angle from either side",
        "Raise overshoot_deg above the backlash, or lengthen settle, under [positioner]",
    )
