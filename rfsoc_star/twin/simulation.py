"""What a stand-in may touch of the twin. The package's own stand-ins use it as plug-ins do."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.roles import Angles, Placement
from rfsoc_star.twin.scpi.server import LineResponder
from rfsoc_star.units import power_db

if TYPE_CHECKING:
    from rfsoc_star.twin.bench import Twin


class Simulation:
    """The simulated array and its cables, as one device's stand-in meets them.

    A stand-in is a function ``stand_in(driver, simulation)``. It is called before the driver is
    opened, and points it at an imitation of the device that calls these methods.

    Attributes
    ----------
    rng
        A seeded NumPy generator, for the device's own noise and errors.
    rf_is_on
        A reader's stand-in keeps this true while it transmits.
    """

    def __init__(self, twin: Twin, name: str, rng: np.random.Generator) -> None:
        self._twin, self._name = twin, name
        self.rng, self.rf_is_on = rng, False

    def transfer(self, source: str, receiver: str, freq_hz: ArrayLike) -> ComplexArray:
        """For a reader: the true ratio from one connector to another at each frequency."""
        return self._twin.transfer(source, receiver, np.atleast_1d(np.asarray(freq_hz, float)))

    def join(self, placement: Placement) -> None:
        """For a router: these connectors are now on these ports, and 0 is the reference path."""
        self._twin.network.switching.join(placement)

    def set_elements(self, weights: Mapping[int, complex]) -> None:
        """For a beamformer: the true complex gain of each port that is on, about 1 at code 0."""
        network = self._twin.network
        receives = self._name == "receive_beamformer" and network.combiner
        (receives or network).set_elements(weights)

    def power_dbm(self) -> float:
        """For a sensor: the power that the board sends it, over a floor of −90 dBm.

        It is on the probe antenna if ``probe.meter`` names it, or else on the first transmit port.
        """
        tones = self._twin.probes.tones(self._name, returning=False)
        return float(power_db(sum(milliwatts for _, milliwatts in tones) + 1e-9))

    def temperature_c(self) -> float:
        """For a sensor: that of an array which warms up, in a room that follows the day."""
        return self._twin.probes.temperature_c()

    def turn(self, theta_deg: float, phi_deg: float, speed_deg_s: float) -> None:
        """For a positioner: start the motors toward these angles. They move as time passes."""
        self._twin.logic.hot_switches += self._twin.rf_is_on()
        self._twin.turntable.drive((theta_deg, phi_deg), speed_deg_s)

    def motor_deg(self) -> Angles:
        """For a positioner: the θ and φ that the motors' encoders show just now."""
        theta_deg, phi_deg = self._twin.turntable.motor_deg().tolist()
        return theta_deg, phi_deg

    def sleep(self, seconds: float) -> None:
        """Let simulated time pass."""
        self._twin.clock.sleep(seconds)

    def serve(self, respond: Callable[[str], str | bytes | None]) -> tuple[str, int]:
        """Listen on loopback until the bench closes, and return the host and the TCP port.

        `respond` gets each line that arrives, and returns the reply to it or None.
        """
        return "127.0.0.1", self._twin.serve(self._name, LineResponder(respond)).port
