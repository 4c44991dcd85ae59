"""How each maker's network analyser names its traces, triggers and reports its calibration."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from rfsoc_star.twin.scpi.device import Commands
from rfsoc_star.twin.scpi.syntax import (
    BAD_SUFFIX,
    CONFLICT,
    ILLEGAL_VALUE,
    Choice,
    Flag,
    Number,
    ScpiError,
    keyword,
    string,
)
from rfsoc_star.twin.scpi.vna import Channel, Trace, Vna

_INDEX = Number("index", 1, 1, 999, clamps=False)


class _NamesTraces(Vna):
    quote, wide_parameter = '"', "S{}_{}"

    def commands(self) -> Commands:
        return super().commands() | {
            "CALCulate#:PARameter:SELect": self._select,
            "CALCulate#:PARameter:SELect?": lambda c: self.listed([self.channel(c).selected or ""]),
            "CALCulate#:PARameter:DELete[:NAME]": self._delete,
            "CALCulate#:PARameter:DELete:ALL": self._delete_all,
            "CALCulate#:PARameter:CATalog[:EXTended]?": self._catalogue,
            "CALCulate#:DATA?": self._data,
        }

    def new_channel(self, number: int, trace: Trace) -> Channel:
        trace.shown_at = number, 1
        return Channel({f"Trc{number}": trace}, f"Trc{number}")

    def listed(self, items: Any) -> str:
        return self.quote + ",".join(map(str, items)) + self.quote

    def traces(self) -> dict[str, Trace]:
        return {name: each for c in self.channels.values() for name, each in c.traces.items()}

    def _existing(self, c: int, name: str) -> str:
        if string(name) not in self.channel(c).traces:
            raise ScpiError(ILLEGAL_VALUE[0], "Measurement not found")
        return string(name)

    def _select(self, c: int, name: str, fast: str = "FAST") -> None:
        keyword(fast, "FAST")
        self.channel(c).selected, self.active = self._existing(c, name), c

    def _delete(self, c: int, name: str) -> None:
        channel = self.channel(c)
        del channel.traces[self._existing(c, name)]
        if channel.selected not in channel.traces:
            channel.selected = next(reversed(channel.traces), None)

    def _delete_all(self, _: int) -> None:
        for channel in self.channels.values():
            channel.traces, channel.selected = {}, None

    def _catalogue(self, c: int) -> str:
        items = []
        for name, trace in self.channel(c).traces.items():
            form = self.wide_parameter if max(trace.to, trace.source) > 9 else "S{}{}"
            items += [name, form.format(trace.to, trace.source)]
        return self.listed(items or ["NO CATALOG"])

    def _data(self, c: int, kind: str) -> bytes:
        keyword(kind, "SDATa")
        return self.selected_data(c)


class Pna(_NamesTraces):
    """It turns its correction off, and says nothing, when a sweep leaves the calibration."""

    parameter = r"S(?:(\d)(\d)|(\d+)_(\d+))"

    def commands(self) -> Commands:
        return super().commands() | {
            "SYSTem:ACTive:CHANnel?": lambda: f"{self.active:+d}",
            "SYSTem:ACTive:MEASurement?": lambda: self.listed(
                [self.channels[self.active].selected]
            ),
            "SYSTem:CHANnels:CATalog?": lambda: self.listed(self.channels),
            "SYSTem:CAPability:HARDware:PORTs:COUNt?": lambda: f"{self.ports:+d}",
            "CALCulate#:PARameter[:DEFine]:EXTended": self._define,
            "CALCulate#:CORRection[:STATe]:INDicator?": self._indicator,
            "CALCulate#:DATA:SNP:PORTs?": self._touchstone,
            "MMEMory:STORe:TRACe:FORMat:SNP": Choice("snp", "AUTO", "AUTO RI"),
            "DISPlay:WINDow#:CATalog?": lambda w: self.listed(sorted(self._shown(w)) or ["EMPTY"]),
            "DISPlay:WINDow#:TRACe#:FEED": self._feed,
            "[SENSe#:]CORRection:INTerpolate[:STATe]": Flag("interpolation", True),
            "[SENSe#:]AVERage:MODE": Choice("averaged", "SWE", "POINt SWEep"),
            "[SENSe#:]SWEep:MODE": Choice("mode", "CONT", "HOLD CONTinuous GROups SINGle"),
            "[SENSe#:]SWEep:GROups:COUNt": Number("groups", 1, 1, 2e6),
            "SOURce#:POWer:COUPle": Flag("coupled", True),
            "TRIGger[:SEQuence]:SOURce": Choice("trigger", "IMM", "EXTernal IMMediate MANual"),
            "INITiate#[:IMMediate]": self._initiate,
        }

    def runs_freely(self, c: int) -> bool:
        return (self.value("mode", c), self.value("trigger")) == ("CONT", "IMM")

    def can_correct(self, c: int) -> bool:
        if not (calibration := self.channels[c].calibration):
            return False
        start, stop = self.value("start", c), self.value("stop", c)
        if self.value("interpolation", c):
            return calibration.low_hz - 1 <= start and stop <= calibration.high_hz + 1
        return abs(start - calibration.low_hz) + abs(stop - calibration.high_hz) < 2

    def assign(self, name: str, suffixes: tuple[int, ...], value: Any) -> None:
        if name == "mode" and value in ("SING", "GRO") and self.value("trigger") == "IMM":
            self.sweep(*suffixes)
            value = "HOLD"
        super().assign(name, suffixes, value)
        if name in ("start", "stop") and not self.can_correct(*suffixes):
            super().assign("correction", suffixes, False)

    def _initiate(self, c: int) -> None:
        self.channel(c)
        if self.value("trigger") != "MAN":
            raise ScpiError(-213, "Init ignored")
        self.sweep(c)

    def _define(self, c: int, name: str, parameter: str) -> None:
        if string(name) in self.traces():
            raise ScpiError(104, "Duplicate measurement name")
        trace = self.trace_of(parameter.strip("'\""))
        self.channels.setdefault(c, Channel()).traces[string(name)] = trace

    def _shown(self, window: int) -> list[int]:
        places = (trace.shown_at for trace in self.traces().values())
        return [place[1] for place in places if place and place[0] == window]

    def _feed(self, window: int, n: int, name: str) -> None:
        if string(name) not in self.traces():
            raise ScpiError(ILLEGAL_VALUE[0], "Measurement not found")
        if n in self._shown(window):
            raise ScpiError(CONFLICT[0], "Duplicate trace number")
        self.traces()[string(name)].shown_at = window, n

    def _indicator(self, c: int) -> str:
        return "INT" if self.corrects(c, self.selected(c)) else "NONE"

    def _touchstone(self, c: int, listed: str) -> bytes:
        """In a file's order, which for two ports alone has S21 before S12."""
        if self.value("snp") != "RI":
            raise ScpiError(CONFLICT[0], "The twin sends only the RI format")
        ports = [int(_INDEX.parse(each.strip())) for each in string(listed).split(",")]
        measured = {(each.to, each.source): each for each in self.channel(c).traces.values()}
        rows = [self.freq_hz(c)]
        for first, second in product(ports, repeat=2):
            trace = measured.get((second, first) if len(ports) == 2 else (first, second))
            values = self.data(c, trace) if trace else np.zeros(len(rows[0]))
            rows += [values.real, values.imag]
        return self.numbers(np.concatenate(rows))


