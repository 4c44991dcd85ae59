"""What keeps a bench safe: a power budget, a single owner, and RF off on a signal."""

from __future__ import annotations

import hashlib
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rfsoc_star.array.types import FloatArray
from rfsoc_star.drivers.wiring import BenchConfig
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import amplitude_db, from_db

DAC_FULL_SCALE_DBM = -1.0


class PowerBudget:
    """Worst-case levels at an ADC, from the bench file alone, so they are known before RF is on."""

    def __init__(self, config: BenchConfig, source_dbm: float | None = None) -> None:
        self._safety, self._source = config.safety, config.source
        dac_dbm = DAC_FULL_SCALE_DBM + amplitude_db(config.board.drive)
        self._source_dbm = dac_dbm if source_dbm is None else source_dbm
        self._element_dbm = config.spec.element_dbm + self._source_dbm - dac_dbm
        self.require(self._source_dbm - self._safety.reference_loss_db, "the reference path")
        self.require_weights(np.ones(1))

    def require_weights(self, amplitudes: FloatArray) -> None:
        """No port can get back more than all the power sent, nor than its couplings add up to."""
        summed = from_db(self._safety.coupling_sum_db) * amplitudes.max(initial=0)
        returned_db = amplitude_db(min(float(np.linalg.norm(amplitudes)), summed))
        who = "one element" if len(amplitudes) == 1 else f"{len(amplitudes)} elements"
        self.require_at_antenna(self._element_dbm + returned_db, who)

    def require_at_antenna(self, level_dbm: float, who: str) -> None:
        self.require(level_dbm - self._safety.receive_loss_db, who)

    def require(self, level_dbm: float, who: str) -> None:
        if (excess_db := level_dbm - self._safety.adc_limit_dbm) > 1e-6:
            raise InputError(
                f"{self._source}: {who} could put {level_dbm:.1f} dBm on an ADC, over "
                f"safety.adc_limit ({self._safety.adc_limit_dbm:g} dBm), so RF was left off. Add "
                f"{excess_db:.1f} dB of loss and state it under [safety]"
            )


def claim(config: BenchConfig) -> Callable[[], None]:
    """Take the bench for this process; return what gives it back. Dying gives it back too."""
    if sys.platform == "win32":
        return lambda: None
    import fcntl

    # A machine has one board, whichever file describes it.
    name = hashlib.sha256(os.fsencode(config.source.resolve())).hexdigest()[:16]
    name = "board" if config.board.backend != "twin" and config.needs_board else name
    path = Path(tempfile.gettempdir(), f"rfsoc_star-{name}.lock")
    lock = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o644)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        owner = os.read(lock, 20).decode(errors="replace")
        os.close(lock)
        who = "this process; close it first" if owner == str(os.getpid()) else f"process {owner}"
        raise HardwareError(f"{config.source} is already open in {who}") from None
    os.ftruncate(lock, 0)
    os.write(lock, str(os.getpid()).encode())
    return lambda: os.close(lock)


def unwind_on_signals() -> Callable[[], None]:
    """Make a kill or a dropped session unwind like Ctrl-C; return what undoes that."""
    if threading.current_thread() is not threading.main_thread():
        return lambda: None
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)

    def undo() -> None:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                signal.signal(number, signal.SIG_DFL)

    return undo
