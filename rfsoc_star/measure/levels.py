"""Absolute power, from a sensor or a generator."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.bench.bench import Bench
from rfsoc_star.drivers.switches.operator import Request
from rfsoc_star.drivers.visa.instruments import Generator, Instrument, PowerSensor
from rfsoc_star.units import amplitude_db


@contextmanager
def attached(bench: Bench, instrument: Instrument, where: str) -> Iterator[int]:
    """Have the operator put an instrument on its port, and afterwards take it off."""
    name, port = instrument.settings.name, instrument.settings.port
    bench.ask(Request(f"Connect {name} to port {port}, {where}.", "instrument", (port,), name=name))
    yield port
    bench.ask(Request(f"Put port {port} back as it was.", "antenna", (port,)))


def sensor_dbm(bench: Bench, sensor: PowerSensor, freq_hz: float, backoff_db: float = 0.0) -> float:
    """The power on the sensor's port at code 0. It includes any image that is not filtered."""
    bench.ensure_tuned(freq_hz)
    with attached(bench, sensor, "in place of its antenna") as port:
        bench.zero(sensor.settings.name)
        bench.apply_alone(port, backoff_db)
        with bench.transmitting():
            return bench.sense_dbm(sensor.settings.name) + backoff_db


def generator_offset_db(bench: Bench, generator: Generator, freq_hz: float) -> float:
    """dBm at the generator's port, for a reading as strong as the reference."""
    bench.ensure_tuned(freq_hz)
    bench.budget.require_at_antenna(generator.settings.power_dbm, generator.settings.name)
    with attached(bench, generator, "in place of its antenna") as port:
        level = bench.listen(port, generator.emitting(freq_hz), generator.rf_off)
    return generator.settings.power_dbm - float(amplitude_db(level))


def element_dbm(
    bench: Bench, coupling: Coupling, readings: Coupling, backoff_db: float = 0.0
) -> float | None:
    """The mean element's power at code 0, if the bench has an instrument to tell it."""
    freq_hz = bench.spec.freq_hz or coupling.centre_hz
    point, read = coupling.at(freq_hz), readings.at(freq_hz)
    if point.channels is None:
        return None
    if sensor := bench.instrument_for("sensor"):
        return sensor_dbm(bench, sensor, freq_hz, backoff_db) - float(
            amplitude_db(point.channels[0, sensor.settings.port - 1])
        )
    if generator := bench.instrument_for("generator"):
        row = generator.settings.port - 1
        waves, heard = point.s[0, row] * point.channels[0], read.s[0, row]
        known = ~np.isnan(waves * heard) & (np.arange(point.n_ports) != row)
        ratio = np.linalg.norm(heard[known]) / np.linalg.norm(waves[known])
        return generator_offset_db(bench, generator, freq_hz) + float(amplitude_db(ratio))
    return None
