"""A network analyser of any port count as a reader. It sweeps, and every port can drive."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.roles import Drive, Reader, ReaderAbilities
from rfsoc_star.drivers.sweeps import LinearSweep, linear_sweeps
from rfsoc_star.drivers.visa.instruments import SWEEP_MARGIN, Instrument, Wanted
from rfsoc_star.drivers.visa.models import VNAS, NamedTraces, VnaModel
from rfsoc_star.drivers.visa.settings import InstrumentSettings, visa_address
from rfsoc_star.drivers.visa.traces import AddedTraces, BorrowedTraces
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import (
    amplitude_db,
    format_frequency,
    parse_duration,
    parse_frequency,
    parse_power,
)


class Vna(Instrument[VnaModel], Reader):
    """It works in the user's active channel, since that is where the calibration is.

    If `calibrated`, it warns of any reading that the calibration does not cover. If not, the
    bench has a reference path, and correction is off until it is closed.
    """

    def __init__(
        self, settings: InstrumentSettings, model: VnaModel, *, calibrated: bool = False
    ) -> None:
        super().__init__(settings, model)
        self._calibrated = calibrated
        self._ports = max([*settings.sources.values(), *settings.receivers.values()])
        if self._ports > model.most_ports:
            raise InputError(
                f"a {settings.model} has at most {model.most_ports} ports, not {self._ports}"
            )
        self.abilities = ReaderAbilities(
            sources=tuple(settings.sources),
            receivers=tuple(settings.receivers),
            low_hz=settings.lo_hz + 1,
            sweeps=True,
            lowers_drive=True,
            retune_s=0.05,
            reading_s=1 / settings.bandwidth_hz,
            power_dbm=settings.power_dbm,
        )
        self._sweeps: list[LinearSweep] = []
        self._traces: AddedTraces | BorrowedTraces
        self._parameters: tuple[str, ...] = ()
        self._level: float | None = None
        self._added_traces = False
        self._warned: set[str] = set()

    def tune(self, freq_hz: Sequence[float]) -> None:
        shifted_hz = [each - self.settings.lo_hz for each in freq_hz]
        self._sweeps = linear_sweeps(shifted_hz, self.model.most_points)
        self._set_axis(self._sweeps[0])

    def transmitting(self, drive: Drive) -> AbstractContextManager[None]:
        self._set_level(max(map(abs, drive.values()), default=1.0))
        return self._rf_on()

    def read(self, drive: Drive, receivers: Sequence[str]) -> ComplexArray:
        if len(drive) != 1:
            raise InputError("a network analyser drives one port at a time, and hears only itself")
        ((connector, weight),) = drive.items()
        source = self.settings.sources[connector]
        parameters = tuple(self._parameter(self.settings.receivers[c], source) for c in receivers)
        if parameters != self._parameters:
            self._parameters, self._added_traces = (), True
            self._traces.define(parameters)
            self._parameters = parameters
        self._set_level(abs(weight))
        with self._rf_on():
            return weight * np.hstack([self._sweep(axis) for axis in self._sweeps])

    def _set_up(self) -> None:
        model, session, saved = self.model, self.session, self._saved
        self._axis: LinearSweep | None = None
        self._parameters = ()
        self._checked: set[tuple[LinearSweep, tuple[str, ...]]] = set()
        for count in session.ask_if_known(model.port_count) if model.port_count else []:
            if int(count) < self._ports:
                raise session.error(
                    f"has {int(count)} ports, but the bench file uses {self._ports}"
                )
        self._channel = max(int(session.ask_numbers(model.active_channel)[0]), 1)
        self._users_range_hz = session.ask_numbers(
            self._here(f"{model.start}?"), self._here(f"{model.stop}?")
        )
        # Saved first, so that it is restored last, once the calibration's own sweep is back.
        saved.save(self._here(model.correction))
        if model.channels:  # any other would sweep at its own power whenever RF is on
            header, value = model.hold
            channels = model.channel_numbers(session.ask(model.channels))
            saved.change({header.format(c=each): value for each in channels})
        saved.change(self._all_here(model.setup))
        saved.change_if_known(self._all_here(model.setup_if_known))
        if model.abort:
            session.ask_if_known(model.abort)
        if not self._calibrated:
            saved.change({self._here(model.correction): "OFF"})
        if isinstance(model.traces, NamedTraces):
            self._traces = AddedTraces(model.traces, self._channel, session, saved)
        else:
            self._traces = BorrowedTraces(model.traces, self._channel, session, saved)

    def _restore(self) -> None:
        if self._added_traces:
            with suppress(HardwareError):  # any that stay are removed by the next run
                self._traces.define(())
                self._added_traces = False
        super()._restore()

    def _here(self, template: str, **values: int) -> str:
        return template.format(c=self._channel, **values)

    def _all_here(self, settings: Mapping[str, str]) -> dict[str, str]:
        return {self._here(header): value for header, value in settings.items()}

    def _parameter(self, to: int, source: int) -> str:
        form = self.model.wide_parameter if max(to, source) > 9 else "S{to}{source}"
        return form.format(to=to, source=source)

    def _points(self, axis: LinearSweep) -> int:
        """One frequency is read twice by an analyser that cannot sweep a single point."""
        return max(axis.points, self.model.fewest_points)

    def _ports_are_uncoupled(self) -> bool:
        query = self.model.coupled
        replies = self.session.ask_if_known(self._here(query)) if query else []
        return any(reply.lstrip("+") in ("0", "OFF") for reply in replies)

    def _set_axis(self, axis: LinearSweep) -> None:
        if axis == self._axis:
            return
        settings, model, here, first = self.settings, self.model, self._here, self._axis is None
        self._axis = None
        if first:
            # It may round the bandwidth, which changes only the noise and the time.
            self._saved.change({here(model.bandwidth): settings.bandwidth_hz})
            power = model.port_power if self._ports_are_uncoupled() else model.power
            self._powers = sorted({here(power, port=port) for port in range(1, self._ports + 1)})
            self._level = None
            self._set_level(1.0)
        self._set_exactly(
            Wanted(here(model.start), axis.start, "Hz"),
            Wanted(here(model.stop), axis.stop, "Hz"),
            Wanted(here(model.points), self._points(axis), "points"),
        )
        self._sweep_s = self._points(axis) / settings.bandwidth_hz
        if model.sweep_time:
            (self._sweep_s,) = self.session.ask_numbers(here(model.sweep_time))
        self._axis = axis

    def _set_level(self, level: float) -> None:
        if level != self._level:
            self._level, power_dbm = None, self.settings.power_dbm + round(amplitude_db(level), 2)
            self._set_exactly(*(Wanted(each, power_dbm, "dBm") for each in self._powers))
            self._level = level

    def _sweep(self, axis: LinearSweep) -> ComplexArray:
        model, session = self.model, self.session
        self._set_axis(axis)
        # The calibration, or the user's traces, may have it sweep once from each of its ports.
        seconds = max(self._ports, 4) * SWEEP_MARGIN * self._sweep_s
        session.send(self._here(model.trigger), seconds=seconds)
        numbers, data = range(1, len(self._parameters) + 1), self._here(model.data)
        queries = [f"{self._traces.select(n)};:{data}" for n in numbers]
        values = session.ask_rows(queries, 2 * self._points(axis), binary=model.binary)
        if self._calibrated and (axis, self._parameters) not in self._checked:
            self._check_calibration(axis)
            self._checked.add((axis, self._parameters))
        return (values[:, 0::2] + 1j * values[:, 1::2])[:, : axis.points]

    def _check_calibration(self, axis: LinearSweep) -> None:
        model, (low_hz, high_hz) = self.model, self._users_range_hz
        beyond = axis.start < low_hz - 1 or axis.stop > high_hz + 1
        theirs = f"{format_frequency(low_hz)} to {format_frequency(high_hz)}"
        if not self.session.ask_numbers(self._here(f"{model.correction}?"))[0]:
            why = f", and the sweep goes beyond the {theirs} that it was set to" if beyond else ""
            self._warn("off", f"has correction off{why}, so the readings include its cables")
        elif raw := self._uncorrected_parameters():
            self._warn("ports", f"has no calibration for {', '.join(raw)}")
        elif beyond and model.extrapolates:
            self._warn("range", f"was set to {theirs}, and may be extrapolating its calibration")

    def _uncorrected_parameters(self) -> list[str]:
        model, queries = self.model, []
        for n in range(1, len(self._parameters) + 1):
            queries += [self._traces.select(n), self._here(model.trace_correction, n=n)]
        states = zip(self._parameters, self.session.ask_if_known(*queries), strict=False)
        pattern = re.compile(model.uncorrected, re.IGNORECASE)
        return [parameter for parameter, state in states if pattern.match(state.strip("'\""))]

    def _warn(self, kind: str, what: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(
                f"channel {self._channel} of the network analyser {what}. Calibrate every port in "
                "use over the whole sweep, and leave that channel active",
                stacklevel=2,
            )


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
    identity: str = "",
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
        identity=identity,
        sources=connectors,
        receivers=connectors,
        power_dbm=parse_power(power),
        bandwidth_hz=parse_frequency(bandwidth),
    )
    return Vna(settings, VNAS[model], calibrated=True)
