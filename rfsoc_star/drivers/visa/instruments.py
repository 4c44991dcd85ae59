"""One thin driver for each kind of instrument, which speaks whatever its model says."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rfsoc_star.drivers.roles import Sensor, SensorAbilities
from rfsoc_star.drivers.visa import models
from rfsoc_star.drivers.visa.saved import SavedSettings
from rfsoc_star.drivers.visa.session import Session
from rfsoc_star.drivers.visa.settings import InstrumentSettings, visa_address
from rfsoc_star.errors import HardwareError
from rfsoc_star.units import parse_duration, parse_frequency

Model = TypeVar("Model", bound=models.Model)
SWEEP_MARGIN = 2.0
_ZERO_S, _SENSOR_READING_S, _STATE_FILE_S = 30.0, 5.0, 20.0
# How far an instrument may round each kind of setting.
_ROUNDING = {"Hz": 1.5, "dBm": 0.051, "points": 0.0}


class Wanted(NamedTuple):
    header: str
    value: float
    unit: str


class Instrument(Generic[Model]):
    """Closing one puts back every setting that was changed, except that RF stays off."""

    def __init__(self, settings: InstrumentSettings, model: Model) -> None:
        self.settings, self.model = settings, model
        self.session = Session(settings, model)
        self.identity, self._is_open = "", False
        self._saved = SavedSettings(self.session)

    def open(self) -> None:
        """Connect and set it up, with RF off. If it is open already, nothing is sent."""
        if self._is_open:
            return
        self.identity, self._is_open = self.session.identify(), True
        try:
            self.rf_off()
            self._set_up()
        except BaseException:
            with suppress(HardwareError):  # the first failure is the one to report
                self.close()
            raise

    def rf_off(self) -> None:
        if self._is_open and self.model.rf:
            self.session.send(f"{self.model.rf} OFF")

    def close(self) -> None:
        try:
            if self._is_open:
                self.rf_off()  # if this fails, the user's own power and sweep must not return
                self._restore()
        finally:
            self._is_open = False
            self.session.close()

    def _set_up(self) -> None:
        self._saved.change(self.model.setup)
        self._saved.change_if_known(self.model.setup_if_known)

    def _restore(self) -> None:
        self._saved.restore()

    def _set_exactly(self, *wanted: Wanted) -> None:
        """Many instruments take the nearest value that they can, and report no error."""
        self._saved.change({each.header: each.value for each in wanted})
        taken = self.session.ask_numbers(*(f"{each.header}?" for each in wanted))
        for (header, value, unit), found in zip(wanted, taken, strict=True):
            if abs(found - value) > _ROUNDING[unit]:
                raise self.session.error(
                    f"set {header} to {found:.12g} {unit} when asked for {value:.12g} {unit}; "
                    "keep the bench file within its range"
                )

    @contextmanager
    def _rf_on(self) -> Iterator[None]:
        try:
            self.session.send(f"{self.model.rf} ON")
            yield
        finally:
            self.rf_off()


class PowerMeter(Instrument[Model], Sensor):
    """An instrument in the role of a sensor, whose one quantity is the power of the tuned tone."""

    abilities = SensorAbilities(units={"power_dbm": "dBm"}, reading_s=0.2, reads_rf=True)

    @classmethod
    def from_table(
        cls,
        name: str,
        /,
        *,
        address: str,
        bandwidth: str = "1kHz",
        timeout: str = "3s",
        library: str = "@py",
        identity: str = "",
    ) -> PowerMeter:
        """The model `name`, with the keys of a ``[sensor.NAME]``."""
        settings = InstrumentSettings(
            name=name,
            model=name,
            address=visa_address(address),
            bandwidth_hz=parse_frequency(bandwidth),
            timeout_s=parse_duration(timeout),
            library=str(library),
            identity=identity,
        )
        return cls(settings, models.MODELS[name])  # type: ignore[arg-type]

    def read(self, freq_hz: float) -> dict[str, float]:
        return {"power_dbm": self.power_dbm(freq_hz)}

    @abstractmethod
    def power_dbm(self, freq_hz: float) -> float: ...


class SpectrumAnalyser(PowerMeter[models.AnalyserModel]):
    def __init__(self, settings: InstrumentSettings, model: models.AnalyserModel) -> None:
        super().__init__(settings, model)
        self._saved_mode, self._state_is_stored = SavedSettings(self.session), False

    def power_dbm(self, freq_hz: float, points: int = 401) -> float:
        """The highest level near `freq_hz`. The span allows for the board's 15 ppm."""
        model, bandwidth_hz = self.model, self.settings.bandwidth_hz
        self._saved.change(
            {model.span: max(1e-4 * freq_hz, 20 * bandwidth_hz), model.resolution: bandwidth_hz}
        )
        self._set_exactly(
            Wanted(model.centre, float(freq_hz), "Hz"), Wanted(model.points, points, "points")
        )
        seconds = SWEEP_MARGIN * self.session.ask_numbers(model.sweep_time)[0]
        pairs = self.session.ask_rows([model.read], 2 * points, binary=True, seconds=seconds)
        return float(np.max(pairs[0, 1::2]))

    def _set_up(self) -> None:
        """Its preset changes too much to save piece by piece, so the whole state is stored."""
        model = self.model
        self._saved_mode.change(model.mode)
        if not self._state_is_stored:
            self.session.send(model.store, seconds=_STATE_FILE_S)
            self._state_is_stored = True
        kept = [
            f"{header} {reply}"
            for header in model.kept
            for reply in self.session.ask_if_known(f"{header}?")
        ]
        self.session.send(model.preset, *kept)
        super()._set_up()

    def _restore(self) -> None:
        super()._restore()
        if self._state_is_stored:
            self.session.write(self.model.recall)  # it discards whatever follows in its message
            self._state_is_stored = False
        self._saved_mode.restore(_STATE_FILE_S)


