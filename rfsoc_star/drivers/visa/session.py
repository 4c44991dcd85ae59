"""One VISA connection that checks every command, and starts afresh after any failure."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np

from rfsoc_star.array.types import FloatArray
from rfsoc_star.drivers.visa.models import Model
from rfsoc_star.drivers.visa.settings import InstrumentSettings
from rfsoc_star.errors import HardwareError, StarError

Reply = TypeVar("Reply")
_ATTEMPTS = 3
_MAX_QUEUED_ERRORS = 50
_NOT_A_NUMBER = 9e37
_NEXT_ERROR = "SYST:ERR?"
_FIELD = re.compile(r"""(?:^|;)((?:"[^"]*"|'[^']*'|[^;])*)""")
_MODULES = {"USB": "usb", "ASRL": "serial"}  # what pyvisa-py needs; our extras have these names


class Session:
    """A late reply would be handed to the next query, and `clear()` can spin for ever on a
    closed socket, so the only recovery used is to close and reopen.

    Commands go with a query, since a bare write stalls the next one for 40 ms.
    """

    def __init__(self, settings: InstrumentSettings, model: Model) -> None:
        self.settings, self._model = settings, model
        self.identity, self.reopened = "", 0
        self._resource: Any = None

    def identify(self) -> str:
        address = self.settings.address
        if ".example::" in address:
            raise self.error("still has the example's address; put its own in the bench file")
        for bus, module in _MODULES.items():
            needed = self.settings.library == "@py" and address.upper().startswith(bus)
            if needed and not find_spec(module):
                raise self.error(f'needs a further package: pip install "rfsoc-star[{module}]"')
        return self._exchange("identifying it", lambda _: self.identity)

    def send(self, *commands: str, seconds: float = 0.0) -> None:
        """Send commands, and wait up to `seconds` more than usual for them to complete."""
        if commands:
            self.ask_all([*commands, "*OPC?"], seconds)

    def write(self, command: str) -> None:
        """Send a command alone. The next exchange waits for it, and reports its error."""
        self._exchange(command, lambda resource: resource.write(command))

    def ask(self, query: str) -> str:
        if self._model.scpi:
            return self.ask_all([query])[0]
        return self._exchange(query, lambda resource: resource.query(query).strip())

    def ask_all(self, commands: Sequence[str], seconds: float = 0.0) -> list[str]:
        """The reply to each query among `commands`. One round trip also fetches any error."""
        doing, message = "; ".join(commands), _joined([*commands, _NEXT_ERROR])
        expected = sum(command.split(" ", 1)[0].endswith("?") for command in commands)

        def query(resource: Any) -> list[str]:
            *replies, error = _fields(resource.query(message))
            self._raise_errors(doing, error)
            if len(replies) != expected:
                raise ValueError(f"it sent {len(replies)} replies, not {expected}")
            return replies

        return self._exchange(doing, query, seconds)

    def ask_if_known(self, *commands: str) -> list[str]:
        """As `ask_all`, but nothing from a unit that lacks one of the commands."""

        def query(resource: Any) -> list[str]:
            # A refused query has no reply, so one that cannot fail goes first.
            replies = _fields(resource.query(_joined(["*OPC?", *commands])))[1:]
            return [] if self._errors() else replies

        return self._exchange("; ".join(commands), query)

    def ask_numbers(self, *queries: str) -> list[float]:
        """One number for each query."""
        replies = self.ask_all(queries)
        try:
            return self._require_finite(np.array(replies, dtype=float), queries).tolist()
        except ValueError:
            raise self.error(f"answered {'; '.join(queries)} with {replies}") from None

    def ask_rows(
        self, queries: Sequence[str], count: int, *, binary: bool, seconds: float = 0.0
    ) -> FloatArray:
        """(queries, count) numbers, sent as text or as little-endian 64-bit blocks."""
        doing = "; ".join(queries)

        def row(resource: Any, query: str) -> FloatArray:
            if binary:
                values = resource.query_binary_values(
                    query, "d", is_big_endian=False, container=np.array
                )
            else:
                values = resource.query_ascii_values(query, container=np.array)
            if len(values) != count:
                raise ValueError(f"it sent {len(values)} numbers, not {count}")
            return values

        def rows(resource: Any) -> FloatArray:
            values = np.array([row(resource, query) for query in queries])
            self._raise_errors(doing)
            return values

        return self._require_finite(self._exchange(doing, rows, seconds), queries)

    def error(self, what: str) -> HardwareError:
        return HardwareError(f"instrument {self.settings.name} ({self.settings.address}) {what}")

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):  # it is being dropped because it may be broken
                resource.close()

    def _require_finite(self, values: FloatArray, queries: Sequence[str]) -> FloatArray:
        if not (np.abs(values) < _NOT_A_NUMBER).all():
            raise self.error(
                f"answered {queries[0]} with not-a-number; is it overloaded, or untriggered?"
            )
        return values

    def _exchange(self, doing: str, action: Callable[[Any], Reply], seconds: float = 0.0) -> Reply:
        failure: Exception | None = None
        for _ in range(_ATTEMPTS):
            try:
                if self._resource is None:
                    self._open(stale=failure is None)
                    if failure:  # a query that is refused gets no reply, so its error waits here
                        self._raise_errors(doing)
                self._resource.timeout = 1000 * (self.settings.timeout_s + seconds)
                return action(self._resource)
            except StarError:
                raise
            # pyvisa-py's transports share no base class: HiSLIP raises RuntimeError and
            # AssertionError, VXI-11 its own RPCError, and a missing host a bare Exception.
            except Exception as error:
                failure = error
                self.close()
                self.reopened += 1
            except BaseException:
                self.close()  # its reply may still come
                raise
        raise self.error(
            f"failed {_ATTEMPTS} times at {doing}: {str(failure) or repr(failure)}. "
            "Check its address, cable and power"
        ) from failure

    def _open(self, stale: bool) -> None:
        import pyvisa

        settings, model = self.settings, self._model
        timeout_ms = round(1000 * settings.timeout_s)
        manager = pyvisa.ResourceManager(settings.library)
        self._resource = manager.open_resource(settings.address, open_timeout=timeout_ms)
        self._resource.timeout = timeout_ms
        self._resource.read_termination = self._resource.write_termination = "\n"
        # A refused socket opens without complaint, so this is also the first proof of life.
        if not model.scpi:
            self._resource.read()  # the greeting
        clear = "*CLS;" if stale and model.scpi else ""
        identity = ", ".join(self._resource.query(clear + each).strip() for each in model.identify)
        if mismatch := self._mismatch(identity):
            self.close()
            raise self.error(f"says it is {identity[:80]!r}, {mismatch}")
        self.identity = identity

    def _mismatch(self, identity: str) -> str:
        if wanted := self.settings.identity:
            found = wanted.lower() in identity.lower()
            return "" if found else f"not {wanted!r}; check the address, and the key identity"
        for pattern, reason in self._model.unsupported.items():
            if re.search(pattern, identity, re.IGNORECASE):
                return reason
        if re.match(self._model.identity, identity, re.IGNORECASE):
            return ""
        return (
            f"not a {self.settings.model}; check the address. If it takes the same commands, "
            'add identity = "..." with a part of that name'
        )

    def _errors(self, first: str | None = None) -> list[str]:
        """Empty the error queue, of which `first` was read already."""
        errors: list[str] = []
        while self._model.scpi and len(errors) < _MAX_QUEUED_ERRORS:
            reply, first = first or self._resource.query(_NEXT_ERROR).strip(), None
            code, _ = reply.split(",", 1)
            if int(code) == 0:
                break
            errors.append(reply)
        return errors

    def _raise_errors(self, doing: str, first: str | None = None) -> None:
        if errors := self._errors(first):
            raise self.error(f"reported {'; '.join(errors[:3])} after {doing}")


def _joined(commands: Sequence[str]) -> str:
    """Without its colon, a later header would be read relative to the one before."""
    return ";".join(each if each[0] in "*:" else f":{each}" for each in commands)


def _fields(reply: str) -> list[str]:
    return [each.strip() for each in _FIELD.findall(reply)]
