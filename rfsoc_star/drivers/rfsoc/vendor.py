"""The few objects of AMD's software that the drivers stand on. The twin supplies its own."""

from __future__ import annotations

import ctypes
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from rfsoc_star.drivers.rfsoc.settings import BoardSettings
from rfsoc_star.errors import HardwareError, InputError, StarError

_POLL_S = 1e-4


@dataclass(frozen=True)
class WidebandVendor:
    """What the wideband overlay needs besides. `repeat` returns what stops it, and `c_output`
    catches what the C library prints, as two streams to read afterwards."""

    set_ref_clks: Callable[..., None]
    Overlay: Callable[[str], Any]
    MMIO: Callable[[int, int], Any]
    c_library: Callable[[Any], tuple[Any, int]]
    c_output: Callable[[], AbstractContextManager[tuple[TextIO, TextIO]]]
    repeat: Callable[[float, Callable[[], Any]], Callable[[], None]]


@dataclass(frozen=True)
class Vendor:
    name: str
    BaseOverlay: Callable[[str], Any]
    allocate: Callable[..., Any]
    xrfdc: Any
    pmod: Any
    sleep: Callable[[float], None]
    monotonic: Callable[[], float]
    wideband: WidebandVendor | None = None


@contextmanager
def vendor_call(doing: str) -> Iterator[None]:
    """Say what the driver was doing when AMD's software raised."""
    try:
        yield
    except StarError:
        raise
    except (RuntimeError, OSError, ValueError) as error:
        raise HardwareError(f"the board failed while {doing}: {error}{_advice(error)}") from error


def _advice(error: Exception) -> str:
    """PYNQ looks for the board only if XILINX_XRT is set, and xrfclk needs BOARD."""
    for variable, symptom in (("XILINX_XRT", "No Devices Found"), ("BOARD", "'BOARD'")):
        if symptom in str(error) and not os.environ.get(variable):
            return (
                f". {variable} is not set: plain sudo drops it. Use a login shell (sudo -i) or a "
                "Jupyter terminal"
            )
    if isinstance(error, PermissionError) or "Root permissions" in str(error):
        return ". Run this as root, from a login shell (sudo -i) or a Jupyter terminal"
    return ""


def wait(
    vendor: Vendor, done: Callable[[], bool], timeout_s: float, poll_s: float = _POLL_S
) -> bool:
    """Poll until `done`, and say whether that came in time."""
    deadline = vendor.monotonic() + timeout_s
    while not done():
        if vendor.monotonic() > deadline:
            return done()
        vendor.sleep(poll_s)
    return True


def load_pynq(settings: BoardSettings) -> Vendor:
    """Import the board image's own packages."""
    if settings.design.wideband:
        require_bitstream(Path(settings.bitstream))
    try:
        import pynq
        import pynq.lib.pmod
        import xrfdc  # before the overlay loads, or the converters get a generic driver
        from pynq.overlays.base import BaseOverlay

        wideband = _wideband_vendor(pynq, xrfdc) if settings.design.wideband else None
    except (ImportError, KeyError, OSError, RuntimeError) as error:
        advice = _advice(error) or (
            ". Run this on the RFSoC 4x2, as root, in PYNQ's Python environment; or set "
            'backend = "twin" under [board] to simulate'
        )
        raise HardwareError(
            f"the board's software did not load ({type(error).__name__}: {error}){advice}"
        ) from error
    return Vendor(
        name=f"pynq {pynq.__version__}",
        BaseOverlay=BaseOverlay,
        allocate=pynq.allocate,
        xrfdc=xrfdc,
        pmod=pynq.lib.pmod,
        sleep=time.sleep,
        monotonic=time.monotonic,
        wideband=wideband,
    )


def _wideband_vendor(pynq: Any, xrfdc: Any) -> WidebandVendor:
    import wurlitzer  # which xrfdc itself uses
    import xrfclk

    library = ctypes.CDLL(str(Path(xrfdc.__file__).with_name("libxrfdc.so")))
    return WidebandVendor(
        set_ref_clks=xrfclk.set_ref_clks,
        Overlay=pynq.Overlay,
        MMIO=pynq.MMIO,
        c_library=lambda rfdc: (library, int(xrfdc._ffi.cast("uintptr_t", rfdc._instance))),
        c_output=wurlitzer.pipes,
        repeat=repeat_in_a_thread,
    )


def repeat_in_a_thread(interval_s: float, action: Callable[[], Any]) -> Callable[[], None]:
    stopped = threading.Event()

    def loop() -> None:
        while not stopped.wait(interval_s):
            action()

    def stop() -> None:
        stopped.set()
        thread.join()

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    return stop


def require_bitstream(path: Path) -> None:
    for file in (path, path.with_suffix(".hwh")):
        if not file.is_file():
            raise InputError(
                f"{file} does not exist, and no bitstream comes with rfsoc_star. On a machine with "
                "Vivado, run `make bitstream` in a checkout, and copy the .bit and .hwh from "
                'out/overlay to that place; or set overlay = "base" under [board]'
            )
