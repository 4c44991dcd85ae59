"""The person at the bench, who moves what no switch can."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass

from rfsoc_star.errors import InputError


@dataclass(frozen=True)
class Request:
    """`text` is for a person. The twin acts on the rest: `what` is to go on `ports`, an
    instrument has a `name`, `throws` are switches with the input that each is to take, and
    `angles_deg` are the turntable's."""

    text: str
    what: str
    ports: tuple[int, ...] = ()
    name: str = ""
    throws: tuple[tuple[str, int], ...] = ()
    angles_deg: tuple[float, float] | None = None


def ask_at_console(request: Request) -> None:
    print(f"\nRF is off. {request.text} Then press Enter.", file=sys.stderr, flush=True)
    try:
        input()
    except EOFError:
        raise InputError(f"nobody is at the terminal to do this: {request.text}") from None


@dataclass
class Operator:
    ask: Callable[[Request], None] = ask_at_console
