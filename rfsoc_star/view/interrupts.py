"""Lets any thread learn that the process was interrupted, whatever the main thread is doing.

A Jupyter kernel ignores an interrupt between cells, and swallows one that comes while it handles
a widget's message, so waiting for `KeyboardInterrupt` is not enough.
"""

from __future__ import annotations

import os
import signal
import socket
import threading
from contextlib import suppress
from functools import cache
from typing import Any

from rfsoc_star.signals import unwind_on_signals

_STOPS = {getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP")}


class Interrupts:
    """Counts the signals that ask the process to stop. They still have their usual effect."""

    def __init__(self) -> None:
        self.count = 0
        self._inbox, self._outbox = socket.socketpair()
        self._outbox.setblocking(False)
        self._earlier_fd = -1
        threading.Thread(target=self._tally, daemon=True).start()

    def listen(self, kernel: Any) -> None:
        """Only the main thread may ask for signals, so from any other this does nothing."""
        if threading.current_thread() is not threading.main_thread():
            return
        unwind_on_signals()
        # Python writes each signal's number here as it arrives, even in mid-computation.
        earlier_fd = signal.set_wakeup_fd(self._outbox.fileno())
        if earlier_fd != self._outbox.fileno():
            self._earlier_fd = earlier_fd
        # The kernel goes back to this handler after each cell. An ignored signal never arrives.
        if getattr(kernel, "saved_sigint_handler", None) == signal.SIG_IGN:
            kernel.saved_sigint_handler = lambda *_: None

    def _tally(self) -> None:
        while numbers := self._inbox.recv(64):
            self.count += sum(number in _STOPS for number in numbers)
            if self._earlier_fd >= 0:  # an event loop had asked for them first
                with suppress(OSError):
                    os.write(self._earlier_fd, numbers)


@cache
def interrupts() -> Interrupts:
    """The process's one counter."""
    return Interrupts()
