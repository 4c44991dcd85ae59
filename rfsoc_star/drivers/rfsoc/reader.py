"""The board as a reader, on the stock overlay."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.checking import record
from rfsoc_star.drivers.phasor import FOR_A_REFERENCE, Averaging, Phasor
from rfsoc_star.drivers.rfsoc.checks import BoardChecks
from rfsoc_star.drivers.rfsoc.converters import Converters
from rfsoc_star.drivers.rfsoc.pmod import PmodLines
from rfsoc_star.drivers.rfsoc.ranging import RangedAdc
from rfsoc_star.drivers.rfsoc.settings import (
    ADC_CHANNELS,
    ADC_FULL_SCALE_DBM,
    DAC_CHANNELS,
    DAC_FULL_SCALE_DBM,
    BoardSettings,
)
from rfsoc_star.drivers.rfsoc.stock import StockBoard
from rfsoc_star.drivers.rfsoc.tuning import HIGHEST_HZ, LOWEST_HZ, plan_tuning
from rfsoc_star.drivers.rfsoc.vendor import Vendor, load_pynq
from rfsoc_star.drivers.roles import Drive, Reader, ReaderAbilities, SteadyPath
from rfsoc_star.errors import InputError
from rfsoc_star.units import amplitude_db, from_db

_CALIBRATION_SETTLE_S = 0.1


class BoardReader(Reader):
    """Reads in units of an ADC's full scale. Its `lines` also serve switches and a beamformer."""

    board: Converters
    # Estimates, until someone has timed a board. Each xrfdc call starts a thread to catch the C
    # library's output, which should take about 3 ms; a capture makes one and a tuning a hundred.
    RETUNE_S, CAPTURE_S, LINE_WRITE_S = 0.5, 5e-3, 2e-4

    def __init__(self, settings: BoardSettings, in_use: Sequence[str], lines_used: int) -> None:
        self.settings, self.in_use = settings, in_use
        self.lines = PmodLines(lines_used, self.LINE_WRITE_S)
        self.vendor: Vendor | None = None
        self.freq_hz: Sequence[float] = ()
        self.adcs: dict[str, RangedAdc] = {}
        self._is_open, self._ranged = False, set[str]()
        power_dbm = DAC_FULL_SCALE_DBM + amplitude_db(settings.drive)
        self.abilities = ReaderAbilities(
            sources=tuple(DAC_CHANNELS),
            receivers=tuple(ADC_CHANNELS),
            low_hz=LOWEST_HZ + settings.lo_hz,
            high_hz=HIGHEST_HZ + settings.lo_hz,
            weights=True,
            keeps_phase=False,
            coherent=False,
            simultaneous=False,
            retune_s=self.RETUNE_S,
            reading_s=self.CAPTURE_S,
            power_dbm=power_dbm,
            max_input_dbm=ADC_FULL_SCALE_DBM,
            through=from_db(power_dbm - ADC_FULL_SCALE_DBM) / 2,  # the mixer keeps one sideband
            steady_tone=True,
        )

    def describe(self) -> str:
        software = self.vendor.name if self.vendor else "not in use"
        return f"RFSoC 4x2 {self.settings.overlay} overlay, {software}"

    def open(self) -> None:
        self.vendor = self.vendor or load_pynq(self.settings)
        record("identities", board=self.describe())
        self.board, self._is_open = self._load(self.vendor), True
        self.settings, self._ranged = self.board.settings, set()
        self.adcs = {adc: RangedAdc(self.board, adc) for adc in self.in_use if adc in ADC_CHANNELS}
        self.lines.attach(self.board.line_writers(self.lines.used))

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self.board.close()

    def state(self) -> dict[str, Any]:
        """The clocks' and converters' own registers, for `check` to record."""
        return self.board.state() if self._is_open else {}

    def require_frequency(self, freq_hz: float) -> None:
        plan_tuning(freq_hz, self.settings)

    def tune(self, freq_hz: Sequence[float]) -> None:
        if len(freq_hz) > 1:
            raise InputError('several tones at once need overlay = "wideband" under [board]')
        self.freq_hz, self._ranged = freq_hz, set()
        self.board.tune(freq_hz[0])

    def transmitting(self, drive: Drive) -> AbstractContextManager[None]:
        return self.board.transmitting(self._weights(drive))

    def rf_off(self) -> None:
        if self._is_open:
            self.board.rf_off()

    def read(self, drive: Drive, receivers: Sequence[str]) -> ComplexArray:
        phasors = self.read_averaged(drive, receivers, Averaging())
        return np.array([np.atleast_1d(p.value) * from_db(p.range_db) for p in phasors])

    def read_averaged(
        self, drive: Drive, receivers: Sequence[str], averaging: Averaging
    ) -> list[Phasor]:
        with self.transmitting(drive) if drive else nullcontext():
            self._prepare(receivers)
            return [self.adcs[adc].read(averaging) for adc in receivers]

    def read_reference(
        self, drive: Drive, receivers: Sequence[str], range_db: int | None = None
    ) -> list[Phasor]:
        self.board.check_clocks()
        with self.transmitting(drive):
            self._prepare(receivers)
            phasors = [self.adcs[adc].read_at(range_db, FOR_A_REFERENCE) for adc in receivers]
        record("reference", sources=list(drive), **dict(zip(receivers, phasors, strict=True)))
        return phasors

    def checks(self, steady: SteadyPath) -> dict[str, Callable[[], str]]:
        return BoardChecks(self, steady).by_name()

    def _load(self, vendor: Vendor) -> Converters:
        return StockBoard(vendor, self.settings)

    def _weights(self, drive: Drive) -> dict[str, complex]:
        return {dac: self.settings.drive * complex(weight) for dac, weight in drive.items()}

    def _prepare(self, receivers: Sequence[str]) -> None:
        """On an ADC's first signal after a tuning: range it, then settle and freeze its
        calibration. That signal is the reference, wherever the bench has one."""
        if fresh := [adc for adc in receivers if adc not in self._ranged]:
            for adc in fresh:
                self.adcs[adc].find_range()
            self.board.freeze_calibration(fresh, False)
            self.board.sleep(_CALIBRATION_SETTLE_S)
            self.board.freeze_calibration(fresh, True)
            self._ranged.update(fresh)
