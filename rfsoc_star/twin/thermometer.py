"""The file through which Linux shows a thermometer."""

from __future__ import annotations

from io import BytesIO
from typing import Any

from rfsoc_star.twin.simulation import Simulation

_STEP_C = 1 / 16  # a DS18B20's


class _Attribute:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation

    def open(self, mode: str) -> BytesIO:
        self._simulation.sleep(0.75)
        steps = round(self._simulation.temperature_c() / _STEP_C)
        return BytesIO(b"%d\n" % (1000 * _STEP_C * steps))


def stand_in(driver: Any, simulation: Simulation) -> None:
    driver.file = _Attribute(simulation)
