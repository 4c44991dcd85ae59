"""Whatever makes the tone and reads it back: the board, or a network analyser in its place."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol

import numpy as np

from rfsoc_star.drivers.rfsoc.phasor import Phasor
from rfsoc_star.drivers.visa.instruments import Vna
from rfsoc_star.errors import HardwareError

_POINTS = 8


class FrontEnd(Protocol):
    """See `Board`, which defines what each of these means."""

    rf_is_on: bool

    def tune(self, freq_hz: float) -> None: ...
    def check_clocks(self) -> None: ...
    def transmitting(self, weights: Mapping[str, complex]) -> AbstractContextManager[None]: ...
    def rf_off(self) -> None: ...
    def set_attenuation(self, adc: str, dsa_db: int) -> None: ...
    def freeze_calibration(self, adcs: Iterable[str], frozen: bool) -> None: ...
    def capture(self, adc: str) -> Phasor: ...
    def close(self) -> None: ...


class VnaFrontEnd:
    """An analyser on the board's cables. Readings are still divided by the reference path, so
    they land on the same plane and it needs no calibration of its own."""

    def __init__(self, vna: Vna, lo_hz: float) -> None:
        self._vna, self._lo_hz = vna, lo_hz
        self.rf_is_on, self._source = False, ""

    def tune(self, freq_hz: float) -> None:
        # A few points at one frequency, whose scatter is the uncertainty.
        self._vna.configure(freq_hz - self._lo_hz, freq_hz - self._lo_hz, _POINTS)

    @contextmanager
    def transmitting(self, weights: Mapping[str, complex]) -> Iterator[None]:
        if len(weights) != 1:
            raise HardwareError("a network analyser can stand in for one DAC only")
        (self._source,) = weights
        try:
            self.rf_is_on = True
            self._vna.rf_on()
            yield
        finally:
            self.rf_off()

    def capture(self, adc: str) -> Phasor:
        ports = self._vna.settings.ports
        values = self._vna.sweep(ports[adc], ports[self._source])
        return Phasor(
            complex(values.mean()), float(values.std(ddof=1) / np.sqrt(_POINTS)), peak=0.0
        )

    def rf_off(self) -> None:
        self._vna.rf_off()
        self.rf_is_on = False

    def close(self) -> None:
        self.rf_off()

    def check_clocks(self) -> None:
        """It reports a loss of lock in its error queue."""

    def set_attenuation(self, adc: str, dsa_db: int) -> None:
        """It ranges itself."""

    def freeze_calibration(self, adcs: Iterable[str], frozen: bool) -> None:
        """It has no background calibration."""
