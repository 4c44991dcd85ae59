"""One ADC as a ratio meter: ranged against clipping, and divided by the reference path."""

from __future__ import annotations

import cmath
import math

import numpy as np

from rfsoc_star.drivers.frontend import FrontEnd
from rfsoc_star.drivers.rfsoc.converters import MAX_DSA_DB
from rfsoc_star.drivers.rfsoc.phasor import CLIP_LEVEL, Phasor, average
from rfsoc_star.errors import HardwareError
from rfsoc_star.units import amplitude_db, from_db

RUNGS_DB = (0, 9, 18, MAX_DSA_DB)
_REFERENCE_SNR = from_db(72)
_LEAST_REFERENCE_SNR = from_db(40)
_MAX_REFERENCE_CAPTURES = 32
_MAX_REFERENCE_JUMP = 0.1


class Receiver:
    """The attenuator's steps turn the phase by an unknown amount, so only a few settings are
    used, and each gets its own reading of the reference when it is first needed."""

    def __init__(self, board: FrontEnd, adc: str) -> None:
        self._board, self._adc = board, adc
        self.dsa_db = MAX_DSA_DB
        self._references: dict[int, Phasor] = {}

    @property
    def reference(self) -> Phasor:
        """The reference path's phasor at the present attenuation."""
        return self._references[self.dsa_db]

    def range_on_reference(self) -> None:
        """With the reference on: lower the attenuator as far as is safe."""
        self.set_attenuation(MAX_DSA_DB)
        peak = self._board.capture(self._adc).peak
        if peak > CLIP_LEVEL:
            raise self._clipping("the reference path")
        # Noise in `peak` errs on the safe side; the second look, at a higher level, is sharper.
        for rung in reversed(RUNGS_DB[:-1]):
            if peak * from_db(self.dsa_db - rung) > 0.9 * CLIP_LEVEL:
                break
            self.set_attenuation(rung)
            peak = self._board.capture(self._adc).peak

    def learn_reference(self) -> None:
        """With the reference on and ranged: forget every earlier reading of it, and take one."""
        self._references = {self.dsa_db: self.read_reference()}
        if self.reference.size < _LEAST_REFERENCE_SNR * self.reference.sigma:
            raise HardwareError(
                f"{self._adc} sees no steady reference ({amplitude_db(self.reference.size):.0f} "
                "dB of full scale); check the reference cable, its pad and the switch's truth table"
            )

    def add_reference(self, dsa_db: int) -> None:
        """With the reference on: read it at an attenuation that a strong port has called for."""
        if dsa_db not in self._references:
            self.set_attenuation(dsa_db)
            self._references[dsa_db] = self.read_reference()

    def reference_at(self, dsa_db: int) -> Phasor | None:
        return self._references.get(dsa_db)

    def relax(self) -> None:
        """Go to the least attenuation that the reference allows."""
        self.set_attenuation(min(self._references))

    def refresh_reference(self) -> None:
        """With the reference on: follow the slow drift between converters at unequal rates."""
        self.relax()
        change = complex(np.mean(self.read_reference().value / self.reference.value))
        if not abs(change - 1) <= _MAX_REFERENCE_JUMP:
            raise HardwareError(
                f"the reference at {self._adc} jumped by {amplitude_db(change):.1f} dB and "
                f"{math.degrees(cmath.phase(change)):.0f}°; check the clocks, the reference "
                "cable and the switches"
            )
        self._references = {
            rung: Phasor(old.value * change, old.sigma, old.peak)
            for rung, old in self._references.items()
        }

    def read_reference(self) -> Phasor:
        return self._averaged(
            self._board.capture(self._adc), 1, _REFERENCE_SNR, _MAX_REFERENCE_CAPTURES
        )

    def read(self, port: int, averages: int, snr: float = 0.0, most: int = 1) -> Phasor:
        """Read at the least attenuation that does not clip; up to `most` captures for `snr`."""
        rungs = [rung for rung in RUNGS_DB if rung >= min(self._references)]
        phasor = self._board.capture(self._adc)
        for rung in reversed(rungs):
            if rung < self.dsa_db and phasor.peak * from_db(self.dsa_db - rung) < 0.8 * CLIP_LEVEL:
                self.set_attenuation(rung)
                phasor = self._board.capture(self._adc)
        while phasor.peak > CLIP_LEVEL:
            if self.dsa_db == MAX_DSA_DB:
                raise self._clipping(f"port {port}")
            self.set_attenuation(rungs[rungs.index(self.dsa_db) + 1])
            phasor = self._board.capture(self._adc)
        return self._averaged(phasor, averages, snr, most)

    def _averaged(self, first: Phasor, least: int, snr: float, most: int) -> Phasor:
        phasors, mean = [first], first
        while len(phasors) < least or (len(phasors) < most and mean.size < snr * mean.sigma):
            phasors.append(self._board.capture(self._adc))
            mean = average(phasors)
        return mean

    def set_attenuation(self, dsa_db: int) -> None:
        if dsa_db != self.dsa_db:
            self._board.set_attenuation(self._adc, dsa_db)
            self.dsa_db = dsa_db

    def _clipping(self, source: str) -> HardwareError:
        return HardwareError(
            f"{source} clips {self._adc} even behind its {MAX_DSA_DB} dB attenuator; "
            "lower drive under [board], or add a pad"
        )
