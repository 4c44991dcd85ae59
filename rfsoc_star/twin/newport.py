"""A Newport ESP301 behind a serial-to-Ethernet adapter, with a rotation stage on each used axis."""

from __future__ import annotations

import re
from collections import deque
from typing import Any

from rfsoc_star.twin.simulation import Simulation

_COMMAND = re.compile(r"(\d?)([A-Z]{2})(\?|[-+]?[\d.]+)?")
_FASTEST_DEG_S, _LIMIT_DEG = 40.0, 360.0


class Refused(Exception):
    """With the controller's code and text. An axis's codes are 100 times its number higher."""


class Esp301:
    """`axes` are the numbers of the θ and φ stages, negative for one that is mounted reversed."""

    def __init__(self, axes: tuple[int, ...], simulation: Simulation) -> None:
        self._simulation, self._errors = simulation, deque[str](maxlen=10)
        self._stages = {abs(n): (index, 1 if n > 0 else -1) for index, n in enumerate(axes)}
        self._target, self._speed_deg_s = list(simulation.motor_deg()), 20.0
        self.motor_is_on = True

    def respond(self, line: str) -> str | None:
        replies = []
        for command in "".join(line.upper().split()).split(";"):
            try:
                if (reply := self._obey(command)) is not None:
                    replies.append(f"{reply}\r")
            except Refused as error:
                self._errors.append("{}, 451322, {}".format(*error.args))
        return "\n".join(replies) or None

    def _obey(self, command: str) -> str | None:
        if command == "VE?":
            return "ESP301 Version 3.0.1 TWIN"
        if command == "TB?":
            return self._errors.popleft() if self._errors else "0, 451322, NO ERROR DETECTED"
        if not (match := _COMMAND.fullmatch(command)):
            raise Refused(6, "COMMAND DOES NOT EXIST")
        if not match[1]:
            raise Refused(37, "AXIS NUMBER MISSING")
        if int(match[1]) not in self._stages:
            raise Refused(9, "AXIS NUMBER OUT OF RANGE")
        return self._on_axis(int(match[1]), match[2], match[3] or "")

    def _on_axis(self, axis: int, verb: str, value: str) -> str | None:
        (index, sign), base = self._stages[axis], 100 * axis
        now_deg = self._simulation.motor_deg()[index]
        if verb == "TP":
            return f"{sign * now_deg:.3f}"
        answers = {"SN": 7, "MO": self.motor_is_on, "MD": now_deg == self._target[index]}
        if value == "?" and verb in answers:
            return f"{answers[verb]:d}"
        if verb == "ST":
            return self._turn(index, now_deg)
        if verb not in ("VA", "PA"):
            raise Refused(6, "COMMAND DOES NOT EXIST")
        if value in ("", "?"):
            raise Refused(38, "COMMAND PARAMETER MISSING")
        if verb == "VA":
            if float(value) > _FASTEST_DEG_S:
                raise Refused(base + 10, "MAXIMUM VELOCITY EXCEEDED")
            self._speed_deg_s = float(value)
            return None
        if not self.motor_is_on:
            raise Refused(base + 13, "MOTOR NOT ENABLED")
        if abs(float(value)) > _LIMIT_DEG:
            code, side = (6, "POSITIVE") if float(value) > 0 else (7, "NEGATIVE")
            raise Refused(base + code, f"{side} SOFTWARE LIMIT DETECTED")
        return self._turn(index, sign * float(value))

    def _turn(self, index: int, to_deg: float) -> Any:
        self._target[index] = to_deg
        self._simulation.turn(self._target[0], self._target[1], self._speed_deg_s)


def stand_in(driver: Any, simulation: Simulation) -> None:
    host, port = simulation.serve(Esp301(driver.axes, simulation).respond)
    driver.address, driver.library = f"TCPIP::{host}::{port}::SOCKET", "@py"
