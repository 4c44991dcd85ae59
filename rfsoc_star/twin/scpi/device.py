"""What every SCPI instrument does: find a header, check its arguments, and queue any error."""

from __future__ import annotations

import inspect
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rfsoc_star.drivers.visa.settings import InstrumentSettings
from rfsoc_star.twin.probes import Probes
from rfsoc_star.twin.scpi import syntax
from rfsoc_star.twin.scpi.syntax import Choice, ScpiError, Setting, keyword

Handler = Callable[..., str | bytes | None]
"""Takes a header's numeric suffixes and then its arguments, and returns any reply."""
Commands = dict[str, Setting | Handler]
NOT_A_NUMBER = 9.91e37
_QUEUE_LENGTH = 100


class BuffersCleared(Exception):
    """Raised by a command after which the rest of its message, and any reply, is lost."""


class Scpi:
    """A subclass lists its `commands` as its manual prints them, with # for a numeric suffix.

    `values` holds each setting that differs from its preset, under its name and suffixes.
    """

    greeting = b""

    def __init__(self, settings: InstrumentSettings, probes: Probes, identity: str) -> None:
        self.settings, self.probes, self.identity = settings, probes, identity
        self.values: dict[tuple[Any, ...], Any] = {}
        self._errors: deque[str] = deque()
        self._commands = self.commands()
        self.known = {c.name: c for c in self._commands.values() if isinstance(c, Setting)}
        self._found: dict[str, tuple[Handler, int, int]] = {}

    def commands(self) -> Commands:
        return {
            "*IDN?": lambda: self.identity,
            "*RST": self.reset,
            "*CLS": lambda: self._errors.clear(),
            "*OPC?": lambda: "+1",
            "*OPC": lambda: None,
            "*WAI": lambda: None,
            "*OPT?": lambda: '""',
            "*STB?": lambda: f"{4 * bool(self._errors):+d}",
            "SYSTem:ERRor[:NEXT]?": self._next_error,
            "SYSTem:ERRor:COUNt?": lambda: f"{len(self._errors):+d}",
        }

    def reset(self) -> None:
        self.values.clear()

    def value(self, name: str, *suffixes: int) -> Any:
        return self.values.get((name, *suffixes), self.known[name].preset)

    def assign(self, name: str, suffixes: tuple[int, ...], value: Any) -> None:
        """Overridden where one setting moves another."""
        self.values[(name, *suffixes)] = value

    def require(self, name: str, suffixes: tuple[int, ...]) -> None:
        """Raise if a setting's suffixes name something that is not there."""

    def queue_error(self, code: int, text: str) -> None:
        if len(self._errors) < _QUEUE_LENGTH:
            self._errors.append(f'{code:+d},"{text}"')

    def respond(self, message: str) -> bytes | None:
        replies = []
        for header, arguments in syntax.parse_message(message):
            try:
                handler, fewest, most = self._found.get(header) or self._find(header)
                if len(arguments) < fewest:
                    raise ScpiError(-109, "Missing parameter")
                if len(arguments) > most:
                    raise ScpiError(-108, "Parameter not allowed")
                if (reply := handler(*arguments)) is not None:
                    replies.append(reply.encode() if isinstance(reply, str) else reply)
            except ScpiError as error:
                self.queue_error(*error.args)
            except BuffersCleared:
                return None
        return b";".join(replies) if replies else None

    def _find(self, header: str) -> tuple[Handler, int, int]:
        """A header's handler, and the fewest and the most arguments that it takes."""
        for printed, command in self._commands.items():
            is_setting = isinstance(command, Setting)
            sought = header.removesuffix("?") if is_setting else header
            if match := syntax.header_pattern(printed).fullmatch(sought):
                suffixes = tuple(int(digits or 1) for digits in match.groups())
                handler: Handler
                if isinstance(command, Setting):
                    verb = self._get if header[-1] == "?" else self._set
                    handler = partial(verb, command, suffixes)
                else:
                    handler = partial(command, *suffixes)
                taken = inspect.signature(handler).parameters.values()
                self._found[header] = handler, sum(p.default is p.empty for p in taken), len(taken)
                return self._found[header]
        raise ScpiError(*syntax.UNDEFINED_HEADER)

    def _get(self, setting: Setting, suffixes: tuple[int, ...], limit: str = "") -> str:
        self.require(setting.name, suffixes)
        if limit:
            return setting.show(setting.parse(keyword(limit, "MINimum", "MAXimum")))
        return setting.show(self.value(setting.name, *suffixes))

    def _set(self, setting: Setting, suffixes: tuple[int, ...], argument: str) -> None:
        self.require(setting.name, suffixes)
        self.assign(setting.name, suffixes, setting.parse(argument))

    def _next_error(self) -> str:
        return self._errors.popleft() if self._errors else '+0,"No error"'


class SendsTraces(Scpi):
    """An instrument whose arrays go as text, or as blocks of either width and byte order."""

    def commands(self) -> Commands:
        return super().commands() | {
            "FORMat[:DATA]": self._set_format,
            "FORMat[:DATA]?": lambda: f"REAL,{self.bits}" if self.bits else "ASC,0",
            "FORMat:BORDer": Choice("byte order", "NORM", "NORMal SWAPped"),
        }

    @property
    def bits(self) -> int:
        """Of each number in a block, or 0 for text."""
        return self.values.get(("bits",), 0)

    def numbers(self, values: np.ndarray) -> bytes:
        if not self.bits:
            return ",".join(f"{value:+.12E}" for value in values.tolist()).encode()
        order = "<" if self.value("byte order") == "SWAP" else ">"
        block = values.astype(f"{order}f{self.bits // 8}").tobytes()
        return f"#{len(str(len(block)))}{len(block)}".encode() + block

    def _set_format(self, kind: str, bits: str = "32") -> None:
        binary = keyword(kind, "ASCii", "REAL") == "REAL"
        self.values["bits",] = int(keyword(bits.lstrip("+"), "32", "64")) if binary else 0
