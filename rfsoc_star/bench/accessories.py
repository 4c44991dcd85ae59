"""The parts that are first contacted when they are used: the sensors and the positioner."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from rfsoc_star.drivers.roles import Part, SensorAbilities
from rfsoc_star.errors import HardwareError, InputError

AnyPart = TypeVar("AnyPart", bound=Part)


class Accessories:
    def __init__(self) -> None:
        self._open: dict[str, Part] = {}

    def opened(self, name: str, part: AnyPart) -> AnyPart:
        if name not in self._open:
            self._open[name] = part
            part.open()
        return part

    @contextmanager
    def blamed(self, name: str, *unchanged: type[Exception]) -> Iterator[None]:
        """Name the part in any failure, and close it, so that its next use starts afresh."""
        try:
            yield
        except BaseException as error:
            with suppress(Exception):  # the first failure is the one to report
                self._open.pop(name).close()
            if isinstance(error, unchanged) or not isinstance(error, Exception):
                raise
            is_ours = isinstance(error, HardwareError | InputError)
            raise HardwareError(f"{name}: {error if is_ours else repr(error)}") from error

    def reopen(self) -> None:
        were_open = dict(self._open)
        with suppress(Exception):  # one that has failed may not close either
            self.close()
        for name, part in were_open.items():
            with self.blamed(name):
                self.opened(name, part)

    def close(self) -> None:
        with ExitStack() as every:
            while self._open:
                every.callback(self._open.popitem()[1].close)


def checked_reading(able: SensorAbilities, answer: Any) -> dict[str, float]:
    """A finite number for each quantity that the sensor declares."""
    if isinstance(answer, Mapping) and answer.keys() == able.units.keys():
        with suppress(TypeError, ValueError):
            values = {name: float(answer[name]) for name in able.units}
            if all(map(math.isfinite, values.values())):
                return values
    raise HardwareError(
        f"read() must give a finite number for each of {', '.join(able.units)}, not {answer!r:.80}"
    )
