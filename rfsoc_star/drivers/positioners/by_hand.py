"""A turntable with a protractor, and a person to turn it."""

from __future__ import annotations

import math

from rfsoc_star.drivers.roles import Angles, Positioner, PositionerAbilities, Travel
from rfsoc_star.drivers.switches.operator import Operator, Request
from rfsoc_star.units import format_direction, parse_duration

TURN_S = 10.0


class HandTurntable(Positioner):
    """It has no encoder, so it is taken to be where the person was asked to put it."""

    def __init__(
        self, *, theta_deg: Travel = (-180, 180), phi_deg: Travel = 0, settle: str = "0s"
    ) -> None:
        self.abilities = PositionerAbilities(
            theta_deg=theta_deg,
            phi_deg=phi_deg,
            speed_deg_s=math.inf,
            move_s=TURN_S,
            settle_s=parse_duration(settle),
            overshoot_deg=0,
            by_hand=True,
        )
        self.operator, self.identity = Operator(), "turned by hand"
        self._at: Angles = math.nan, math.nan

    def move(self, theta_deg: float, phi_deg: float) -> None:
        low, high = self.abilities.travel_deg[1]
        where = format_direction(theta_deg, phi_deg) if low < high else f"θ = {theta_deg:g}°"
        text = f"Turn the array to {where}, and stand clear."
        self._at = math.nan, math.nan
        self.operator.ask(Request(text, "turntable", angles_deg=(theta_deg, phi_deg)))
        self._at = theta_deg, phi_deg

    def position(self) -> Angles:
        return self._at