class Generator(Instrument[models.GeneratorModel]):
    @contextmanager
    def emitting(self, freq_hz: float) -> Iterator[None]:
        self._set_exactly(
            Wanted(self.model.frequency, float(freq_hz), "Hz"),
            Wanted(self.model.power, self.settings.power_dbm, "dBm"),
        )
        with self._rf_on():
            yield


class PowerSensor(PowerMeter[models.SensorModel]):
    def zero(self) -> None:
        self.session.send(self.model.zero, seconds=_ZERO_S)

    def power_dbm(self, freq_hz: float) -> float:
        # The frequency only picks a calibration factor, and a sensor may round it to 1 kHz.
        self._set_exactly(Wanted(self.model.frequency, round(float(freq_hz), -3), "Hz"))
        self.session.send(self.model.trigger, seconds=_SENSOR_READING_S)
        return self.session.ask_numbers(self.model.read)[0]


class SwitchBox(Instrument[models.SwitchModel]):
    def select(self, channel: str, index: int) -> None:
        """Move one switch, and read its state back."""
        model = self.model
        if not re.fullmatch(model.channel, channel):
            raise self.session.error(f"has no switch named {channel!r}")
        values = {"name": channel, "index": index, "position": index + 1}
        command = model.select.format(**values)
        if model.scpi:
            self._drive(f"{channel}{index + 1}", command)
            if not self.settings.verify:  # it could only repeat the command, or refuse the query
                return
        elif not (reply := self.session.ask(command)).startswith("1"):
            raise self.session.error(
                f"answered {reply!r} to {command}; is that switch fitted, and the 24 V supply on?"
            )
        state = self.session.ask(model.confirm.format(**values)).lstrip("+")
        if model.expect == "bit":  # one bit for each switch, A lowest
            confirmed = state.isdecimal() and int(state) >> ord(channel) - ord("A") & 1 == index
        else:
            confirmed = state == model.expect.format(**values)
        if not confirmed:
            raise self.session.error(
                f"has switch {channel} stuck: it reads {state!r} after {command}"
            )

    def _drive(self, relay: str, command: str) -> None:
        """Move a relay of a Keysight microwave switch driver, which senses it only if told to."""
        session, verify, module = self.session, self.settings.verify, f"(@{relay[:2]}00)"
        source, verified = session.ask_all(
            [f"ROUT:RMOD:DRIV:SOUR? {module}", f"ROUT:CHAN:VER? (@{relay})"]
        )
        if source == "OFF":  # which supply is safe for the switches is not ours to guess
            raise session.error(
                f"has the drive of remote module {relay[:2]}00 off, as from the factory; choose "
                f"its supply with ROUT:RMOD:DRIV:SOUR INT,{module} or EXT,{module}"
            )
        self._saved.on_restore(relay, f"ROUT:CHAN:VER {verified},(@{relay})")
        try:
            session.send(f"ROUT:CHAN:VER {int(verify)},(@{relay})", command)
        except HardwareError as error:
            advice = "Is the switch stuck? If it has no position indicators, set verify = false"
            raise HardwareError(f"{error}. {advice}" if verify else str(error)) from error
