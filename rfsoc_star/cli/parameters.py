"""How a command's arguments and options are declared, and their text parsed."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from rfsoc_star.errors import InputError
from rfsoc_star.units import parse_duration, parse_frequency, parse_ports, parse_power

Decorator = Callable[[Any], Any]
_MAX_STEPS = 10_000


class Parsed(click.ParamType):
    def __init__(self, name: str, parser: Callable[[Any], Any]) -> None:
        self.name, self._parser = name, parser

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            return self._parser(value) if isinstance(value, str) else value
        except InputError as error:
            self.fail(str(error), param, ctx)


def parse_steps(text: str) -> list[float]:
    """``-60:60:15`` is start:stop:step with both ends; commas join values and ranges."""
    values: list[float] = []
    for part in text.split(","):
        try:
            numbers = [float(number) for number in part.split(":")]
            start, stop, step = numbers if len(numbers) != 1 else (*numbers, *numbers, 1)
            count = math.floor((stop - start) / step + 1e-9) + 1
        except (ValueError, ZeroDivisionError, OverflowError):
            raise InputError(
                f"{text!r} is not a grid of values such as -60:60:15 or 0,30,45"
            ) from None
        if not 1 <= count <= _MAX_STEPS:
            raise InputError(
                f"{part!r} must step from start to stop in at most {_MAX_STEPS} points"
            )
        values += [round(start + index * step, 9) for index in range(count)]
    return list(dict.fromkeys(values))


def _parse_seed(text: str) -> int:
    """A run file stores it in 64 bits."""
    with suppress(ValueError):
        if 0 <= int(text) < 2**63:
            return int(text)
    raise InputError(f"{text!r} is not a whole number from 0 to {2**63 - 1}")


FREQUENCY = Parsed("frequency", parse_frequency)
DURATION = Parsed("duration", parse_duration)
POWER = Parsed("power", parse_power)
PORTS = Parsed("ports", parse_ports)
STEPS = Parsed("start:stop:step", parse_steps)
SEED = Parsed("integer", _parse_seed)
FILE = click.Path(dir_okay=False, path_type=Path)


def option(*names: str, default: Any = None, **settings: Any) -> Decorator:
    shown = default is not None and not settings.get("is_flag")
    return click.option(*names, default=default, show_default=shown, **settings)


def flag(*names: str, help: str) -> Decorator:
    return click.option(*names, is_flag=True, help=help)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def argument(name: str, *, help: str, **settings: Any) -> Decorator:
    """click shows no help for an argument, so `help` becomes the command's second paragraph."""

    def decorate(command: Any) -> Any:
        summary, _, rest = inspect.cleandoc(command.__doc__ or "").partition("\n\n")
        command.__doc__ = f"{summary}\n\n{help}\n\n{rest}".strip()
        return click.argument(name, **settings)(command)

    return decorate
