"""A bench that an agent holds on another machine.

The whole `Bench` runs there, beside its drivers. So the power check, the lock and the rule that
nothing moves under RF do not depend on this end, and a reading takes one round trip.
"""

from __future__ import annotations

import atexit
import inspect
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import wraps
from typing import Any, NamedTuple

from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.parts import Parts
from rfsoc_star.drivers.remote.objects import ROOT
from rfsoc_star.drivers.remote.pc_end import PcEnd
from rfsoc_star.errors import HardwareError, RfMayBeOnError

BENCH_DATA = ("geometry", "paths", "divider", "states")
"""The attributes of which this end has a copy."""


class Status(NamedTuple):
    """What comes with every answer from the agent."""

    now_s: float
    tones_hz: tuple[float, ...]
    reference_is_due: bool
    rf_may_be_on: bool


class RemoteBench(Bench):
    """Any public method or attribute of `Bench` that is not named here is the agent's."""

    def __init__(self, link: PcEnd, config: BenchConfig, parts: Parts, held: Any) -> None:
        """`held` is the proxy of the agent's bench."""
        self.link, self._held = link, held
        self.config, self.parts, self.wiring = config, parts, parts.wiring
        data, self._identities = link.call(ROOT, "describe")
        vars(self).update(data)
        if config.simulated:
            self.sleep, self.monotonic = held.sleep, self._twin_time
        else:
            self.sleep, self.monotonic = time.sleep, time.monotonic
        self._undo, self._closed = ExitStack(), False
        atexit.register(self.close)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._held, name)

    @property
    def identities(self) -> dict[str, str]:
        if not self.link.ended:
            self._identities = self._held.identities
        return self._identities

    @property
    def tones_hz(self) -> tuple[float, ...]:
        return self.link.status.tones_hz

    @property
    def reference_is_due(self) -> bool:
        return self.link.status.reference_is_due

    @property
    def rf_may_be_on(self) -> bool:
        return self.link.status.rf_may_be_on or isinstance(self.link.ended, RfMayBeOnError)

    ensure_tuned, instrument_for = Bench.ensure_tuned, Bench.instrument_for
    table = Bench.table
    send, then_undo, close = Bench.send, Bench.then_undo, Bench.close

    def together(self) -> AbstractContextManager[None]:
        return self.link.holding_back()

    def apply(self, *arguments: Any, **keywords: Any) -> None:
        self.link.defer(self._held.apply, *arguments, **keywords)
        self.link.flush()

    def apply_receive(self, *arguments: Any, **keywords: Any) -> None:
        self.link.defer(self._held.apply_receive, *arguments, **keywords)
        self.link.flush()

    def charge_step(self) -> None:
        if self.config.simulated:
            self.link.defer(self._held.charge_step)

    def restart(self, parts: Parts | None = None) -> None:
        if parts is None:
            self._held.restart()
            return
        readers = (name for name, each in parts.instruments.items() if each is parts.reader)
        self.link.call(ROOT, "measure_with", next(readers, None))
        self.parts, self.wiring = parts, parts.wiring

    def rf_off(self) -> None:
        with self._unless_closed_safely():
            self._held.rf_off()

    def _twin_time(self) -> float:
        self.link.flush()
        return self.link.status.now_s

    def _close(self, after: BaseException | None) -> None:
        if self._closed:
            return
        self._closed = True
        atexit.unregister(self.close)
        with self._undo, self._unless_closed_safely():
            if not self.link.ended:  # or else the user has been told
                self.link.call(ROOT, "close", after)

    @contextmanager
    def _unless_closed_safely(self) -> Iterator[None]:
        try:
            yield
        except HardwareError:
            if not self.link.ended_safely:
                raise


def _forwarded(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def forward(self: RemoteBench, *arguments: Any, **keywords: Any) -> Any:
        return getattr(self._held, method.__name__)(*arguments, **keywords)

    return forward


for _name, _method in inspect.getmembers(Bench, inspect.isfunction):
    if not _name.startswith("_") and _name not in vars(RemoteBench):
        setattr(RemoteBench, _name, _forwarded(_method))
