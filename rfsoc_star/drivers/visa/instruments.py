"""One thin driver for each kind of instrument, which speaks whatever its model says."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

import numpy as np

from rfsoc_star.drivers.visa import models
from rfsoc_star.drivers.visa.session import Session
from rfsoc_star.drivers.visa.settings import InstrumentSettings

Model = TypeVar("Model", bound=models.Model)
SWEEP_MARGIN = 2.0
_ZERO_S, _SENSOR_READING_S = 30.0, 5.0


class Instrument(Generic[Model]):
    def __init__(self, settings: InstrumentSettings, model: Model) -> None:
        self.settings, self.model = settings, model
        self.session = Session(settings, model.identity, getattr(model, "scpi", True))
        self.identity, self._is_open = "", False

    def open(self) -> None:
        self.identity, self._is_open = self.session.identify(), True
        self.rf_off()
        self.session.send(*getattr(self.model, "setup", ()))

    def rf_off(self) -> None:
        if self._is_open and (command := getattr(self.model, "rf", None)):
            self.session.send(command.format(state="OFF"))

    def close(self) -> None:
        try:
            self.rf_off()
        finally:
            self._is_open = False
            self.session.close()


class SpectrumAnalyser(Instrument[models.AnalyserModel]):
    def peak_dbm(self, freq_hz: float, points: int = 401) -> float:
        """The highest level near `freq_hz`. The span allows for the board's 15 ppm."""
        span_hz = max(1e-4 * freq_hz, 20 * self.settings.bandwidth_hz)
        values = {
            "hz": float(freq_hz),
            "span": span_hz,
            "points": points,
            "resolution": self.settings.bandwidth_hz,
        }
        self.session.send(*(command.format(**values) for command in self.model.tune))
        seconds = SWEEP_MARGIN * float(self.session.ask_numbers(self.model.sweep_time, 1)[0])
        pairs = self.session.ask_numbers(self.model.read, 2 * points, binary=True, seconds=seconds)
        return float(np.max(pairs[1::2]))


class Generator(Instrument[models.GeneratorModel]):
    @contextmanager
    def emitting(self, freq_hz: float) -> Iterator[None]:
        values = {"hz": float(freq_hz), "dbm": self.settings.power_dbm}
        self.session.send(*(command.format(**values) for command in self.model.tune))
        try:
            self.session.send(self.model.rf.format(state="ON"))
            yield
        finally:
            self.rf_off()


class PowerSensor(Instrument[models.SensorModel]):
    def zero(self) -> None:
        """With RF off."""
        self.session.send(self.model.zero, seconds=_ZERO_S)

    def power_dbm(self, freq_hz: float) -> float:
        self.session.send(
            self.model.tune.format(hz=float(freq_hz)), self.model.trigger, seconds=_SENSOR_READING_S
        )
        return float(self.session.ask_numbers(self.model.read, 1)[0])


class SwitchBox(Instrument[models.SwitchModel]):
    def select(self, channel: str, index: int) -> None:
        """Move one switch, and read its state back."""
        model, match = self.model, re.fullmatch(self.model.channel, channel)
        if match is None:
            raise self.session.error(f"has no switch named {channel!r}")
        values = {"index": index, "position": index + 1, **match.groupdict()}
        command = model.select.format(**values)
        if model.scpi:
            self.session.send(command)
        elif not (reply := self.session.ask(command)).startswith("1"):
            raise self.session.error(f"answered {reply!r} to {command}; is its 24 V supply on?")
        state = self.session.ask(model.confirm.format(**values)).lstrip("+")
        if model.expect == "bit":  # one bit for each switch, A lowest
            confirmed = state.isdecimal() and int(state) >> ord(channel) - ord("A") & 1 == index
        else:
            confirmed = state == model.expect.format(**values)
        if not confirmed:
            raise self.session.error(
                f"has switch {channel} stuck: it reads {state!r} after {command}"
            )
