"""SCPI's grammar: messages, headers as the manuals print them, and the kinds of argument."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)")
_UNITS = {
    "HZ": {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9},
    "S": {"S": 1.0, "MS": 1e-3, "US": 1e-6},
    "DBM": {"DBM": 1.0},
    "": {},
}


class ScpiError(Exception):
    """Its arguments are the code and the text that go into the error queue."""


UNDEFINED_HEADER = -113, "Undefined header"
BAD_SUFFIX = -114, "Header suffix out of range"
CONFLICT = -221, "Settings conflict"
OUT_OF_RANGE = -222, "Data out of range"
ILLEGAL_VALUE = -224, "Illegal parameter value"


class Command(NamedTuple):
    header: str
    arguments: tuple[str, ...]


@lru_cache(maxsize=1024)
def parse_message(message: str) -> tuple[Command, ...]:
    """Each header in upper case and from the root. Without a colon, it follows the one before."""
    commands, path = [], ""
    for unit in _split(message, ";"):
        if unit:
            header, *rest = unit.split(None, 1)
            header = header.upper()
            if header[0] != "*":
                header = header if header[0] == ":" else f"{path}:{header}"
                path = header.rpartition(":")[0]
            commands.append(Command(header, tuple(_split(rest[0], ",")) if rest else ()))
    return tuple(commands)


@cache
def header_pattern(printed: str) -> re.Pattern[str]:
    """From a form such as ``[SENSe#:]BANDwidth|BWIDth[:RESolution]``, with a group for each #."""
    if printed[0] == "*":
        return re.compile(re.escape(printed))
    pattern = ""
    for optional, names, suffix in re.findall(r"(\[?):?([\w|]+)(#?)", printed):
        forms = "|".join(form for name in names.split("|") for form in _forms(name))
        node = f":(?:{forms})" + (r"(\d{0,3})" if suffix else "")
        pattern += f"(?:{node})?" if optional else node
    return re.compile(pattern + (r"\?" if printed[-1] == "?" else ""))


def string(argument: str) -> str:
    if len(argument) < 2 or argument[0] not in "'\"" or argument[-1] != argument[0]:
        raise ScpiError(-151, "Invalid string data")
    return argument[1:-1]


def keyword(argument: str, *choices: str) -> str:
    """The short form of the choice that `argument` names."""
    for choice in choices:
        if argument.upper() in (forms := _forms(choice)):
            return forms[0]
    raise ScpiError(*ILLEGAL_VALUE)


@dataclass
class Setting:
    """A value that a header sets and its query returns. `preset` is what ``*RST`` leaves."""

    name: str
    preset: Any

    def parse(self, argument: str) -> Any:
        raise NotImplementedError

    def show(self, value: Any) -> str:
        return str(value)


@dataclass
class Number(Setting):
    """One that `clamps` takes its nearest limit without an error. A whole preset keeps it whole."""

    low: float
    high: float
    unit: str = ""
    clamps: bool = True

    def parse(self, argument: str) -> float:
        if match := _NUMBER.fullmatch(argument.upper()):
            if match[2] and match[2] not in _UNITS[self.unit]:
                raise ScpiError(-131, "Invalid suffix")
            value = float(match[1]) * _UNITS[self.unit].get(match[2], 1.0)
        else:
            named = {"MIN": self.low, "MAX": self.high, "DEF": self.preset}
            value = named[keyword(argument, "MINimum", "MAXimum", "DEFault")]
        if not (self.clamps or self.low <= value <= self.high):
            raise ScpiError(*OUT_OF_RANGE)
        value = min(max(value, self.low), self.high)
        return round(value) if isinstance(self.preset, int) else float(value)

    def show(self, value: float) -> str:
        return f"{value:+d}" if isinstance(self.preset, int) else f"{value:+.11E}"


@dataclass
class Choice(Setting):
    choices: str
    quoted: bool = False

    def parse(self, argument: str) -> str:
        return keyword(string(argument) if self.quoted else argument, *self.choices.split())

    def show(self, value: str) -> str:
        return f'"{value}"' if self.quoted else value


class Flag(Setting):
    def parse(self, argument: str) -> bool:
        return keyword(argument.lstrip("+"), "ON", "OFF", "1", "0") in ("ON", "1")

    def show(self, value: bool) -> str:
        return str(int(value))


def _forms(name: str) -> tuple[str, str]:
    return "".join(letter for letter in name if not letter.islower()), name.upper()


def _split(text: str, separator: str) -> list[str]:
    """Except inside a string or a channel list."""
    piece = rf"""(?:^|{separator})((?:"[^"]*"|'[^']*'|\([^)]*\)|[^{separator}])*)"""
    return [each.strip() for each in re.findall(piece, text)]
