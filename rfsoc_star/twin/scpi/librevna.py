"""LibreVNA-GUI's SCPI server with a unit behind it, after the source of version 1.6.5.

As there, a setting out of range is clipped silently, a refused query gets no reply, each reply
has a line of its own, and a trace keeps its old data until a new sweep starts. A point at zero
span is corrected with the calibration's first, and a new trace is not de-embedded.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.units import from_db

if TYPE_CHECKING:
    from rfsoc_star.drivers.librevna import LibreVna
    from rfsoc_star.twin.simulation import Simulation

_COMMAND_ERROR = 32
_START, _STOP, _POINTS = "VNA:FREQuency:START", "VNA:FREQuency:STOP", "VNA:ACQuisition:POINTS"
_IFBW, _AVERAGES, _LEVEL = "VNA:ACQuisition:IFBW", "VNA:ACQuisition:AVG", "VNA:STIMulus:LVL"
_RANGES = {
    _START: (0, 6e9),
    _STOP: (0, 6e9),
    _POINTS: (2, 4501),
    _IFBW: (6, 50e3),
    _AVERAGES: (0, 2**32),
    _LEVEL: (-40, 0),
}
_RANGES_WITH_NO_UNIT = {_START: (0, 1e11), _POINTS: (2, 65535), _IFBW: (1, 1e8), _LEVEL: (-100, 30)}
_LIMITS = {"Frequency": _START, "Points": _POINTS, "IFBW": _IFBW, "POWer": _LEVEL}
_CHOICES = {
    "DEVice:MODE": ("VNA", "GEN", "SA"),
    "VNA:SWEEP": ("FREQUENCY", "POWER"),
    "VNA:SWEEPTYPE": ("LIN", "LOG"),
}
_PARAMETERS = ("S11", "S12", "S21", "S22")
_NOISE_DBM_HZ, _OVERLOAD_DBM = -125.0, -5.0
_CALIBRATED_RMS, _RAW_RMS = 0.004, 0.3  # of the tracking: about 0.035 dB and 0.23° when calibrated
_CALIBRATED_HZ, _CABLES_S = (100e3, 6e9), 4.7e-9


def stand_in(driver: LibreVna, simulation: Simulation) -> None:
    gui = Gui(simulation, driver.serial or "207039903136")
    driver.link.host, driver.link.port = simulation.serve(gui.respond)


class Gui:
    """It starts as a user leaves it: calibrated, and sweeping the whole band without end.

    A test may change `calibration`, `plugged_in`, `unlocked` and `stalled`. It may set
    `deembedded_s`, the delay of a port extension, and `default_calibration`, which is loaded when
    a unit has described itself, `describing_s` after it is connected. Until then `firmware` is
    the last unit's, or "missing".
    """

    def __init__(self, simulation: Simulation, serial: str) -> None:
        self._simulation, self._serial = simulation, serial
        self.calibration, self.plugged_in = "SOLT_12", True
        self.unlocked = self.stalled = False
        self.firmware, self.default_calibration, self.deembedded_s = "1.6.5", "", 0.0
        self.describing_s, self._described_at_s = 0.05, math.inf
        self._connected, self._running, self._single = True, True, False
        self._finished = self._overloaded = self._opc_is_owed = False
        self._status = 0
        self._numbers = {_START: 1e6, _STOP: 6e9, _POINTS: 501, _IFBW: 1e3, _AVERAGES: 1}
        self._numbers[_LEVEL] = -10
        self._words = {header: choices[0] for header, choices in _CHOICES.items()}
        self._traces, self._deembedded_traces = {name: name for name in _PARAMETERS}, set[str]()
        self._data: dict[tuple[str, bool], str] = {}  # by parameter, and whether de-embedded
        self._tracking = {name: simulation.rng.normal(size=2) @ [1, 1j] for name in _PARAMETERS}
        self._handlers = self._command_table()
        simulation.rf_is_on = True

    def respond(self, line: str) -> str | None:
        if time.monotonic() >= self._described_at_s:
            self.firmware, self._described_at_s = "1.6.5", math.inf
            self.calibration = self.default_calibration or self.calibration
        replies, branch = [], list[str]()
        for message in filter(None, line.split(";")):
            header, *arguments = message.upper().split(" ")
            path = [*branch * (header[:1] not in ":*"), *header.removeprefix(":").split(":")]
            try:
                handler, branch = self._find(path), path[:-1]
                replies.append(handler(*arguments))
            except (LookupError, TypeError, ValueError):
                self._status |= _COMMAND_ERROR
            if self._opc_is_owed and not self._is_sweeping:
                self._opc_is_owed = False
                replies.append("1")
        mode = self._words["DEVice:MODE"]
        transmits = mode == "GEN" or (mode == "VNA" and self._running)
        self._simulation.rf_is_on = self._has_unit and transmits
        return "\n".join(filter(None, replies)) or None

    def _command_table(self) -> dict[str, Callable[..., str | None]]:
        table: dict[str, Callable[..., str | None]] = {
            "*IDN?": lambda: f"LibreVNA,LibreVNA-GUI,{self._unit()},1.6.5",
            "*CLS": self._clear_status,
            "*ESR?": self._read_status,
            "*OPC?": self._await_sweep,
            "DEVice:CONNect": self._connect,
            "DEVice:CONNect?": self._unit,
            "DEVice:DISConnect": lambda: setattr(self, "_connected", False),
            "DEVice:INFo:FWREVision?": lambda: self._from_unit(self.firmware),
            "DEVice:STAtus:ADCOVERload?": lambda: self._from_unit(_truth(self._overloaded)),
            "DEVice:STAtus:UNLOcked?": lambda: self._from_unit(_truth(self.unlocked)),
            "VNA:CALibration:ACTIVE?": lambda: self.calibration,
            "VNA:ACQuisition:RUN": self._run,
            "VNA:ACQuisition:RUN?": lambda: _truth(self._running),
            "VNA:ACQuisition:STOP": lambda: setattr(self, "_running", False),
            "VNA:ACQuisition:SINGLE": self._set_single,
            "VNA:ACQuisition:FINished?": lambda: _truth(self._finished),
            "VNA:TRACe:LIST?": lambda: ",".join(self._traces),
            "VNA:TRACe:NEW": lambda name: self._traces.update({name: "S11"}),
            "VNA:TRACe:DELete": self._delete,
            "VNA:TRACe:PARAMeter": self._set_parameter,
            "VNA:TRACe:DATA?": self._trace_data,
            "VNA:TRACe:DEEMBedding:AVAILable?": lambda name: _truth(self._can_deembed(name)),
            "VNA:TRACe:DEEMBedding:ACTive": self._deembed,
        }
        for header in _RANGES:
            table[header] = partial(self._set_number, header)
            table[f"{header}?"] = partial(self._number, header)
        for header in _CHOICES:
            table[header] = partial(self._set_word, header)
            table[f"{header}?"] = partial(self._words.get, header)
        for name, header in _LIMITS.items():
            for side, end in enumerate(("MIN", "MAX")):
                table[f"DEVice:INFo:LIMits:{end}{name}?"] = partial(self._limit, header, side)
        del table["DEVice:INFo:LIMits:MINPoints?"]
        return table

    def _find(self, path: list[str]) -> Callable[..., str | None]:
        for header, handler in self._handlers.items():
            names = header.split(":")
            if len(names) == len(path) and all(map(_spells, path, names)):
                return handler
        raise LookupError(path)

    @property
    def _has_unit(self) -> bool:
        return self._connected and self.plugged_in

    @property
    def _is_sweeping(self) -> bool:
        in_mode = self._words["DEVice:MODE"] == "VNA"
        return self._has_unit and in_mode and self._running and not self._finished

    def _unit(self) -> str:
        return self._serial if self._has_unit else "Not connected"

    def _from_unit(self, reply: str) -> str:
        if not self._has_unit:
            raise LookupError("no device")
        return reply

    def _connect(self, serial: str = "") -> None:
        if not self.plugged_in or serial not in ("", self._serial):
            raise LookupError(serial)
        self._connected, self._described_at_s = True, time.monotonic() + self.describing_s
        if self._running:
            self._run()

    def _limit(self, header: str, side: int) -> str:
        ranges = _RANGES_WITH_NO_UNIT if self.firmware == "missing" else _RANGES
        return f"{ranges[header][side]:g}"

    def _clear_status(self) -> None:
        self._status, self._opc_is_owed = 0, False

    def _read_status(self) -> str:
        status, self._status = self._status, 0
        return str(status)

    def _number(self, header: str) -> str:
        return format(self._numbers[header], ".0f" if header in (_START, _STOP) else "g")

    def _set_number(self, header: str, text: str) -> None:
        value, numbers = float(text), self._numbers
        if not math.isfinite(value) or (header != _LEVEL and value < 0):
            raise ValueError(text)
        numbers[header] = np.clip(value if header == _LEVEL else value // 1, *_RANGES[header])
        if numbers[_START] > numbers[_STOP]:
            numbers[_START] = numbers[_STOP] = numbers[header]
        if self._running:
            self._run()

    def _set_word(self, header: str, word: str) -> None:
        self._words[header] = _CHOICES[header][_CHOICES[header].index(word)]

    def _set_parameter(self, name: str, parameter: str) -> None:
        if name not in self._traces or not (parameter[:1] == "S" and parameter[1:].isdecimal()):
            raise ValueError(parameter)
        self._traces[name] = parameter

    def _delete(self, name: str) -> None:
        del self._traces[name]
        self._deembedded_traces.discard(name)

    def _can_deembed(self, name: str) -> bool:
        return (self._traces[name], True) in self._data

    def _deembed(self, name: str, word: str) -> None:
        if not _flag(word):
            self._deembedded_traces.discard(name)
        elif self._can_deembed(name):
            self._deembedded_traces.add(name)
        else:
            raise ValueError("no sweep has been de-embedded")

    def _trace_data(self, name: str) -> str:
        deembedded = name in self._deembedded_traces and self._can_deembed(name)
        return self._data.get((self._traces[name], deembedded), "EMPTY")

    def _set_single(self, word: str) -> None:
        single = _flag(word)
        if single and not (self._single and self._running):
            self._run()
        self._single = single

    def _run(self) -> None:
        self._running, self._finished, self._data = True, False, {}

    def _await_sweep(self) -> None:
        """Time passes only here. The real one stops soon after a single sweep; this one waits to
        be told, so that a driver cannot count on winning that race."""
        self._opc_is_owed = True
        if self._is_sweeping and not self.stalled:
            self._sweep()

    def _sweep(self) -> None:
        simulation, numbers, points = self._simulation, self._numbers, int(self._numbers[_POINTS])
        spacing = np.geomspace if self._words["VNA:SWEEPTYPE"] == "LOG" else np.linspace
        freq_hz = np.floor(spacing(max(numbers[_START], 1), max(numbers[_STOP], 1), points))
        time_s = 2.1 * np.arange(points + 1) / numbers[_IFBW]
        simulation.sleep(time_s[-1] * numbers[_AVERAGES])
        x, labelled_hz = freq_hz.astype(np.int64).astype(str), freq_hz
        if np.ptp(freq_hz) == 0:  # a point's microseconds take the place of its frequency
            x, labelled_hz = np.char.mod("%.4f", time_s[:-1]), 1e6 * time_s[:-1]
        sigma = from_db(_NOISE_DBM_HZ - numbers[_LEVEL]) * math.sqrt(numbers[_IFBW] / 2)
        error_rms, corrected_hz = _RAW_RMS, np.zeros(points)
        if self.calibration.endswith("_12"):
            error_rms, corrected_hz = _CALIBRATED_RMS, np.clip(labelled_hz, *_CALIBRATED_HZ)
        cables = np.exp(-2j * np.pi * _CABLES_S * (freq_hz - corrected_hz))
        self._finished, self._overloaded = True, False
        for name in _PARAMETERS:
            ratio = simulation.transfer(f"P{name[2]}", f"P{name[1]}", freq_hz)
            self._overloaded |= np.abs(ratio).max() > from_db(_OVERLOAD_DBM - numbers[_LEVEL])
            noise = simulation.rng.normal(0, sigma, (points, 2)) @ np.array([1, 1j])
            read = ratio * cables * np.exp(error_rms * self._tracking[name]) + noise
            self._data[name, False] = _listed(x, read)
            if self.deembedded_s:
                extension = np.exp(2j * np.pi * self.deembedded_s * labelled_hz)
                self._data[name, True] = _listed(x, read * extension)


def _listed(x: np.ndarray, values: np.ndarray) -> str:
    rows = zip(x.tolist(), values.tolist(), strict=True)
    return ",".join(f"[{at},{y.real:g},{y.imag:g}]" for at, y in rows)


def _flag(word: str) -> bool:
    return bool(("FALSE", "TRUE", "OFF", "ON", "0", "1").index(word) % 2)


def _truth(value: object) -> str:
    return "TRUE" if value else "FALSE"


def _spells(given: str, name: str) -> bool:
    """In full, or as its capitals alone."""
    return given in (name.upper(), "".join(letter for letter in name if not letter.islower()))
