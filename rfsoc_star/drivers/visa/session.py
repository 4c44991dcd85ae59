"""One VISA connection that checks every command, and starts afresh after any time-out."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from rfsoc_star.array.types import FloatArray
from rfsoc_star.drivers.visa.settings import InstrumentSettings
from rfsoc_star.errors import HardwareError

Reply = TypeVar("Reply")
_ATTEMPTS = 3
_MAX_QUEUED_ERRORS = 50
_NOT_A_NUMBER = 9e37


class Session:
    """A late reply would be handed to the next query, and `clear()` can spin for ever on a
    closed socket, so the only recovery used is to close and reopen."""

    def __init__(self, settings: InstrumentSettings, identity: str, scpi: bool = True) -> None:
        self.settings, self._expected, self._scpi = settings, identity, scpi
        self.identity, self.reopened = "", 0
        self._resource: Any = None

    def identify(self) -> str:
        if ".example::" in self.settings.address:
            raise self.error("still has the example's address; put its own in the bench file")
        return self._exchange("identifying it", lambda _: self.identity)

    def send(self, *commands: str, seconds: float = 0.0) -> None:
        """Send commands, and wait up to `seconds` more than usual for them to complete.

        They go as one message with the query, since a bare write stalls the next one for 40 ms.
        """
        if commands:
            self.ask(";:".join(commands) + ";*OPC?", seconds)

    def ask(self, query: str, seconds: float = 0.0) -> str:
        return self._exchange(query, lambda resource: resource.query(query).strip(), seconds)

    def ask_numbers(
        self, query: str, count: int, *, binary: bool = False, seconds: float = 0.0
    ) -> FloatArray:
        def read(resource: Any) -> FloatArray:
            if binary:
                values = resource.query_binary_values(
                    query, "d", is_big_endian=False, container=np.array
                )
            else:
                values = resource.query_ascii_values(query, container=np.array)
            if len(values) != count:
                raise ValueError(f"it sent {len(values)} numbers, not {count}")
            return values

        values = self._exchange(query, read, seconds)
        if not (np.abs(values) < _NOT_A_NUMBER).all():
            raise self.error(
                f"answered {query} with not-a-number; is it overloaded, or untriggered?"
            )
        return values

    def error(self, what: str) -> HardwareError:
        return HardwareError(f"instrument {self.settings.name} ({self.settings.address}) {what}")

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):  # it is being dropped because it may be broken
                resource.close()

    def _exchange(self, doing: str, action: Callable[[Any], Reply], seconds: float = 0.0) -> Reply:
        import pyvisa

        failure: Exception | None = None
        for _ in range(_ATTEMPTS):
            try:
                if self._resource is None:
                    self._open(stale=failure is None)
                    if failure:  # a query that is refused gets no reply, so its error waits here
                        self._raise_queued_errors(doing)
                self._resource.timeout = 1000 * (self.settings.timeout_s + seconds)
                reply = action(self._resource)
                self._raise_queued_errors(doing)
                return reply
            except (pyvisa.Error, OSError, ValueError) as error:
                failure = error
                self.close()
                self.reopened += 1
            except KeyboardInterrupt:
                self.close()  # its reply may still come
                raise
        raise self.error(
            f"failed {_ATTEMPTS} times at {doing}: {failure}. Check its address, cable and power"
        )

    def _open(self, stale: bool) -> None:
        import pyvisa

        timeout_ms = round(1000 * self.settings.timeout_s)
        manager = pyvisa.ResourceManager(self.settings.library)
        try:
            self._resource = manager.open_resource(self.settings.address, open_timeout=timeout_ms)
        except Exception as error:  # pyvisa-py raises a bare Exception for a host that is not there
            raise OSError(str(error)) from error
        self._resource.timeout = timeout_ms
        self._resource.read_termination = self._resource.write_termination = "\n"
        # A refused socket opens without complaint, so this is also the first proof of life.
        if self._scpi:
            identity = self._resource.query("*CLS;*IDN?" if stale else "*IDN?").strip()
        else:
            self._resource.read()  # the greeting
            identity = ", ".join(self._resource.query(query).strip() for query in ("MN?", "SN?"))
        if not re.match(self._expected, identity):
            self.close()
            raise self.error(
                f"says it is {identity[:80]!r}, not a {self.settings.model}; check the address"
            )
        self.identity = identity

    def _raise_queued_errors(self, doing: str) -> None:
        errors: list[str] = []
        while self._scpi and len(errors) < _MAX_QUEUED_ERRORS:
            reply = self._resource.query("SYST:ERR?").strip()
            if int(reply.split(",", 1)[0]) == 0:
                break
            errors.append(reply)
        if errors:
            raise self.error(f"reported {'; '.join(errors[:3])} after {doing}")
