"""Declarative checks of TOML tables. A mistake names the key and the fix."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from rfsoc_star.errors import InputError
from rfsoc_star.units import parse_ports, require_number

Parser = Callable[[Any], Any]


@dataclass(frozen=True)
class Required:
    """In place of a default: the key must be given, and this is an example."""

    example: str


def read_table(values: Any, name: str, schema: Mapping[str, tuple[Parser, Any]]) -> dict[str, Any]:
    """Parse a table by ``{key: (parser, default)}``."""
    if not isinstance(values, dict):
        raise InputError(f"{name} must be a table; start it with the line [{name}]")
    prefix = f"{name}." if name else ""
    for key in values:
        if key not in schema:
            raise InputError(f"{prefix}{key} is not a known key; {suggest(key, schema)}")
    parsed = {}
    for key, (parser, default) in schema.items():
        if key in values:
            try:
                parsed[key] = parser(values[key])
            except InputError as error:
                raise InputError(f"{prefix}{key}: {error}") from None
        elif isinstance(default, Required):
            fix = f"{key} = {default.example} under [{name}]" if name else default.example
            raise InputError(f"{prefix}{key} is missing; add {fix}")
        else:
            parsed[key] = default
    return parsed


def suggest(wrong: Any, known: Iterable[str]) -> str:
    by_lower = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(str(wrong).lower(), by_lower, 1):
        return f"did you mean {by_lower[close[0]]}?"
    return f"use one of {', '.join(by_lower.values())}"


def number(low: float = -math.inf, high: float = math.inf, *, whole: bool = False) -> Parser:
    def parse(value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, int if whole else int | float):
            raise InputError(f"write a {'whole ' * whole}number without quotes, not {value!r}")
        require_number("the value", value, low, high)
        return value if whole else float(value)

    return parse


def one_of(*choices: str) -> Parser:
    def parse(value: Any) -> str:
        if value not in choices:
            raise InputError(f"{value!r} is not allowed; {suggest(value, choices)}")
        return value

    return parse


def list_of(parser: Parser) -> Parser:
    def parse(value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list) or not value:
            raise InputError(f"write a list in square brackets, not {value!r}")
        return tuple(parser(item) for item in value)

    return parse


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"write text in quotes, not {value!r}")
    return value


def port_list(value: Any) -> tuple[int, ...]:
    return parse_ports([value] if isinstance(value, int) else value)


def boolean(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"write true or false without quotes, not {value!r}")
    return value


def table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected a table in square brackets, not {value!r}")
    return value
