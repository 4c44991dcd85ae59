"""How each kind of instrument answers. The commands are listed apart from the drivers' own, so
that a slip in either shows as an error in the queue."""

from __future__ import annotations

import re
from collections import defaultdict, deque
from collections.abc import Callable

import numpy as np

from rfsoc_star.drivers.visa.settings import InstrumentSettings
from rfsoc_star.twin.probes import Probes
from rfsoc_star.units import from_db, power_db

IDENTITIES = {
    "keysight-pna": "Keysight Technologies,N5222B,TWIN,0",
    "keysight-ena": "Agilent Technologies,E5062A,TWIN,0",
    "copper-mountain": "CMT, C1209, TWIN, 0",
    "rs-znb": "Rohde-Schwarz,ZNB8-4Port,TWIN,0",
    "keysight-x-series": "Keysight Technologies,N9030B,TWIN,0",
    "keysight-generator": "Agilent Technologies, N5182B, TWIN, 0",
    "rs-generator": "Rohde&Schwarz,SGS100A,TWIN,0",
    "keysight-u2000": "Keysight Technologies,U2041XA,TWIN,0",
    "rs-nrp": "ROHDE&SCHWARZ,NRP18S,TWIN,0",
    "keysight-34980a": "Agilent Technologies,34980A,TWIN,0",
    "minicircuits-rc-spdt": "RC-4SPDT-A18",
    "minicircuits-rc": "RC-2SP6T-A12",
    "minicircuits-ztm": "ZTM-6SP6T-12",
}
_SWEEP = "SENS1:FREQ:STAR SENS1:FREQ:STOP SENS1:SWE:POIN SENS1:SWE:TYPE SOUR1:POW SENS1:AVER:STAT "
_ENA = (
    "TRIG:SOUR INIT1:CONT FORM:DATA FORM:BORD CALC1:PAR:COUN CALC1:PAR1:DEF CALC1:PAR1:SEL "
    "TRIG:SING CALC1:SEL:DATA:SDAT? "
)
_SOURCE = "SOUR:FREQ SOUR:POW OUTP:STAT "
_SENSOR = "SENS:FREQ UNIT:POW SENS:AVER:COUN INIT:CONT INIT:IMM CAL:ZERO:AUTO "
HEADERS = {
    "keysight-pna": _SWEEP + "SENS1:BWID SENS1:SWE:TIME? TRIG:SOUR SENS1:SWE:MODE FORM FORM:BORD "
    "CALC1:PAR:DEL:ALL CALC1:PAR:EXT DISP:WIND:TRAC1:FEED CALC1:PAR:SEL CALC1:DATA? OUTP",
    "keysight-ena": _SWEEP + _ENA + "SENS1:BAND SENS1:SWE:TIME? OUTP",
    "copper-mountain": _SWEEP + _ENA + "SENS1:BWID OUTP:STAT",
    "rs-znb": _SWEEP + "SENS1:BAND SENS1:SWE:TIME? INIT1:CONT FORM FORM:BORD CALC1:PAR:SDEF "
    "CALC1:PAR:SEL INIT1:IMM CALC1:DATA? OUTP1",
    "keysight-x-series": "INST:SEL CONF:SAN INIT:CONT UNIT:POW FORM FORM:BORD SENS:FREQ:CENT "
    "SENS:FREQ:SPAN SENS:SWE:POIN SENS:BAND:RES SENS:SWE:TIME? READ:SAN1?",
    "keysight-generator": _SOURCE + "OUTP:MOD",
    "rs-generator": _SOURCE,
    "keysight-u2000": _SENSOR + "FORM TRIG:SOUR FETC?",
    "rs-nrp": _SENSOR + "SENS:FUNC SENS:AVER:COUN:AUTO FETCH?",
    "keysight-34980a": "ROUT:CLOS ROUT:CLOS?",
}
_NOT_A_NUMBER = 9.91e37


