"""Rotation stages on a Newport ESP300 or ESP301 motion controller.

Its commands are two letters after an axis's number. Only a query is answered, and a refused
command just leaves an error in a queue.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from rfsoc_star.drivers.roles import Angles, Positioner, PositionerAbilities, Travel
from rfsoc_star.drivers.visa.settings import visa_address
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import parse_duration

_DEGREES = 7  # among its units
_QUEUE_LENGTH, _TIMEOUT_MS = 10, 3000


class NewportEsp(Positioner):
    """`axes` are the controller's numbers for θ and, if it is not fixed, φ. A negative one is a
    stage that counts the other way."""

    def __init__(
        self,
        *,
        address: str,
        axes: tuple[int, ...] = (1,),
        theta_deg: Travel = (-180, 180),
        phi_deg: Travel = 0,
        speed_deg_s: float = 10.0,
        settle: str = "0.5s",
        overshoot_deg: float = 2.0,
        baud: int = 19200,
        library: str = "@py",
    ) -> None:
        self.abilities = PositionerAbilities(
            theta_deg=theta_deg,
            phi_deg=phi_deg,
            speed_deg_s=speed_deg_s,
            settle_s=parse_duration(settle),
            overshoot_deg=overshoot_deg,
        )
        low, high = self.abilities.travel_deg[1]
        if not len(axes) == len({abs(axis) for axis in axes} & {1, 2, 3}) == 1 + (low < high):
            raise InputError(
                "axes needs a number from 1 to 3 for θ, and another for φ if phi_deg is a range"
            )
        self.address, self.library, self.axes = visa_address(address), str(library), tuple(axes)
        self._baud, self._fixed_phi_deg = baud, low
        self._resource: Any = None

    def open(self) -> None:
        """A motor that is off stays off: the controller may have cut it for a caught cable."""
        if ".example::" in self.address:
            raise self._error("still has the example's address; put its own in the bench file")
        if not (version := self._ask("VE?")).startswith("ESP30"):
            raise self._error(f"says it is {version[:80]!r}, not an ESP300 or ESP301")
        self.identity = version
        self._errors()  # those of whoever used it last
        for axis in map(abs, self.axes):
            if self._number(f"{axis}SN?") != _DEGREES:
                raise self._error(f"has no rotation stage that counts in degrees on axis {axis}")
            if not self._number(f"{axis}MO?"):
                raise self._error(f"has the motor of axis {axis} off; turn it on, and home it")
            self._send(f"{axis}VA{self.abilities.speed_deg_s:g}")

    def move(self, theta_deg: float, phi_deg: float) -> None:
        for axis, angle in zip(self.axes, (theta_deg, phi_deg), strict=False):
            self._send(f"{abs(axis)}PA{angle if axis > 0 else -angle:.4f}")

    def is_moving(self) -> bool:
        done = [self._number(f"{abs(axis)}MD?") for axis in self.axes]
        self._raise_errors("while it moved")
        return not all(done)

    def position(self) -> Angles:
        theta_deg, phi_deg, *_ = (
            *(self._number(f"{abs(axis)}TP") * (1 if axis > 0 else -1) for axis in self.axes),
            self._fixed_phi_deg,
        )
        return theta_deg, phi_deg

    def stop(self) -> None:
        self._ask(";".join([*(f"{abs(axis)}ST" for axis in self.axes), "TB?"]))

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):  # it may be being dropped because it is broken
                resource.close()

    def _send(self, command: str) -> None:
        self._raise_errors(f"after {command}", self._ask(f"{command};TB?"))

    def _raise_errors(self, when: str, first: str = "") -> None:
        if errors := self._errors(first):
            raise self._error(f"reported {'; '.join(errors)} {when}")

    def _errors(self, first: str = "") -> list[str]:
        """Empty the queue, of which `first` was read already. Each is "code, time, text"."""
        errors: list[str] = []
        while len(errors) < _QUEUE_LENGTH:
            code, *rest = (field.strip() for field in (first or self._ask("TB?")).split(",", 2))
            if code == "0":
                break
            errors.append(" ".join([code, *rest[1:]]))
            first = ""
        return errors

    def _number(self, query: str) -> float:
        reply = self._ask(query)
        try:
            return float(reply)
        except ValueError:
            raise self._error(f"answered {query} with {reply[:80]!r}") from None

    def _ask(self, line: str) -> str:
        try:
            self._resource = self._resource or self._connect()
            return self._resource.query(line).strip()
        except BaseException as error:
            self.close()  # a late reply would be handed to the next query
            if not isinstance(error, Exception):
                raise
            why = str(error) or repr(error)
            raise self._error(f"failed at {line}: {why}. Check its cable and power") from error

    def _connect(self) -> Any:
        import pyvisa

        is_serial = self.address.upper().startswith("ASRL")
        line: dict[str, Any] = {
            "baud_rate": self._baud,
            "flow_control": pyvisa.constants.ControlFlow.rts_cts,
        }
        return pyvisa.ResourceManager(self.library).open_resource(
            self.address,
            open_timeout=_TIMEOUT_MS,
            timeout=_TIMEOUT_MS,
            read_termination="\r\n",
            write_termination="\r\n",
            **line if is_serial else {},
        )

    def _error(self, what: str) -> HardwareError:
        return HardwareError(f"the Newport controller at {self.address} {what}")
