"""One step on the hardware: set the drive, apply codes, and read the receivers."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.errors import HardwareError
from rfsoc_star.loop.hardware import StarHardware
from rfsoc_star.measure.saturation import SaturationCheck


class Stepper:
    """Keeps the receivers under the job's saturation level where the hardware allows it.

    Attributes
    ----------
    saturation : the check that every step goes through.
    backoff_db : how far the drive is lowered now.
    """

    def __init__(self, hardware: StarHardware, link: Link, least_backoff_db: float = 0.0) -> None:
        self._hardware, self._link = hardware, link
        self._back_off = getattr(hardware, "back_off", None)
        self.saturation = SaturationCheck(link.spec, self._back_off is not None, least_backoff_db)
        self.backoff_db = 0.0

    def apply(self, states: IntArray, level: float) -> None:
        """Latch codes that may put the amplitude `level` on a receiver at full drive."""
        needed_db = self.saturation.backoff_for(level)
        # Whichever of the old and new codes is louder must meet the lower drive.
        self._set_backoff(max(needed_db, self.backoff_db))
        self._hardware.apply(*self._link.quantizer.codes(states))
        self._set_backoff(needed_db)

    def read(self, points: list[int]) -> ComplexArray:
        """Shape (frequencies, receivers), with NaN at the band's other points."""
        link = self._link
        fields = np.full(link.h.shape[:2], np.nan, complex)
        for point in points:
            reading = np.asarray(self._hardware.measure(float(link.band_hz[point])))
            if reading.shape != (len(link.rx),) or not np.isfinite(reading).all():
                raise HardwareError(
                    f"measure() must give one finite number for each of {len(link.rx)} receivers"
                )
            fields[point] = reading
        self.saturation.heard(np.abs(fields[points]).max(), self.backoff_db)
        return fields

    def apply_untried(self, states: IntArray, waves: ComplexArray) -> None:
        """Latch codes that should give `waves`, at a drive that is safe for their likely errors."""
        predicted, bound = self._link.loudest(waves)
        self.saturation.expect("even on perfect parts, these weights", predicted)
        self.apply(states, bound)

    def read_and_drive(self, states: IntArray) -> ComplexArray:
        """Read the latched codes over the band, until the drive is as high as they allow."""
        while True:
            fields, read_at_db = self.read(list(range(len(self._link.band_hz)))), self.backoff_db
            self.apply(states, self.saturation.allowing_for_noise(np.abs(fields).max(), read_at_db))
            if self.backoff_db >= read_at_db:
                return fields

    def _set_backoff(self, backoff_db: float) -> None:
        if self._back_off and backoff_db != self.backoff_db:
            self._back_off(backoff_db)
            self.backoff_db = backoff_db