class Scpi:
    """Keeps every setting as text, and refuses any header that its model lacks."""

    greeting = b""

    def __init__(self, settings: InstrumentSettings, probes: Probes) -> None:
        self.settings, self.probes = settings, probes
        self.state: dict[str, str] = {}
        self._errors: deque[str] = deque()

    def queue_error(self, code: int, text: str) -> None:
        self._errors.append(f'{code},"{text}"')

    def respond(self, message: str) -> bytes | None:
        replies = []
        for index, command in enumerate(message.split(";")):
            header, _, argument = command.strip().partition(" ")
            # Without a colon, a later header would be read relative to the one before.
            rooted = not index or header[:1] in ":*"
            header = header.lstrip(":").upper()
            if header in ("*IDN?", "*OPC?"):
                replies.append(
                    (IDENTITIES[self.settings.model] if header == "*IDN?" else "+1").encode()
                )
            elif header == "*CLS":
                self._errors.clear()
            elif header == "SYST:ERR?":
                replies.append(
                    (self._errors.popleft() if self._errors else '+0,"No error"').encode()
                )
            elif (
                rooted
                and re.sub(r"(PAR|TRAC)\d+", r"\g<1>1", header)
                in HEADERS[self.settings.model].split()
            ):
                self.state[header] = argument.strip()
                try:
                    if (reply := self.act(header, argument.strip())) is not None:
                        replies.append(reply)
                except (KeyError, ValueError, TypeError, IndexError):
                    self.queue_error(-221, "Settings conflict")
            else:
                self.queue_error(-113, "Undefined header")
        return b";".join(replies) if replies else None

    def act(self, header: str, argument: str) -> bytes | None:
        return None

    def number(self, *headers: str) -> float:
        """The setting under whichever of these headers the model uses."""
        values = [self.state[header] for header in headers if header in self.state]
        return float(values[0])

    def numbers(self, values: np.ndarray) -> bytes:
        form = self.state.get("FORM") or self.state.get("FORM:DATA", "ASC")
        if form.startswith("ASC"):
            return ",".join(f"{value:+.12E}" for value in values).encode()
        size = 8 if form == "REAL,64" or "FORM:DATA" in self.state else 4
        order = "<" if self.state.get("FORM:BORD") == "SWAP" else ">"
        block = values.astype(f"{order}f{size}").tobytes()
        return f"#{len(str(len(block)))}{len(block)}".encode() + block


class Vna(Scpi):
    def __init__(self, settings: InstrumentSettings, probes: Probes) -> None:
        super().__init__(settings, probes)
        self._traces, self._selected = {1: (2, 1)}, 1
        self._data: dict[int, np.ndarray] = {}
        self._residuals: dict[tuple[int, int], tuple[complex, complex]] = defaultdict(
            probes.residual_errors
        )

    @property
    def rf_is_on(self) -> bool:
        return any(self.state.get(header) == "ON" for header in ("OUTP", "OUTP1", "OUTP:STAT"))

    def act(self, header: str, argument: str) -> bytes | None:
        named = re.search(r"PAR(\d+)", header) or re.match(r"'m(\d+)'", argument)
        if pair := re.search(r"S(?:(\d+)_(\d+)|(\d\d)(\d\d)|(\d)(\d))\b", argument):
            to, source = (int(digits) for digits in pair.groups() if digits)
            self._traces[int(named[1]) if named else 1] = to, source
        elif header.endswith(":SEL"):
            self._selected = int(named[1]) if named else 1
        elif header.endswith(("DEL:ALL", "PAR:COUN")):
            self._traces = {}
        elif header in ("TRIG:SING", "INIT1:IMM") or argument == "SING":
            self._data = {index: self._sweep(*pair) for index, pair in self._traces.items()}
            self.probes.clock.sleep(self._seconds())
        elif header == "SENS1:SWE:TIME?":
            return f"{self._seconds():+.6E}".encode()
        elif header.endswith("?"):
            data = self._data.get(self._selected)
            return self.numbers(np.array([_NOT_A_NUMBER]) if data is None else data.view(float))
        return None

    def _seconds(self) -> float:
        return self.number("SENS1:SWE:POIN") / self.number("SENS1:BWID", "SENS1:BAND")

    def _sweep(self, to: int, source: int) -> np.ndarray:
        start, stop = self.number("SENS1:FREQ:STAR"), self.number("SENS1:FREQ:STOP")
        freq_hz = np.linspace(start, stop, int(self.number("SENS1:SWE:POIN")))
        receiver, sender = (
            next((connector for connector, each in side.items() if each == port), "")
            for side, port in ((self.settings.receivers, to), (self.settings.sources, source))
        )
        through = self.rf_is_on * self.probes.transfer(sender, receiver, freq_hz)
        if self.probes.vna_is_calibrated:
            tracking, directivity = self._residuals[to, source]
            through = tracking * through + directivity * (to == source)
        else:
            through *= 0.9 * np.exp(-2j * np.pi * freq_hz * (3e-9 + 1e-10 * to))
        bandwidth_db = power_db(self.number("SENS1:BWID", "SENS1:BAND"))
        floor = from_db(-135 + bandwidth_db - self.number("SOUR1:POW"))
        return through + self.probes.noise(floor, len(freq_hz))


