"""The rules for any positioner: within its travel, from one side, and left to settle."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from rfsoc_star.bench.parts import Parts
from rfsoc_star.drivers.roles import Angles, Cost, Positioner, PositionerAbilities
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import format_direction

_POLL_S, _GRACE_S = 0.05, 10.0


def positioner_of(parts: Parts) -> Positioner:
    if parts.positioner is None:
        raise InputError(
            "this bench has nothing to turn the array with; add a [positioner] table, as "
            "`init --turntable` does"
        )
    return parts.positioner


def within_travel(able: PositionerAbilities, theta_deg: float, phi_deg: float | None) -> Angles:
    """With no `phi_deg`, that of the positioner's own cut, or the nearest to 0 that it has."""
    if phi_deg is None:
        phi_deg = float(np.clip(0, *able.travel_deg[1]))
    for name, angle, (low, high) in zip("θφ", (theta_deg, phi_deg), able.travel_deg, strict=True):
        if not low <= angle <= high:
            travel = f"turns {name} from {low:g}° to {high:g}°"
            travel = travel if low < high else f"is fixed at {name} = {low:g}°"
            raise InputError(f"the positioner {travel}, so it cannot go to {angle:g}°")
    return float(theta_deg), float(phi_deg)


def approach(able: PositionerAbilities, start: Angles | None, end: Angles) -> list[Angles]:
    """The moves after which each axis last rose, so that its gears' play is always taken up."""
    theta, phi = (
        to if start and to >= start[axis] else max(to - able.overshoot_deg, low)
        for axis, (to, (low, _)) in enumerate(zip(end, able.travel_deg, strict=True))
    )
    return [end] if (theta, phi) == end else [(theta, phi), end]


def turning_cost(able: PositionerAbilities, stops: Iterable[Angles]) -> Cost:
    """Of going to each in turn, from broadside."""
    seconds, prompts, start, at = 0.0, 0, None, (0.0, 0.0)
    for end in stops:
        if end != start:
            for step in approach(able, start, end):
                seconds += able.move_s + np.abs(np.subtract(step, at)).max() / able.speed_deg_s
                at = step
            seconds, prompts, start = seconds + able.settle_s, prompts + able.by_hand, end
    return Cost(float(seconds), prompts)


class Turntable:
    """Remembers where a positioner last arrived. `opened` gives it, connected."""

    def __init__(self, opened: Callable[[], Positioner], clock: Any) -> None:
        self._opened, self._clock = opened, clock
        self._at: Angles | None = None

    def turn(self, end: Angles) -> Angles:
        positioner, start, self._at = self._opened(), self._at, None
        try:
            if start and not _is_near(positioner, _position(positioner), start):
                start = None  # something else has moved it
            if start != end:
                for step in approach(positioner.abilities, start, end):
                    self._move(positioner, step)
                self._clock.sleep(positioner.abilities.settle_s)
            if not _is_near(positioner, found := _position(positioner), end):
                raise HardwareError(
                    f"it stopped at {format_direction(*found)}, not {format_direction(*end)}; "
                    "look for a caught cable or a limit switch"
                )
        except BaseException as error:
            _stop(positioner, error)
            raise
        self._at = end
        return found

    def _move(self, positioner: Positioner, to: Angles) -> None:
        able = positioner.abilities
        longest_s = able.move_s + np.ptp(able.travel_deg, axis=1).sum() / able.speed_deg_s
        positioner.move(*to)
        due_s = self._clock.monotonic() + 2 * longest_s + _GRACE_S
        while positioner.is_moving():
            if self._clock.monotonic() > due_s:
                raise HardwareError(f"it has not reached {format_direction(*to)} in time")
            self._clock.sleep(_POLL_S)


def _position(positioner: Positioner) -> Angles:
    answer = positioner.position()
    with suppress(TypeError, ValueError):
        theta_deg, phi_deg = map(float, answer)
        return theta_deg, phi_deg
    raise HardwareError(f"position() must give θ and φ in degrees, not {answer!r}")


def _is_near(positioner: Positioner, found: Angles, wanted: Angles) -> bool:
    return math.dist(found, wanted) <= positioner.abilities.tolerance_deg


def _stop(positioner: Positioner, after: BaseException) -> None:
    try:
        positioner.stop()
    except Exception as error:  # a plug-in may raise anything
        raise HardwareError(
            f"{str(after) or 'interrupted'}. The turntable may still be moving: {error}"
        ) from after
