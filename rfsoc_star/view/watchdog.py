"""Turns the live panel's RF off once nobody is in charge of it."""

from __future__ import annotations

import atexit
import os
import threading
import time
from collections.abc import Callable
from typing import Any

from rfsoc_star.view.interrupts import interrupts

TICK_S = 0.05
_PINGS_IN_A_TIMEOUT = 10


class Heartbeat:
    """The kernel sets one unseen widget to the time, and the browser copies it to another.

    The copying is a stock front-end link. It needs no timer, so a background tab still answers,
    while one that is closed, frozen or cut off cannot. An answer counts from when its ping was
    sent, so one that waited in a queue proves nothing about the present.
    """

    def __init__(self) -> None:
        import ipywidgets as widgets

        self._started = time.monotonic()
        self._ping, self._answer = widgets.FloatText(), widgets.FloatText()
        self._link = widgets.jsdlink((self._ping, "value"), (self._answer, "value"))

    @property
    def pinged_at(self) -> float:
        return self._started + self._ping.value

    @property
    def answered_at(self) -> float:
        return self._started + min(self._answer.value, self._ping.value)

    def ping(self) -> None:
        self._ping.value = time.monotonic() - self._started

    def close(self) -> None:
        for widget in (self._link, self._ping, self._answer):
            widget.close()


class Watchdog:
    """Once started, calls `stop` with the reason if RF must go off, for as long as `is_on`."""

    def __init__(
        self, timeout_s: float, is_on: Callable[[], bool], stop: Callable[[str], None]
    ) -> None:
        from IPython import get_ipython

        self._timeout_s, self._is_on, self._stop = timeout_s, is_on, stop
        self._excused_at = 0.0
        self._current: Heartbeat | None = None
        self._shell, self._is_hooked = get_ipython(), False
        if kernel := getattr(self._shell, "kernel", None):
            interrupts().listen(kernel)

    def start(self) -> None:
        if not self._is_hooked:
            self._is_hooked = True
            # The bench closes at exit too, but the job's thread must let go of it first.
            atexit.register(self._trip, "Python is shutting down")
            if self._shell:
                self._shell.events.register("pre_run_cell", self._before_cell)
                self._shell.events.register("post_run_cell", self._after_cell)
        # A browser that lost a message stays silent on that widget, so each start has new ones.
        self._current = Heartbeat()
        known = self._current, interrupts().count, os.getppid()
        threading.Thread(target=self._watch, args=known, daemon=True).start()

    def excuse(self) -> None:
        """Do not count the time until now as the browser's silence."""
        self._excused_at = time.monotonic()

    def _watch(self, heartbeat: Heartbeat, interrupted: int, parent: int) -> None:
        try:
            while heartbeat is self._current and self._is_on():
                now = time.monotonic()
                if interrupts().count != interrupted:
                    self._trip("the kernel was interrupted")
                elif os.getppid() != parent:  # the kernel is about to exit without tidying up
                    self._trip("the Jupyter server has gone")
                elif now - max(heartbeat.answered_at, self._excused_at) > self._timeout_s:
                    self._trip(f"the browser did not answer for {self._timeout_s:g} s")
                elif now - heartbeat.pinged_at > self._timeout_s / _PINGS_IN_A_TIMEOUT:
                    heartbeat.ping()
                time.sleep(TICK_S)
        except Exception as error:
            self._trip(f"the browser could not be watched ({error})")
        finally:
            heartbeat.close()

    def _before_cell(self, *_: Any) -> None:
        self._trip("a cell was run, and it may need the bench")

    def _after_cell(self, result: Any) -> None:
        if not (result and result.success):
            self._trip("a cell failed or was interrupted")

    def _trip(self, reason: str) -> None:
        if self._is_on():
            self._stop(reason)