class SpectrumAnalyser(Scpi):
    def act(self, header: str, argument: str) -> bytes | None:
        if header == "SENS:SWE:TIME?":
            return b"+2.0E-02"
        if header != "READ:SAN1?":
            return None
        centre, span, width = (
            self.number(h) for h in ("SENS:FREQ:CENT", "SENS:FREQ:SPAN", "SENS:BAND:RES")
        )
        freq_hz = centre + span * np.linspace(-0.5, 0.5, int(self.number("SENS:SWE:POIN")))
        power = np.abs(self.probes.noise(from_db(-150 + power_db(width)), len(freq_hz))) ** 2
        for tone_hz, milliwatts in self.probes.tones(self.settings.name, returning=True):
            # A peak detector holds the tone's full level in the point nearest to it.
            away_hz = np.maximum(np.abs(freq_hz - tone_hz) - span / len(freq_hz) / 2, 0)
            power += milliwatts * 2.0 ** -np.minimum((2 * away_hz / width) ** 2, 500)
        return self.numbers(np.column_stack([freq_hz, power_db(power)]).ravel())


class Generator(Scpi):
    @property
    def rf_is_on(self) -> bool:
        return self.state.get("OUTP:STAT") == "ON"

    def act(self, header: str, argument: str) -> bytes | None:
        tone = (self.number("SOUR:FREQ"), self.number("SOUR:POW")) if self.rf_is_on else None
        self.probes.inject(self.settings.name, tone)
        return None


class PowerSensor(Scpi):
    _milliwatts = _NOT_A_NUMBER

    def act(self, header: str, argument: str) -> bytes | None:
        total = sum(
            milliwatts for _, milliwatts in self.probes.tones(self.settings.name, returning=False)
        )
        if header == "CAL:ZERO:AUTO" and total > 1e-6:
            self.queue_error(-231, "Data questionable;ZERO ERROR")
        elif header == "INIT:IMM":
            self._milliwatts = total + 1e-7
        elif header.endswith("?"):
            in_dbm = self.state.get("UNIT:POW") == "DBM" and self._milliwatts < _NOT_A_NUMBER
            return (
                f"{power_db(self._milliwatts) if in_dbm else self._milliwatts / 1e3:+.8E}".encode()
            )
        return None


class KeysightSwitch(Scpi):
    def act(self, header: str, argument: str) -> bytes | None:
        bank, position = argument[2:-2], int(argument[-2])
        if header == "ROUT:CLOS":
            self.probes.throw(self.settings.name, bank, position - 1)
            return None
        return b"1" if self.probes.thrown(self.settings.name, bank) == position - 1 else b"0"


class MiniCircuits:
    """Not SCPI: every command gets a reply, which ends in CR LF."""

    greeting = b"\n"

    def __init__(self, settings: InstrumentSettings, probes: Probes) -> None:
        self._settings, self._probes, self._failing = settings, probes, False

    def queue_error(self, code: int, text: str) -> None:
        self._failing = True

    def respond(self, message: str) -> bytes:
        failing, self._failing = self._failing, False
        try:
            return ("0" if failing else self._answer(message.lstrip(":"))).encode() + b"\r"
        except KeyError:
            return b"4\r"

    def _answer(self, message: str) -> str:
        name, probes = self._settings.name, self._probes
        if message in ("MN?", "SN?"):
            return f"MN={IDENTITIES[self._settings.model]}" if message == "MN?" else "SN=TWIN"
        if match := re.fullmatch(r"SET([A-H])=([01])|(.+):STATE:(\d)", message):
            probes.throw(
                name, match[1] or match[3], int(match[2]) if match[1] else int(match[4]) - 1
            )
            return "1 - Success" if "ztm" in self._settings.model else "1"
        if message == "SWPORT?":
            return str(
                sum(
                    max(probes.thrown(name, letter), 0) << bit
                    for bit, letter in enumerate("ABCDEFGH")
                )
            )
        if message.endswith(":STATE?"):
            return str(probes.thrown(name, message.removesuffix(":STATE?")) + 1)
        return "-99 Unrecognized Command"


def responder_for(model: str) -> Callable[[InstrumentSettings, Probes], Scpi | MiniCircuits]:
    kinds: dict[str, type[Scpi]] = {
        "SENS1:FREQ:STAR": Vna,
        "READ:SAN1?": SpectrumAnalyser,
        "SOUR:FREQ": Generator,
        "CAL:ZERO:AUTO": PowerSensor,
        "ROUT:CLOS": KeysightSwitch,
    }
    headers = HEADERS.get(model, "").split()
    return next((kind for header, kind in kinds.items() if header in headers), MiniCircuits)
