"""The few objects of AMD's software that the drivers stand on. The twin supplies its own."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rfsoc_star.errors import HardwareError


@dataclass(frozen=True)
class Vendor:
    name: str
    BaseOverlay: Callable[[str], Any]
    allocate: Callable[..., Any]
    xrfdc: Any
    pmod: Any
    sleep: Callable[[float], None]
    monotonic: Callable[[], float]


def no_board() -> Vendor:
    """For a bench of instruments alone, which needs only a clock."""
    nothing: Any = None
    return Vendor("not in use", nothing, nothing, nothing, nothing, time.sleep, time.monotonic)


def load_pynq() -> Vendor:
    """Import the board image's own packages."""
    try:
        import pynq
        import pynq.lib.pmod
        import xrfdc  # before the overlay loads, or the converters get a generic driver
        from pynq.overlays.base import BaseOverlay
    except (ImportError, KeyError, OSError) as error:
        raise HardwareError(
            f"the board's software did not load ({type(error).__name__}: {error}). Run this on "
            'the RFSoC 4x2, as root, in PYNQ\'s Python environment; or set backend = "twin" '
            "under [board] to simulate"
        ) from error
    return Vendor(
        name=f"pynq {pynq.__version__}",
        BaseOverlay=BaseOverlay,
        allocate=pynq.allocate,
        xrfdc=xrfdc,
        pmod=pynq.lib.pmod,
        sleep=time.sleep,
        monotonic=time.monotonic,
    )
