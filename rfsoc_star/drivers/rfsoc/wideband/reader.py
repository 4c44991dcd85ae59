"""The board as a reader on the wideband overlay: many tones at once, on all four ADCs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.checking import record, require
from rfsoc_star.drivers.rfsoc.reader import BoardReader
from rfsoc_star.drivers.rfsoc.settings import BoardSettings
from rfsoc_star.drivers.rfsoc.vendor import Vendor
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.drivers.rfsoc.wideband.board import WidebandBoard
from rfsoc_star.drivers.rfsoc.wideband.multitone import Multitone, group_tones, loop_length
from rfsoc_star.drivers.roles import Drive, SteadyPath

_SOUNDING_S = 0.03


class WidebandReader(BoardReader):
    board: WidebandBoard
    CAPTURE_S, LINE_WRITE_S = 5e-4, 1e-5

    def __init__(self, settings: BoardSettings, in_use: Sequence[str], lines_used: int) -> None:
        super().__init__(settings, in_use, lines_used)
        self.abilities = replace(self.abilities, sweeps=settings.sounding, simultaneous=True)
        self._length = loop_length()

    def bands(self, freq_hz: Sequence[float]) -> list[list[int]]:
        if not self.abilities.sweeps:
            return super().bands(freq_hz)
        return group_tones(freq_hz, self.settings, self._length)

    def reading_time_s(self, frequencies: int) -> float:
        return _SOUNDING_S if frequencies > 1 else self.CAPTURE_S

    def tune(self, freq_hz: Sequence[float]) -> None:
        if len(freq_hz) == 1:
            super().tune(freq_hz)
        else:
            self.freq_hz, self._ranged = freq_hz, set()
            self.board.tune_tones(freq_hz)

    def every_bin(self, centre_hz: float, bandwidth_hz: float) -> list[float]:
        """The tones that fill a band, which together look like noise."""
        bin_hz = reg.DATA_RATE_HZ / self._length
        each_side = int(bandwidth_hz / 2 / bin_hz)
        tones_hz = (centre_hz + bin_hz * np.arange(-each_side, each_side + 1)).tolist()
        Multitone.plan(tones_hz, self.settings, self._length)
        return tones_hz

    def record(self, ranges_db: dict[str, int], average: bool = True) -> dict[str, ComplexArray]:
        """Simultaneous samples of these ADCs, each behind its own attenuation."""
        for adc, dsa_db in ranges_db.items():
            self.adcs[adc].set_attenuation(dsa_db)
        return self.board.record(list(ranges_db), average)

    def playing(self, waveform: ComplexArray) -> AbstractContextManager[None]:
        """Loop these samples, of magnitude 1 at most, in place of the tones."""
        return self.board.playing(waveform)

    def set_weights(self, drive: Drive) -> None:
        self.board.set_weights(self._weights(drive))

    def checks(self, steady: SteadyPath) -> dict[str, Callable[[], str]]:
        return super().checks(steady) | {"watchdog": self._check_watchdog}

    def _load(self, vendor: Vendor) -> WidebandBoard:
        board = WidebandBoard(vendor, self.settings, [c for c in self.in_use if "ADC" in c])
        self._length = board.length
        return board

    def _weights(self, drive: Drive) -> dict[str, complex]:
        """A weight that differs by tone goes into the waveform, but for its size."""
        for dac, weight in drive.items():
            turns = np.exp(1j * np.angle(weight / weight[0])) if np.ndim(weight) else 1
            self.board.turn_tones(dac, turns)
        return super()._weights({dac: np.ravel(weight)[0] for dac, weight in drive.items()})

    def _check_watchdog(self) -> str:
        core = self.board.core
        usual = core.read(reg.TIMEOUT)
        self.board.set_weights({})
        try:
            core.write(reg.TIMEOUT, round(0.01 * reg.CLOCK_HZ))
            core.write(reg.TRANSMIT, 1)
            self.board.sleep(0.1)
            record("watchdog", status=(status := core.read(reg.STATUS)))
            tripped = status & reg.STATUS.flag("tripped")
        finally:
            core.write(reg.TRANSMIT, 0)
            core.write(reg.TIMEOUT, usual)
            core.command("clear")
        seen = f"it {'tripped' if tripped else 'did not trip'} when left unfed"
        return require(tripped, seen, "A killed process would leave RF on; check the bitstream")
