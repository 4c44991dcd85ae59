"""What every network analyser has: channels, traces, a sweep, and a calibration to lose."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rfsoc_star.drivers.visa.settings import InstrumentSettings
from rfsoc_star.twin.probes import Probes
from rfsoc_star.twin.scpi.device import NOT_A_NUMBER, Commands, SendsTraces
from rfsoc_star.twin.scpi.syntax import (
    BAD_SUFFIX,
    CONFLICT,
    ILLEGAL_VALUE,
    Choice,
    Flag,
    Number,
    ScpiError,
)
from rfsoc_star.units import from_db, power_db

_BANDWIDTHS_HZ = np.kron(10.0 ** np.arange(7), [1, 1.5, 2, 3, 5, 7])
_LOWEST_HZ = 9e3


@dataclass
class Trace:
    """`wanted` is false until a client defines or reads it, which spares the twin its sweeps."""

    to: int
    source: int
    wanted: bool = True
    data: np.ndarray | None = None
    shown_at: tuple[int, int] | None = None  # its window, and its number there


@dataclass
class Calibration:
    low_hz: float
    high_hz: float
    ports: range


@dataclass
class Channel:
    traces: dict[Any, Trace] = field(default_factory=dict)
    selected: Any = None
    calibration: Calibration | None = None


class Vna(SendsTraces):
    """It starts as a user leaves one: calibrated in channel 1, with a second channel running.

    Its limits are the widest of its family. `parameter` is the pattern of an S-parameter's name.
    """

    high_hz, fewest_points, most_points = 67e9, 1, 100_001
    parameter = r"S(\d)(\d)"

    def __init__(self, settings: InstrumentSettings, probes: Probes, identity: str) -> None:
        self.ports = max(2, *settings.sources.values(), *settings.receivers.values())
        super().__init__(settings, probes, identity)
        self._residuals: dict[tuple[int, int], complex] = defaultdict(probes.residual_tracking)
        self.reset()
        low_hz, high_hz = (each - settings.lo_hz for each in probes.band_hz)
        low_hz, high_hz = max(low_hz / 2, _LOWEST_HZ), min(high_hz * 1.5, self.high_hz)
        self.channels[1] = self.new_channel(1, Trace(2, 1, wanted=False))
        self.channels[1].calibration = Calibration(low_hz, high_hz, range(1, self.ports + 1))
        self.channels[2] = self.new_channel(2, Trace(1, 1, wanted=False))
        self.values |= {("start", 1): low_hz, ("stop", 1): high_hz, ("correction", 1): True}
        self.values["output",] = False

    def commands(self) -> Commands:
        frequency = _LOWEST_HZ, self.high_hz, "HZ"
        return super().commands() | {
            "SYSTem:PRESet": self.reset,
            "[SENSe#:]FREQuency:STARt": Number("start", 10e6, *frequency),
            "[SENSe#:]FREQuency:STOP": Number("stop", self.high_hz, *frequency),
            "[SENSe#:]FREQuency:CENTer?": lambda c: str(np.mean(self._range_hz(c))),
            "[SENSe#:]FREQuency:SPAN?": lambda c: str(np.ptp(self._range_hz(c))),
            "[SENSe#:]SWEep:POINts": Number("points", 201, self.fewest_points, self.most_points),
            "[SENSe#:]SWEep:TYPE": Choice("type", "LIN", "LINear LOGarithmic POWer SEGMent CW"),
            "[SENSe#:]SWEep:TIME?": lambda c: f"{self._seconds(c):+.6E}",
            "[SENSe#:]SWEep:TIME": Number("time", 0.0, 0, 86400, "S"),
            "[SENSe#:]BANDwidth|BWIDth[:RESolution]": Number("bandwidth", 1e5, 1, 1e6, "HZ"),
            "[SENSe#:]AVERage[:STATe]": Flag("averaging", False),
            "[SENSe#:]AVERage:COUNt": Number("averages", 16, 1, 65536),
            "[SENSe#:]AVERage:CLEar": self._forget,
            "[SENSe#:]CORRection[:STATe]": Flag("correction", False),
            "SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]": Number("power", 0.0, -60, 20, "DBM"),
            "SOURce#:POWer[:LEVel]:SLOPe:STATe": Flag("sloped", False),
            "SOURce#:POWer[:LEVel]:SLOPe[:DATA]": Number("slope", 0.0, -2, 2),
            "OUTPut[:STATe]": Flag("output", True),
        }

    def new_channel(self, number: int, trace: Trace) -> Channel:
        raise NotImplementedError

    def runs_freely(self, c: int) -> bool:
        raise NotImplementedError

    @property
    def rf_is_on(self) -> bool:
        return self.value("output")

    def reset(self) -> None:
        """As on the real thing, this turns RF on and discards the calibration."""
        super().reset()
        self.channels, self.active = {1: self.new_channel(1, Trace(1, 1))}, 1

    def channel(self, c: int) -> Channel:
        if c not in self.channels:
            raise ScpiError(*BAD_SUFFIX)
        return self.channels[c]

    def selected(self, c: int) -> Trace:
        channel = self.channel(c)
        if channel.selected not in channel.traces:
            raise ScpiError(CONFLICT[0], "No measurement is selected")
        return channel.traces[channel.selected]

    def trace_of(self, name: str) -> Trace:
        match = re.fullmatch(self.parameter, name)
        ports = [int(digits) for digits in match.groups() if digits] if match else []
        if not (ports and 1 <= min(ports) <= max(ports) <= self.ports):
            raise ScpiError(*ILLEGAL_VALUE)
        return Trace(ports[0], ports[1])

    def require(self, name: str, suffixes: tuple[int, ...]) -> None:
        if suffixes:
            self.channel(suffixes[0])
        if name == "power" and not 1 <= suffixes[1] <= self.ports:
            raise ScpiError(*BAD_SUFFIX)

    def assign(self, name: str, suffixes: tuple[int, ...], value: Any) -> None:
        if name == "bandwidth":
            value = float(_BANDWIDTHS_HZ[value <= _BANDWIDTHS_HZ][0])
        if name == "correction" and value and not self.can_correct(*suffixes):
            raise ScpiError(CONFLICT[0], "No calibration applies")
        super().assign(name, suffixes, value)
        if name == "power" and self.ports_share_power(suffixes[0]):
            self.values |= {(name, suffixes[0], port + 1): value for port in range(self.ports)}
        if name in ("start", "stop", "points", "type"):
            (c,) = suffixes
            if self.value("start", c) > self.value("stop", c):
                self.values["start", c] = self.values["stop", c] = value
            self._forget(c)

    def ports_share_power(self, c: int) -> bool:
        return "coupled" not in self.known or self.value("coupled", c)

    def source_dbm(self, c: int, port: int, freq_hz: float) -> float:
        """The slope is in decibels for each gigahertz."""
        slope = self.value("sloped", c) * self.value("slope", c)
        return self.value("power", c, port) + slope * freq_hz / 1e9

    def can_correct(self, c: int) -> bool:
        return self.channels[c].calibration is not None

    def corrects(self, c: int, trace: Trace) -> bool:
        calibration = self.channels[c].calibration
        if calibration is None or not self.value("correction", c):
            return False
        return trace.to in calibration.ports and trace.source in calibration.ports

    def freq_hz(self, c: int) -> np.ndarray:
        (start, stop), kind = self._range_hz(c), self.value("type", c)
        space = np.geomspace if kind == "LOG" else np.linspace
        return space(start, stop if kind in ("LIN", "LOG") else start, self.value("points", c))

    def sweep(self, c: int) -> None:
        for trace in self.channels[c].traces.values():
            if trace.wanted:
                self._measure(c, trace)
        self.probes.clock.sleep(self._seconds(c))

    def data(self, c: int, trace: Trace) -> np.ndarray:
        if self.runs_freely(c) or not trace.wanted:
            self._measure(c, trace)
        trace.wanted = True
        if trace.data is None:
            return np.full(self.value("points", c), NOT_A_NUMBER * (1 + 1j))
        return trace.data

    def selected_data(self, c: int) -> bytes:
        return self.numbers(self.data(c, self.selected(c)).view(float))

    def _range_hz(self, c: int) -> tuple[float, float]:
        self.channel(c)
        return self.value("start", c), self.value("stop", c)

    def _forget(self, c: int) -> None:
        for trace in self.channel(c).traces.values():
            trace.data = None

    def _seconds(self, c: int) -> float:
        self.channel(c)
        return max(self.value("points", c) / self.value("bandwidth", c), self.value("time", c))

    def _measure(self, c: int, trace: Trace) -> None:
        to, source, freq_hz = trace.to, trace.source, self.freq_hz(c)
        receiver, sender = (
            next((connector for connector, each in side.items() if each == port), "")
            for side, port in ((self.settings.receivers, to), (self.settings.sources, source))
        )
        source_dbm = self.source_dbm(c, source, freq_hz[0])
        level = from_db(source_dbm - self.settings.power_dbm)
        through = self.rf_is_on * self.probes.transfer(sender, receiver, freq_hz, level)
        delay_s, calibration = 3e-9 + 1e-10 * to, self.channels[c].calibration
        if calibration and self.corrects(c, trace):
            tracking = self._residuals[to, source]
            beyond_hz = freq_hz - np.clip(freq_hz, calibration.low_hz, calibration.high_hz)
            through = tracking * through * np.exp(-2j * np.pi * beyond_hz * delay_s)
        else:
            through = 0.9 * through * np.exp(-2j * np.pi * freq_hz * delay_s)
        floor_db = -135 + power_db(self.value("bandwidth", c)) - source_dbm
        through += self.probes.noise(from_db(floor_db), len(freq_hz))
        if self.value("averaging", c) and trace.data is not None:
            through = trace.data + (through - trace.data) / self.value("averages", c)
        trace.data = through
