"""The instruments that make or measure one level: analysers, generators and power sensors."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from rfsoc_star.drivers.visa.settings import InstrumentSettings
from rfsoc_star.twin.probes import Probes
from rfsoc_star.twin.scpi.device import NOT_A_NUMBER, BuffersCleared, Commands, Scpi, SendsTraces
from rfsoc_star.twin.scpi.syntax import (
    CONFLICT,
    Choice,
    Flag,
    Number,
    ScpiError,
    Setting,
    keyword,
    string,
)
from rfsoc_star.units import from_db, power_db

_RANGE_HZ = 9e3, 67e9, "HZ"
_DBUV_AT_0_DBM = 107.0


class SpectrumAnalyser(SendsTraces):
    def __init__(self, settings: InstrumentSettings, probes: Probes, identity: str) -> None:
        super().__init__(settings, probes, identity)
        self._files: dict[str, dict[tuple[Any, ...], Any]] = {}

    def commands(self) -> Commands:
        return super().commands() | {
            "INSTrument[:SELect]": Choice("mode", "SA", "SA PNOISE"),
            "CONFigure:SANalyzer": self._preset_measurement,
            "MMEMory:STORe:STATe": self._store,
            "MMEMory:LOAD:STATe": self._load,
            "INITiate:CONTinuous": Flag("continuous", True),
            "TRIGger[:SEQuence]:SOURce": Choice("trigger", "IMM", "IMMediate EXTernal1 VIDeo"),
            "UNIT:POWer": Choice("unit", "DBM", "DBM W"),
            "[SENSe:]FREQuency:CENTer": Number("centre", 13e9, *_RANGE_HZ),
            "[SENSe:]FREQuency:SPAN": Number("span", 26e9, 0, 67e9, "HZ"),
            "[SENSe:]SWEep:POINts": Number("points", 1001, 1, 40001),
            "[SENSe:]SWEep:TIME?": lambda: "+2.0E-02",
            "[SENSe:]BANDwidth|BWIDth[:RESolution]": Number("resolution", 3e6, 1, 8e6, "HZ"),
            "DISPlay:WINDow:TRACe:Y[:SCALe]:RLEVel:OFFSet": Number("offset", 0.0, -327.6, 327.6),
            "READ:SANalyzer#?": self._read,
        }

    def _preset_measurement(self) -> None:
        for name in ("span", "points", "resolution", "offset"):
            self.values.pop((name,), None)

    def _store(self, name: str) -> None:
        self._files[string(name)] = dict(self.values)

    def _load(self, name: str) -> None:
        if string(name) not in self._files:
            raise ScpiError(-256, "File name not found")
        self.values = dict(self._files[string(name)])
        raise BuffersCleared

    def _read(self, _: int) -> bytes:
        if (self.value("mode"), self.value("trigger")) != ("SA", "IMM"):
            raise ScpiError(*CONFLICT)
        span, width = self.value("span"), self.value("resolution")
        freq_hz = self.value("centre") + span * np.linspace(-0.5, 0.5, self.value("points"))
        power = np.abs(self.probes.noise(from_db(-150 + power_db(width)), len(freq_hz))) ** 2
        for tone_hz, milliwatts in self.probes.tones(self.settings.name, returning=True):
            # A peak detector holds the tone's full level in the point nearest to it.
            away_hz = np.maximum(np.abs(freq_hz - tone_hz) - span / len(freq_hz) / 2, 0)
            power += milliwatts * 2.0 ** -np.minimum((2 * away_hz / width) ** 2, 500)
        power *= from_db(self.value("offset")) ** 2
        levels = power_db(power) if self.value("unit") == "DBM" else power / 1e3
        return self.numbers(np.column_stack([freq_hz, levels]).ravel())


class _Generator(Scpi):
    """Pulse modulation has a duty of a tenth. A sweep is heard nowhere. A bare power, set or
    read, is in the unit that was last chosen."""

    def commands(self) -> Commands:
        return super().commands() | {
            "[SOURce:]FREQuency[:CW|FIXed]": Number("frequency", 1e9, *_RANGE_HZ),
            "[SOURce:]POWer[:LEVel][:IMMediate][:AMPLitude]": Number(
                "power", -30.0, -120, 25, "DBM"
            ),
            "UNIT:POWer": Choice("unit", "DBM", "DBM DBUV"),
            "[SOURce:]PULM:STATe": Flag("pulsed", False),
            "OUTPut[:STATe]": Flag("output", False),
        }

    @property
    def rf_is_on(self) -> bool:
        return self.value("output")

    def tone(self) -> tuple[float, float] | None:
        return self.value("frequency"), self.value("power") - 20 * self.is_pulsed()

    def is_pulsed(self) -> bool:
        return self.value("pulsed")

    def reset(self) -> None:
        super().reset()
        self.probes.inject(self.settings.name, None)

    def assign(self, name: str, suffixes: tuple[int, ...], value: Any) -> None:
        super().assign(name, suffixes, value)
        self.probes.inject(self.settings.name, self.tone() if self.rf_is_on else None)

    def _offset_db(self, setting: Setting) -> float:
        return _DBUV_AT_0_DBM * (setting.name == "power" and self.value("unit") == "DBUV")

    def _get(self, setting: Setting, suffixes: tuple[int, ...], limit: str = "") -> str:
        reply, offset_db = super()._get(setting, suffixes, limit), self._offset_db(setting)
        return setting.show(float(reply) + offset_db) if offset_db else reply

    def _set(self, setting: Setting, suffixes: tuple[int, ...], argument: str) -> None:
        with suppress(ValueError):  # it names its unit, or a limit
            if offset_db := self._offset_db(setting):
                argument = str(float(argument) - offset_db)
        super()._set(setting, suffixes, argument)


class KeysightGenerator(_Generator):
    def commands(self) -> Commands:
        return super().commands() | {
            "[SOURce:]FREQuency:MODE": Choice("frequency mode", "CW", "CW FIXed LIST"),
            "[SOURce:]POWer:MODE": Choice("power mode", "FIX", "FIXed LIST"),
            "OUTPut:MODulation[:STATe]": Flag("modulation", True),
        }

    def tone(self) -> tuple[float, float] | None:
        sweeps = "LIST" in (self.value("frequency mode"), self.value("power mode"))
        return None if sweeps else super().tone()

    def is_pulsed(self) -> bool:
        return self.value("modulation") and super().is_pulsed()


class RohdeGenerator(_Generator):
    """An SGS100A, which has neither sweeps nor analogue modulation."""

    def commands(self) -> Commands:
        return super().commands() | {"[SOURce:]IQ:STATe": Flag("iq", False)}

    def tone(self) -> tuple[float, float] | None:
        return None if self.value("iq") else super().tone()  # with nothing on its I and Q inputs


class PowerSensor(Scpi):
    unit, _milliwatts = "DBM", NOT_A_NUMBER

    def commands(self) -> Commands:
        return super().commands() | {
            "[SENSe:]FREQuency[:CW|FIXed]": Number("frequency", 50e6, *_RANGE_HZ),
            "[SENSe:]AVERage:COUNt": Number("averages", 4, 1, 1024, clamps=False),
            "[SENSe:]AVERage:COUNt:AUTO": Flag("automatic", True),
            "[SENSe:]AVERage[:STATe]": Flag("averaging", True),
            "TRIGger[:SEQuence]:COUNt": Number("triggers", 1, 1, 200, clamps=False),
            "UNIT:POWer": Choice("unit", self.unit, "DBM W"),
            "FORMat[:READings][:DATA]": Choice("format", "ASC", "ASCii REAL"),
            "TRIGger[:SEQuence]:SOURce": Choice("trigger", "IMM", "IMMediate EXTernal BUS HOLD"),
            "INITiate:CONTinuous": Flag("continuous", False),
            "INITiate[:IMMediate]": self._initiate,
            "CALibration:ZERO:AUTO": self._zero,
            "FETCh?": self._fetch,
        }

    def _incident_mw(self) -> float:
        return sum(power for _, power in self.probes.tones(self.settings.name, returning=False))

    def _zero(self, when: str) -> None:
        keyword(when, "ONCE")
        if self._incident_mw() > 1e-6:
            raise ScpiError(-231, "Data questionable;ZERO ERROR")

    def _initiate(self) -> None:
        if self.value("continuous"):
            raise ScpiError(-213, "Init ignored")
        triggered = self.value("trigger") == "IMM"
        self._milliwatts = self._incident_mw() + 1e-7 if triggered else NOT_A_NUMBER

    def _fetch(self) -> str | bytes:
        level = self._milliwatts
        if level < NOT_A_NUMBER:
            level = power_db(level) if self.value("unit") == "DBM" else level / 1e3
        if self.value("format") == "REAL":
            return b"#18" + np.array(level, ">f8").tobytes()
        return ",".join([f"{level:+.8E}"] * self.value("triggers"))


class KeysightSensor(PowerSensor):
    """At its fast rate it cannot average."""

    def commands(self) -> Commands:
        return super().commands() | {"[SENSe:]MRATe": Choice("rate", "NORM", "NORMal DOUBle FAST")}

    def assign(self, name: str, suffixes: tuple[int, ...], value: Any) -> None:
        if name in ("averages", "averaging") and value and self.value("rate") == "FAST":
            raise ScpiError(*CONFLICT)
        super().assign(name, suffixes, value)


class RohdeSensor(PowerSensor):
    unit = "W"

    def commands(self) -> Commands:
        functions = "POWer:AVG POWer:BURSt:AVG XTIMe:POWer"
        return super().commands() | {
            "[SENSe:]FUNCtion": Choice("function", "POW:AVG", functions, quoted=True)
        }
