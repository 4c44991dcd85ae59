"""Signals that unwind like Ctrl-C, so that RF goes off."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable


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
