"""Where an instrument is, and how it is to be set."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

from rfsoc_star.errors import InputError


@dataclass(frozen=True, kw_only=True)
class InstrumentSettings:
    """`port` is an antenna port. `sources` and `receivers` give a network analyser's own port for
    each connector, and `lo_hz` is that of a frequency converter in front of it.

    `identity` is text that its name must hold, in place of its model's pattern. `verify` is
    whether a Keysight switch driver senses the position of each relay that it moves.
    """

    name: str
    model: str
    address: str
    timeout_s: float = 3.0
    library: str = "@py"
    identity: str = ""
    verify: bool = True
    port: int = 0
    sources: dict[str, int] = field(default_factory=dict)
    receivers: dict[str, int] = field(default_factory=dict)
    power_dbm: float = -10.0
    bandwidth_hz: float = 1e3
    lo_hz: float = 0.0

    def __post_init__(self) -> None:
        if not (self.timeout_s and self.bandwidth_hz):
            raise InputError("the timeout and the bandwidth must be above zero")
        if not (isinstance(self.identity, str) and re.fullmatch("[ -~]*", self.identity)):
            raise InputError(
                f'identity is part of its reply to *IDN?, such as "P5004A", not {self.identity!r}'
            )


def visa_address(value: Any) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"[A-Za-z]+\S*::[!-~]+", value)):
        raise InputError(
            f'{value!r} is not a VISA address such as "TCPIP::vna.example::5025::SOCKET"'
        )
    return value
