"""The clock wizard that makes the overlay's data clock, through the GPIO beside it."""

from __future__ import annotations

from rfsoc_star.drivers.rfsoc.vendor import Vendor, wait
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.errors import HardwareError

_GPIO_SPAN = 0x1_0000
_LOCK_S, _POLL_S = 1.0, 0.01


class ClockWizard:
    def __init__(self, vendor: Vendor) -> None:
        assert vendor.wideband
        self._vendor = vendor
        self._gpio = vendor.wideband.MMIO(reg.CLOCK_CONTROL_ADDRESS, _GPIO_SPAN)

    def is_locked(self) -> bool:
        return bool(self._gpio.read(reg.CLOCK_LOCKED) & 1)

    def reset(self) -> None:
        """This also resets the logic, and moves its clock against the converters'."""
        for level in (1, 0):
            self._gpio.write(reg.CLOCK_RESET, level)
            self._vendor.sleep(_POLL_S)
        if not wait(self._vendor, self.is_locked, _LOCK_S, _POLL_S):
            raise HardwareError(
                "the overlay's data clock did not lock, so the board's PL clock is missing; check "
                "the clock LEDs and any external reference"
            )
