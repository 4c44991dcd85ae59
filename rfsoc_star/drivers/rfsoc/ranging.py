"""One ADC's attenuator, set as low as it can be without clipping."""

from __future__ import annotations

from dataclasses import replace

from rfsoc_star.drivers.checking import record
from rfsoc_star.drivers.phasor import Averaging, Phasor, average
from rfsoc_star.drivers.rfsoc.converters import MAX_DSA_DB, Converters
from rfsoc_star.drivers.rfsoc.phasor import CLIP_LEVEL
from rfsoc_star.errors import HardwareError
from rfsoc_star.units import from_db

# The attenuator's steps turn the phase by an unknown amount, so each setting needs its own reading
# of the reference, and only a few are used.
RUNGS_DB = (0, 9, 18, MAX_DSA_DB)


class RangedAdc:
    """`least_db` is the least attenuation that the reference path allows."""

    def __init__(self, board: Converters, adc: str) -> None:
        self._board, self._adc = board, adc
        self.dsa_db = self.least_db = MAX_DSA_DB

    def find_range(self) -> None:
        """On a steady signal: lower the attenuator as far as is safe, and never go below that."""
        self.set_attenuation(MAX_DSA_DB)
        peak = self._board.capture(self._adc).peak
        if peak > CLIP_LEVEL:
            raise self._clipping("the reference path", peak)
        # Noise in `peak` errs on the safe side; the second capture, at a higher level, is sharper.
        for rung in reversed(RUNGS_DB[:-1]):
            if peak * from_db(self.dsa_db - rung) > 0.9 * CLIP_LEVEL:
                break
            self.set_attenuation(rung)
            peak = self._board.capture(self._adc).peak
        self.least_db = self.dsa_db

    def read_at(self, dsa_db: int | None, averaging: Averaging) -> Phasor:
        self.set_attenuation(self.least_db if dsa_db is None else dsa_db)
        return self._averaged(self._board.capture(self._adc), averaging)

    def read(self, averaging: Averaging) -> Phasor:
        """At the least attenuation that does not clip."""
        rungs = [rung for rung in RUNGS_DB if rung >= self.least_db]
        phasor = self._board.capture(self._adc)
        for rung in reversed(rungs):
            if rung < self.dsa_db and phasor.peak * from_db(self.dsa_db - rung) < 0.8 * CLIP_LEVEL:
                self.set_attenuation(rung)
                phasor = self._board.capture(self._adc)
        while phasor.peak > CLIP_LEVEL:
            if self.dsa_db == MAX_DSA_DB:
                raise self._clipping("a port", phasor.peak)
            self.set_attenuation(rungs[rungs.index(self.dsa_db) + 1])
            phasor = self._board.capture(self._adc)
        return self._averaged(phasor, averaging)

    def set_attenuation(self, dsa_db: int) -> None:
        if dsa_db != self.dsa_db:
            self._board.set_attenuation(self._adc, dsa_db)
            self.dsa_db = dsa_db

    def _averaged(self, first: Phasor, averaging: Averaging) -> Phasor:
        phasors, mean = [first], first
        while averaging.wants_more(len(phasors), mean):
            phasors.append(self._board.capture(self._adc))
            mean = average(phasors)
        return replace(mean, range_db=self.dsa_db) if self.dsa_db else mean

    def _clipping(self, source: str, peak: float) -> HardwareError:
        record("clipping", adc=self._adc, peak=peak)
        return HardwareError(
            f"{source} clips {self._adc} even behind its {MAX_DSA_DB} dB attenuator; "
            "lower drive under [board], or add a pad"
        )
