"""ADAR1000 chips at the level of libiio's attributes, with as much of pyadi-iio as is used."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rfsoc_star.twin.adar1000.context import Context
from rfsoc_star.twin.adar1000.pyadi import Pyadi

if TYPE_CHECKING:
    from rfsoc_star.drivers.beamformers.adar1000 import Adar1000
    from rfsoc_star.twin.simulation import Simulation


def stand_in(driver: Adar1000, simulation: Simulation) -> None:
    driver.adi = Pyadi(Context(driver.chips, simulation))
