"""The 16 PMOD lines as outputs."""

from __future__ import annotations

from typing import Any

from rfsoc_star.drivers.board import vendor_call
from rfsoc_star.drivers.vendor import Vendor

_DATA, _DIRECTION = 0x4000_0000, 0x4000_0004


class PmodLines:
    """Writes a header's eight lines at once: line by line, a switch would pass through other
    states. A header with none of the `used` lines is left alone."""

    def __init__(self, vendor: Vendor, overlay: Any, used: int) -> None:
        self.word = 0
        self._headers = []
        with vendor_call("starting the PMOD controllers"):
            for shift, header in ((0, overlay.PMODA), (8, overlay.PMODB)):
                if used >> shift & 0xFF:
                    port = vendor.pmod.Pmod_DevMode(header, vendor.pmod.PMOD_SWCFG_DIOALL)
                    port.start()
                    port.write_cmd(_DATA, 0)
                    port.write_cmd(_DIRECTION, 0)
                    self._headers.append((shift, port))

    def write(self, mask: int, *levels: int) -> None:
        """Step the lines in `mask` through `levels`, holding all the others."""
        with vendor_call("writing the PMOD lines"):
            for level in levels:
                word = self.word & ~mask | level
                for shift, port in self._headers:
                    if mask >> shift & 0xFF:
                        port.write_cmd(_DATA, word >> shift & 0xFF)
                self.word = word