class Znb(_NamesTraces):
    parameter = r"S(?:(\d)(\d)|(\d\d)(\d\d))"
    quote, wide_parameter = "'", "S{:02}{:02}"

    def commands(self) -> Commands:
        commands = super().commands()
        return commands | {
            "OUTPut1[:STATe]": commands["OUTPut[:STATe]"],
            "FORMat:BORDer": Choice("byte order", "SWAP", "NORMal SWAPped"),
            "INSTrument:NSELect?": lambda: str(self.active),
            "INSTrument:PORT:COUNt?": lambda: str(self.ports),
            "CONFigure:CHANnel:CATalog?": lambda: self.listed(f"{c},Ch{c}" for c in self.channels),
            "CALCulate#:PARameter:SDEFine": self._define,
            "[SENSe#:]CORRection:SSTate?": self._label,
            "[SENSe#:]SWEep:COUNt": Number("sweeps", 1, 1, 100_000),
            "TRIGger#[:SEQuence]:SOURce": Choice("trigger", "IMM", "IMMediate EXTernal MANual"),
            "INITiate#:CONTinuous": Flag("continuous", True),
            "INITiate#[:IMMediate]": self._initiate,
        }

    def runs_freely(self, c: int) -> bool:
        return self.value("continuous", c) and self.value("trigger", c) == "IMM"

    def _initiate(self, c: int) -> None:
        self.channel(c)
        if self.value("continuous", c):
            raise ScpiError(-213, "Init ignored")
        if self.value("trigger", c) == "IMM":
            self.sweep(c)

    def _define(self, c: int, name: str, parameter: str) -> None:
        trace, channel = self.trace_of(string(parameter)), self.channels.setdefault(c, Channel())
        channel.traces[string(name)], channel.selected = trace, string(name)

    def _label(self, c: int) -> str:
        if self.corrects(c, self.selected(c)):
            return "'Cal int'"
        switched_off = self.channels[c].calibration and not self.value("correction", c)
        return "'Cal Off'" if switched_off else "''"


