"""A network analyser of any port count as a reader. It sweeps, and every port can drive."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.roles import Drive, Reader, ReaderAbilities
from rfsoc_star.drivers.sweeps import LinearSweep, linear_sweeps
from rfsoc_star.drivers.visa.instruments import SWEEP_MARGIN, Instrument
from rfsoc_star.drivers.visa.models import VNAS, VnaModel
from rfsoc_star.drivers.visa.settings import InstrumentSettings, visa_address
from rfsoc_star.errors import InputError
from rfsoc_star.units import parse_duration, parse_frequency, parse_power


class Vna(Instrument[VnaModel], Reader):
    """Its readings are what its screen would show, with whatever calibration is active."""

    def __init__(self, settings: InstrumentSettings, model: VnaModel) -> None:
        super().__init__(settings, model)
        if (count := max((settings.sources | settings.receivers).values())) > model.most_ports:
            raise InputError(
                f"a {settings.model} has at most {model.most_ports} ports, not {count}"
            )
        self.abilities = ReaderAbilities(
            sources=tuple(settings.sources),
            receivers=tuple(settings.receivers),
            low_hz=settings.lo_hz + 1,
            sweeps=True,
            retune_s=0.05,
            reading_s=1 / settings.bandwidth_hz,
            power_dbm=settings.power_dbm,
        )
        self._sweeps: list[LinearSweep] = []

    def open(self) -> None:
        self._axis: LinearSweep | None = None
        self._traces: list[str] = []
        super().open()

    def tune(self, freq_hz: Sequence[float]) -> None:
        shifted_hz = [each - self.settings.lo_hz for each in freq_hz]
        self._sweeps = linear_sweeps(shifted_hz, self.model.most_points)
        self._set_axis(self._sweeps[0])

    @contextmanager
    def transmitting(self, drive: Drive) -> Iterator[None]:
        try:
            self.session.send(self.model.rf.format(state="ON"))
            yield
        finally:
            self.rf_off()

    def read(self, drive: Drive, receivers: Sequence[str]) -> ComplexArray:
        if len(drive) != 1:
            raise InputError("a network analyser drives one port at a time, and hears only itself")
        ((connector, weight),) = drive.items()
        source = self.settings.sources[connector]
        self._set_traces([self._parameter(self.settings.receivers[c], source) for c in receivers])
        with self.transmitting(drive):
            return weight * np.hstack([self._sweep(axis) for axis in self._sweeps])

    def _parameter(self, to: int, source: int) -> str:
        form = self.model.wide_parameter if max(to, source) > 9 else "S{to}{source}"
        return form.format(to=to, source=source)

    def _set_traces(self, parameters: list[str]) -> None:
        if parameters != self._traces:
            self._traces = []
            self.session.send(*(each.format(count=len(parameters)) for each in self.model.clear))
            for index, name in enumerate(parameters, 1):
                self.session.send(*(c.format(n=index, parameter=name) for c in self.model.trace))
            self._traces = parameters

    def _set_axis(self, axis: LinearSweep) -> None:
        if axis != self._axis:
            settings, model, self._axis = self.settings, self.model, None
            values = axis._asdict() | {"dbm": settings.power_dbm}
            commands = [command.format(**values) for command in model.axis]
            self.session.send(*commands, model.bandwidth.format(hz=settings.bandwidth_hz))
            self._sweep_s = axis.points / settings.bandwidth_hz
            if model.sweep_time:
                self._sweep_s = float(self.session.ask_numbers(model.sweep_time, 1)[0])
            self._axis = axis

    def _sweep(self, axis: LinearSweep) -> ComplexArray:
        model, session, rows = self.model, self.session, []
        self._set_axis(axis)
        # A calibrated analyser sweeps once from each of its ports.
        sweeps = max(len(self.settings.sources), 2)
        session.send(model.trigger, seconds=sweeps * SWEEP_MARGIN * self._sweep_s)
        for index in range(1, len(self._traces) + 1):
            query = f"{model.select.format(n=index)};:{model.data}"
            values = session.ask_numbers(query, 2 * axis.points, binary=model.binary)
            rows.append(values[0::2] + 1j * values[1::2])
        return np.array(rows)


def vna_reader(
    model: str,
    /,
    *,
    address: str,
    ports: int = 2,
    power: str = "-10dBm",
    bandwidth: str = "1kHz",
    timeout: str = "3s",
    library: str = "@py",
) -> Vna:
    """An analyser whose connectors are ``P1``, ``P2`` and so on."""
    if isinstance(ports, bool) or not isinstance(ports, int) or not 1 <= ports <= 999:
        raise InputError(f"ports is how many the analyser has, such as 2, not {ports!r}")
    connectors = {f"P{port}": port for port in range(1, ports + 1)}
    settings = InstrumentSettings(
        name="reader",
        model=model,
        address=visa_address(address),
        timeout_s=parse_duration(timeout),
        library=str(library),
        sources=connectors,
        receivers=connectors,
        power_dbm=parse_power(power),
        bandwidth_hz=parse_frequency(bandwidth),
    )
    return Vna(settings, VNAS[model])
