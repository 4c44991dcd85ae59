"""A LibreVNA as a reader. It has no RF switch: it transmits exactly while it sweeps."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.drivers.librevna.link import Link
from rfsoc_star.drivers.roles import Drive, Reader, ReaderAbilities
from rfsoc_star.drivers.sweeps import LinearSweep, linear_sweeps
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import parse_duration, parse_frequency, parse_power

_STOP = "VNA:ACQ:STOP"
_NO_DEVICE = "Not connected"
_NO_FIRMWARE = "missing"
_CONNECT_S, _POLL_S = 0.5, 0.05
_TRACE = "RFSOC_STAR_"  # traces of its own, since the user's may be paused or have maths on them
_POINT_OVERHEAD_S = 1e-4
_SWEEP_MARGIN = 3
_FAULTS = {
    "DEV:STA:ADCOVER?": "was overloaded; lower reader.power, or add a pad",
    "DEV:STA:UNLO?": "lost the lock of a synthesiser; check its supply and any outside reference",
}


class LibreVna(Reader):
    """Its connectors are ``P1`` and ``P2``. The arguments are the keys of ``[reader]``.

    Parameters
    ----------
    address : of LibreVNA-GUI's SCPI server, such as ``"TCPIP::localhost::19542::SOCKET"``.
    ports : how many of its two ports are used.
    power, bandwidth : of the stimulus, and of the IF filter.
    timeout : for a reply, beyond the time that a sweep should take.
    serial : the unit to connect to. By default it is the one in use, or the first found.
    calibrated : whether to insist on an active calibration of those ports.
    """

    def __init__(
        self,
        *,
        address: str,
        ports: int = 2,
        power: str = "-10dBm",
        bandwidth: str = "1kHz",
        timeout: str = "3s",
        serial: str = "",
        calibrated: bool = True,
    ) -> None:
        if type(ports) is not int or ports not in (1, 2):
            raise InputError(f"a LibreVNA has 2 ports, not {ports!r}")
        if not (isinstance(serial, str) and re.fullmatch("[0-9A-Za-z]*", serial)):
            raise InputError(f"serial is letters and digits in quotes, not {serial!r}")
        if not isinstance(calibrated, bool):
            raise InputError(f"calibrated is true or false, not {calibrated!r}")
        self.link, self.serial = Link(address, parse_duration(timeout)), serial.upper()
        self._bandwidth_hz, self._calibrated = round(parse_frequency(bandwidth)), calibrated
        if not (self.link.timeout_s and self._bandwidth_hz):
            raise InputError("the timeout and the bandwidth must be above zero")
        self._ports = range(1, ports + 1)
        connectors = tuple(f"P{port}" for port in self._ports)
        self.abilities = ReaderAbilities(
            sources=connectors,
            receivers=connectors,
            low_hz=100e3,
            high_hz=6e9,
            sweeps=True,
            retune_s=0.05,
            reading_s=2 * (1 / self._bandwidth_hz + _POINT_OVERHEAD_S),  # it drives both ports
            power_dbm=parse_power(power),
            max_input_dbm=10.0,
        )
        self._is_open = False
        self._deembeds: bool | None = None  # it shows only after a sweep
        self._sweeps: list[LinearSweep] = []

    def open(self) -> None:
        link = self.link
        try:
            # The mode goes first: a unit that is connected in the generator's would transmit.
            (unit,) = link.exchange(_STOP, "DEV:MODE VNA", _STOP, "DEV:CONN?")
            self._is_open = True
            if unit == _NO_DEVICE or self.serial not in ("", unit.upper()):
                unit = self._connect_unit()
            firmware = self._await_firmware()
            (self._calibration,) = link.exchange(_STOP, "VNA:CAL:ACTIVE?")
            self._require_calibration()
            self._most_points = int(self._require_limits())
            self._make_traces()
        except BaseException:
            self.close()
            raise
        self._unit, self._deembeds = unit, None
        self.identity = f"LibreVNA {unit}, firmware {firmware}, calibration {self._calibration}"

    def close(self) -> None:
        with suppress(HardwareError):  # out of reach, it still stops when its single sweep ends
            self.rf_off()
        self._is_open = False
        self.link.close()

    def rf_off(self) -> None:
        if self._is_open:
            self.link.exchange(_STOP)

    def tune(self, freq_hz: Sequence[float]) -> None:
        self._sweeps = linear_sweeps(freq_hz, self._most_points)

    def read(self, drive: Drive, receivers: Sequence[str]) -> ComplexArray:
        if len(drive) != 1:
            raise InputError("a network analyser drives one port at a time, and hears only itself")
        ((source, weight),) = drive.items()
        traces = [f"{_TRACE}S{receiver[1:]}{source[1:]}" for receiver in receivers]
        try:
            return weight * np.hstack([self._sweep(axis, traces) for axis in self._sweeps])
        except BaseException:
            with suppress(HardwareError):  # the first fault is the one to report
                self.rf_off()
            raise

    def _connect_unit(self) -> str:
        try:
            (unit,) = self.link.exchange(f"DEV:CONN {self.serial}".strip(), _STOP, "DEV:CONN?")
        except HardwareError as error:
            wanted = f"the device {self.serial}" if self.serial else "a device"
            raise self.link.error(f"cannot connect to {wanted}; check the USB cable") from error
        # Until the unit answers, an earlier one's details pass for its own. No query tells when.
        time.sleep(_CONNECT_S)
        return unit

    def _await_firmware(self) -> str:
        """Only once the unit has described itself are its limits and default calibration there."""
        deadline = time.monotonic() + self.link.timeout_s
        while (firmware := self.link.exchange("DEV:INF:FWREV?")[0]) == _NO_FIRMWARE:
            if time.monotonic() > deadline:
                raise self.link.error("has had no answer from its device; plug it in again")
            time.sleep(_POLL_S)
        return firmware

    def _require_calibration(self) -> None:
        kind, _, ports = self._calibration.partition("_")
        covered = {str(port) for port in self._ports} <= set(ports)
        reflections_only = kind == "OSL" and len(self._ports) > 1
        if self._calibrated and (not covered or reflections_only):
            raise self.link.error(
                f"has no calibration between its ports (the active one is {self._calibration}); "
                "make or load one in LibreVNA-GUI, or set reader.calibrated = false"
            )

    def _require_limits(self) -> float:
        """It would clip a setting silently. Returns the most points in a sweep."""
        names = "MINPOW", "MAXPOW", "MINIFBW", "MAXIFBW", "MAXP"
        limits = self._numbers(self.link.exchange(*(f"DEV:INF:LIM:{name}?" for name in names)))
        for key, value, (low, high), unit in (
            ("power", self.abilities.power_dbm, limits[0:2], "dBm"),
            ("bandwidth", self._bandwidth_hz, limits[2:4], "Hz"),
        ):
            if not low <= value <= high:
                raise self.link.error(
                    f"takes a {key} of {low:g} to {high:g} {unit}, not {value:g}; "
                    f"change reader.{key}"
                )
        return limits[4]

    def _make_traces(self) -> None:
        existing, commands = self.link.exchange("VNA:TRAC:LIST?")[0].upper().split(","), []
        for parameter in (f"S{to}{source}" for to in self._ports for source in self._ports):
            name = _TRACE + parameter
            commands += [f"VNA:TRAC:DEL {name}"] * (name in existing)
            commands += [f"VNA:TRAC:NEW {name}", f"VNA:TRAC:PARAM {name} {parameter}"]
        self.link.exchange(*commands)

    def _sweep(self, axis: LinearSweep, traces: list[str]) -> ComplexArray:
        # At zero span it would correct with the calibration's first point, so span a hertz.
        link, stop = self.link, round(axis.stop)
        swept = LinearSweep(min(round(axis.start), stop - 1), stop, max(axis.points, 2))
        self._set_up(swept)
        # Only from a stop does this clear the traces and start afresh.
        link.exchange("VNA:ACQ:SINGLE TRUE")
        link.wait(_SWEEP_MARGIN * self.reading_time_s(swept.points))
        self._check_sweep(traces[0])
        if self._deembeds:  # which each trace must be told to show
            link.exchange(*(f"VNA:TRAC:DEEMB:ACT {name} TRUE" for name in traces))
        replies = link.exchange(*_FAULTS, *(f"VNA:TRAC:DATA? {name}" for name in traces))
        for raised, fault in zip(replies, _FAULTS.values(), strict=False):
            if raised == "TRUE":
                raise link.error(fault)
        values = np.array([self._trace(reply, swept) for reply in replies[len(_FAULTS) :]])
        return values.mean(axis=1, keepdims=True) if axis.points == 1 else values

    def _check_sweep(self, trace: str) -> None:
        """Stop it, and see that it ended, on the same unit and with the same corrections."""
        link = self.link
        finished, unit, calibration, available = link.exchange(
            "VNA:ACQ:FIN?", _STOP, "DEV:CONN?", "VNA:CAL:ACTIVE?", f"VNA:TRAC:DEEMB:AVAIL? {trace}"
        )
        if unit != self._unit:
            raise link.error("has lost its device; check the USB cable")
        if finished != "TRUE":
            raise link.error("was stopped before its sweep ended")
        if calibration != self._calibration:
            raise link.error(f"changed its calibration from {self._calibration} to {calibration}")
        deembeds = available == "TRUE"
        if self._deembeds not in (None, deembeds):
            raise link.error(f"had its de-embedding turned {'on' if deembeds else 'off'}")
        self._deembeds = deembeds

    def _set_up(self, axis: LinearSweep) -> None:
        """Before every sweep, since its window stays live and anyone may have changed it."""
        settings = {
            "VNA:FREQ:START": axis.start,
            "VNA:FREQ:STOP": axis.stop,
            "VNA:ACQ:POINTS": axis.points,
            "VNA:ACQ:IFBW": self._bandwidth_hz,
            "VNA:ACQ:AVG": 1,
            "VNA:STIM:LVL": self.abilities.power_dbm,
        }
        replies = self.link.exchange(
            _STOP,
            "VNA:SWEEP FREQUENCY",
            "VNA:SWEEPTYPE LIN",
            *(f"{name} {value}" for name, value in settings.items()),
            *(f"{name}?" for name in settings),
        )
        for (name, value), taken in zip(settings.items(), self._numbers(replies), strict=True):
            if abs(taken - value) > 0.01:
                raise self.link.error(f"set {name} to {taken:.12g} when asked for {value}")

    def _trace(self, reply: str, axis: LinearSweep) -> ComplexArray:
        """From ``[frequency,re,im],...``."""
        numbers = self._numbers(re.sub(r"[][]", "", reply).split(","))
        if len(numbers) != 3 * axis.points:
            raise self.link.error(f"sent {len(numbers) // 3} points, not {axis.points}")
        freq_hz, real, imaginary = numbers.reshape(-1, 3).T
        if np.abs(freq_hz - np.linspace(*axis)).max() > 3:
            raise self.link.error("sent a trace at other frequencies than those of its sweep")
        return real + 1j * imaginary

    def _numbers(self, texts: list[str]) -> FloatArray:
        with suppress(ValueError):
            if np.isfinite(numbers := np.array(texts, float)).all():
                return numbers
        raise self.link.error(f"sent {','.join(texts)[:60]!r} in place of numbers")