class Ena(Vna):
    """A channel that is told to stop still takes one more trigger, unless it is aborted."""

    high_hz, fewest_points, most_points = 20e9, 2, 1601
    most_traces = 4
    _FORMATS = ("ASC", "REAL32", "REAL")
    _armed: frozenset[int] = frozenset()

    def commands(self) -> Commands:
        commands = super().commands()
        return commands | {
            "ABORt": self._abort,
            "SOURce#:POWer:PORT:COUPle": Flag("coupled", True),
            "SOURce#:POWer:PORT#": commands["SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]"],
            "FORMat[:DATA]": self._choose_format,
            "FORMat[:DATA]?": lambda: self._FORMATS[self.bits // 32],
            "SERVice:CHANnel:ACTive?": lambda: f"{self.active:+d}",
            "SERVice:CHANnel:COUNt?": lambda: f"{len(self.channels):+d}",
            "SERVice:CHANnel#:TRACe:ACTive?": lambda c: f"{self.channel(c).selected:+d}",
            "SERVice:PORT:COUNt?": lambda: f"{self.ports:+d}",
            "CALCulate#:PARameter:COUNt": self._count,
            "CALCulate#:PARameter:COUNt?": lambda c: f"{len(self.channel(c).traces):+d}",
            "CALCulate#:PARameter#:DEFine": self._define,
            "CALCulate#:PARameter#:DEFine?": self._definition,
            "CALCulate#:PARameter#:SELect": self._select,
            "CALCulate#[:SELected]:DATA:SDATa?": self.selected_data,
            "SENSe#:FREQuency:DATA?": self._stimulus,
            "SENSe#:CORRection:TYPE#?": self._calibration_type,
            "INITiate#:CONTinuous": Flag("continuous", True),
            "TRIGger[:SEQuence]:SOURce": Choice("trigger", "INT", "INTernal EXTernal MANual BUS"),
            "TRIGger[:SEQuence]:SINGle": self._trigger,
        }

    def new_channel(self, number: int, trace: Trace) -> Channel:
        return Channel({1: trace}, 1)

    def runs_freely(self, c: int) -> bool:
        return self.value("continuous", c) and self.value("trigger") == "INT"

    def triggered(self) -> list[int]:
        return [c for c in self.channels if self.value("continuous", c) or c in self._armed]

    def assign(self, name: str, suffixes: tuple[int, ...], value: Any) -> None:
        if name == "continuous" and self.value(name, *suffixes):
            self._armed |= set(suffixes)
        super().assign(name, suffixes, value)

    def _abort(self) -> None:
        self._armed = frozenset()

    def _trigger(self) -> None:
        if self.value("trigger") != "BUS" or not self.triggered():
            raise ScpiError(-211, "Trigger ignored")
        for c in self.triggered():
            self.sweep(c)
        self._abort()

    def _choose_format(self, kind: str) -> None:
        self.values["bits",] = 32 * self._FORMATS.index(keyword(kind, "ASCii", "REAL32", "REAL"))

    def _trace(self, c: int, n: int) -> Trace:
        if n not in self.channel(c).traces:
            raise ScpiError(*BAD_SUFFIX)
        return self.channels[c].traces[n]

    def _count(self, c: int, count: str) -> None:
        channel, last = self.channel(c), min(int(_INDEX.parse(count)), self.most_traces)
        channel.traces = {n: channel.traces.get(n, Trace(1, 1)) for n in range(1, last + 1)}
        channel.selected = min(channel.selected, last)

    def _define(self, c: int, n: int, parameter: str) -> None:
        self._trace(c, n)
        self.channels[c].traces[n] = self.trace_of(parameter.upper())

    def _definition(self, c: int, n: int) -> str:
        trace = self._trace(c, n)
        return f"S{trace.to}{trace.source}"

    def _select(self, c: int, n: int) -> None:
        self._trace(c, n)
        self.channels[c].selected = n

    def _stimulus(self, c: int) -> bytes:
        return self.numbers(self.freq_hz(c))

    def _calibration_type(self, c: int, n: int) -> str:
        return "SOLT2,1,2,0,0" if self.corrects(c, self._trace(c, n)) else "NONE,0,0,0,0"


class CopperMountain(Ena):
    high_hz, most_points, most_traces = 44e9, 200_001, 16

    def commands(self) -> Commands:
        return super().commands() | {
            "TRIGger[:SEQuence]:SCOPe": Choice("scope", "ALL", "ALL ACTive")
        }

    def triggered(self) -> list[int]:
        return [c for c in super().triggered() if self.value("scope") == "ALL" or c == self.active]

    def numbers(self, values: np.ndarray) -> bytes:
        if self.bits:
            raise ScpiError(CONFLICT[0], "Binary data needs HiSLIP")
        return super().numbers(values)
