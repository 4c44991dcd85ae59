"""Simulated time, so that settling and drift cost no real time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any


class Clock:
    def __init__(self) -> None:
        self.now_s = 0.0
        self._due_s, self._interval_s = math.inf, math.inf
        self._action: Callable[[], Any] = lambda: None

    def sleep(self, seconds: float) -> None:
        until_s = self.now_s + seconds
        while self._due_s <= until_s:
            self.now_s = max(self.now_s, self._due_s)
            self._due_s = self.now_s + self._interval_s
            self._action()
        self.now_s = max(self.now_s, until_s)

    def monotonic(self) -> float:
        return self.now_s

    def repeat(self, interval_s: float, action: Callable[[], Any]) -> Callable[[], None]:
        """Stands in for a driver's one background thread."""
        self._due_s, self._interval_s, self._action = self.now_s, interval_s, action
        return lambda: setattr(self, "_due_s", math.inf)
