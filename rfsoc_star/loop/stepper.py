"""One step of the loop on the hardware: set the drive, apply codes, and read the receivers."""

from __future__ import annotations

import warnings

import numpy as np

from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.errors import HardwareError
from rfsoc_star.loop.hardware import StarHardware
from rfsoc_star.units import amplitude_db, from_db

# How far a reading may pass the saturation level before the user is told.
_TOLERANCE_DB = 1.0


class Stepper:
    """Keeps the receivers under the job's saturation level where the hardware allows it.

    Attributes
    ----------
    limit : the saturation level, as an amplitude on the coupling's scale at full drive.
    backoff_db : how far the drive is lowered now.
    """

    def __init__(self, hardware: StarHardware, link: Link) -> None:
        self._hardware, self._link = hardware, link
        self._back_off = getattr(hardware, "back_off", None)
        self.limit = float(from_db(link.spec.saturation_dbm - link.spec.element_dbm))
        self.backoff_db = 0.0
        self._warned = False

    @property
    def can_back_off(self) -> bool:
        return self._back_off is not None

    def backoff_for(self, level: float) -> float:
        """The whole dB by which the drive is lowered for codes that give the amplitude `level`."""
        return float(np.ceil(max(amplitude_db(level / self.limit), 0))) * self.can_back_off

    def apply(self, states: IntArray, level: float) -> None:
        """Latch codes that may put the amplitude `level` on a receiver at full drive."""
        needed_db = self.backoff_for(level)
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
        level = np.abs(fields[points]).max() * from_db(-self.backoff_db)
        if level > self.limit * from_db(_TOLERANCE_DB):
            self.warn("a reading put", level)
        return fields

    def warn(self, cause: str, level: float) -> None:
        """Say, once, that the saturation level is not being kept."""
        if self._warned:
            return
        self._warned, spec = True, self._link.spec
        remedy = "" if self.can_back_off else ", and this hardware cannot lower its drive"
        warnings.warn(
            f"{cause} {spec.element_dbm + amplitude_db(level):.0f} dBm on a receiver, over the "
            f"saturation level of {spec.saturation_dbm:g} dBm{remedy}. The loop goes on; if the "
            "receivers cannot take that, transmit less or pad them",
            stacklevel=2,
        )

    def _set_backoff(self, backoff_db: float) -> None:
        if self._back_off and backoff_db != self.backoff_db:
            self._back_off(backoff_db)
            self.backoff_db = backoff_db
