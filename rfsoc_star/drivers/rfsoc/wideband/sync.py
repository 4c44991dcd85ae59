"""Multi-tile synchronisation, called in the C library that the stock `xrfdc` ships but does not
wrap. Nothing on the system is patched."""

from __future__ import annotations

import ctypes
from typing import Any

from rfsoc_star.drivers.checking import record
from rfsoc_star.drivers.rfsoc.vendor import WidebandVendor
from rfsoc_star.errors import HardwareError

_ADC, _DAC = 0, 1
_TILES, _REFERENCE_TILE = 0b0101, 2
_FAULTS = {
    1: "it is not supported",
    2: "it timed out",
    4: "the marker did not run",
    8: "the markers disagree",
    16: "the delay is out of range",
    64: "the converters are not ready",
    128: "SYSREF could not be sampled",
    512: "it is not enabled in the bitstream",
    2048: "SYSREF is gated",
    4096: "SYSREF is missing or unsteady",
}


class SyncConfig(ctypes.Structure):
    """The layout of ``XRFdc_MultiConverter_Sync_Config``."""

    _fields_ = (
        ("reference_tile", ctypes.c_uint32),
        ("tiles", ctypes.c_uint32),
        ("target_latency", ctypes.c_int),
        ("offset", ctypes.c_int * 4),
        ("latency", ctypes.c_int * 4),
        ("marker_delay", ctypes.c_int),
        ("sysref_enable", ctypes.c_int),
        ("scans", ctypes.c_int * 54),  # two structures that only the library uses
    )


def synchronise(vendor: WidebandVendor, rfdc: Any) -> None:
    """Give both DAC tiles one latency, and both ADC tiles one latency."""
    library, instance = vendor.c_library(rfdc)
    for kind, name in ((_DAC, "DAC"), (_ADC, "ADC")):
        config = SyncConfig()
        # The last argument is for newer libraries; the older ones ignore it.
        library.XRFdc_MultiConverter_Init(ctypes.pointer(config), None, None, _REFERENCE_TILE)
        config.reference_tile, config.tiles = _REFERENCE_TILE, _TILES
        config.target_latency, config.sysref_enable = -1, 1
        with vendor.c_output() as streams:
            status = library.XRFdc_MultiConverter_Sync(
                ctypes.c_void_p(instance), kind, ctypes.pointer(config)
            )
        log = " ".join(word for stream in streams for word in stream.read().split())
        latencies = [config.latency[tile] for tile in (0, 2)]
        record("sync", tiles=name, status=status, latencies=latencies, log=log)
        if status:
            why = ", ".join(text for bit, text in _FAULTS.items() if status & bit)
            raise HardwareError(
                f"multi-tile sync of the {name}s failed: {why or f'status {status}'}; power-cycle "
                "the board and check its clocks" + f" ({log})" * bool(log)
            )
