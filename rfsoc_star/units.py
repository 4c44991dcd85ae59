"""Quantities and port lists as people type them, and decibels."""

import math
import operator
import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from rfsoc_star.errors import InputError

# No bench resolves a ratio beyond this. Such a number is an exact zero, seen through rounding.
EXACT_DB = 150.0
MAX_PORTS = 4096

Ports = str | Iterable[int]
"""Port numbers, counted from 1: ``[1, 2, 3, 9]``, ``"1-3,9"``, or ``"1-24:2"`` for every second."""

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([a-zA-Zµ]*)\s*")
_HERTZ = {"": "1", "hz": "1", "khz": "1e3", "mhz": "1e6", "ghz": "1e9"}
_SECONDS = {
    "": "1", "s": "1", "ms": "1e-3", "us": "1e-6", "µs": "1e-6", "ns": "1e-9",
    "min": "60", "h": "3600",
}  # fmt: skip
_METRES = {"m": "1", "cm": "1e-2", "mm": "1e-3", "um": "1e-6", "µm": "1e-6", "in": "0.0254"}
_MILLIWATTS = {"w": 1e3, "kw": 1e6, "mw": 1.0, "uw": 1e-3, "µw": 1e-3}


def _split(value: str | float, units: Iterable[str], expected: str) -> tuple[Decimal, str]:
    match = _QUANTITY.fullmatch(str(value).replace("−", "-"))
    if not match or match[2].lower() not in units or not math.isfinite(float(match[1])):
        raise InputError(f"{value!r} is not {expected}")
    return Decimal(match[1]), match[2].lower()


def _scaled(value: str | float, units: dict[str, str], expected: str) -> float:
    number, unit = _split(value, units, expected)
    if number < 0:
        raise InputError(f"{value!r} is negative; expected {expected}")
    # Decimal keeps 149.76MHz exactly on a file's 149 760 000 Hz.
    return float(number * Decimal(units[unit]))


def parse_frequency(value: str | float) -> float:
    """Return hertz from ``"2.4GHz"``, ``"2400 MHz"`` or ``2.4e9``."""
    return _scaled(value, _HERTZ, "a frequency such as 2.4GHz, 2400 MHz or 2.4e9")


def parse_duration(value: str | float) -> float:
    """Return seconds from ``"25ms"``, ``"2 min"`` or ``0.025``."""
    return _scaled(value, _SECONDS, "a duration such as 25ms, 10s or 2min")


def parse_length(value: str) -> float:
    """Return metres from ``"62.5mm"``. A bare number might be wavelengths, so is refused."""
    return _scaled(value, _METRES, "a length with its unit, such as 62.5mm or 0.0625m")


def parse_power(value: str | float) -> float:
    """Return dBm from ``"30W"`` or ``"44.8dBm"``. A bare number could be either, so is refused."""
    number, unit = _split(
        value, [*_MILLIWATTS, "dbm", "dbw"], "a power with its unit, such as 30W or 44.8dBm"
    )
    if unit in ("dbm", "dbw"):
        return float(number) + (30 if unit == "dbw" else 0)
    if number <= 0:
        raise InputError(f"{value!r} is not a positive power")
    return 10 * math.log10(float(number) * _MILLIWATTS[unit])


def format_frequency(freq_hz: float) -> str:
    for unit, scale in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(freq_hz) >= scale:
            return f"{freq_hz / scale:.13g} {unit}"
    return f"{freq_hz:.10g} Hz"


def format_bytes(count: float) -> str:
    power = min(max(int(math.log10(max(count, 1))) // 3, 1), 4)
    return f"{count / 1000**power:.3g} {' kMGT'[power]}B"


def format_direction(theta_deg: float, phi_deg: float) -> str:
    return f"θ = {theta_deg:g}°, φ = {phi_deg:g}°"


def parse_ports(ports: Ports, n_ports: int = MAX_PORTS) -> tuple[int, ...]:
    """Return the ports in the order given, each once and between 1 and `n_ports`."""
    try:
        numbers = _expand(ports) if isinstance(ports, str) else [operator.index(p) for p in ports]
    except TypeError:
        raise InputError(f"{ports!r} is not a port list such as 1-6,9 or [1, 2, 9]") from None
    if not numbers:
        raise InputError("the port list is empty; write one such as 1-6,9,12-14")
    if outside := [port for port in numbers if not 1 <= port <= n_ports]:
        raise InputError(f"there is no port {format_ports(outside)}: ports run from 1 to {n_ports}")
    if repeated := [port for port, count in Counter(numbers).items() if count > 1]:
        raise InputError(f"port {format_ports(repeated)} is listed more than once")
    return tuple(numbers)


def _expand(text: str) -> list[int]:
    numbers: list[int] = []
    for part in filter(str.strip, text.split(",")):
        match = re.fullmatch(r"\s*(\d{1,5})\s*(?:[-–]\s*(\d{1,5})\s*(?::\s*(\d{1,5})\s*)?)?", part)
        if not match:
            raise InputError(f"{text!r} is not a port list such as 1-6,9,12-14 or 1-24:2")
        first, last, stride = int(match[1]), int(match[2] or match[1]), int(match[3] or 1)
        if not stride:
            raise InputError(f"the stride in {part.strip()} is 0; 1-24:2 is every second port")
        if last < first:
            raise InputError(f"the port range {first}-{last} runs backwards; write {last}-{first}")
        numbers += range(first, last + 1, stride)
    return numbers


def format_ports(ports: Iterable[int]) -> str:
    """The inverse of `parse_ports`."""
    runs: list[list[int]] = []
    for port in ports:
        if runs and port == runs[-1][1] + 1:
            runs[-1][1] = port
        else:
            runs.append([port, port])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def port_index(ports: Iterable[int]) -> Any:
    """Array indices of port numbers."""
    return np.fromiter(ports, dtype=int) - 1


def power_db(power: Any) -> Any:
    """10·log10, with zero held at −300 dB so that an exact null stays a number."""
    return 10 * np.log10(np.maximum(power, 1e-30))


def amplitude_db(amplitude: Any) -> Any:
    return power_db(np.abs(amplitude) ** 2)


def from_db(level_db: Any) -> Any:
    """The amplitude ratio of a level in decibels."""
    return 10 ** (level_db / 20)


def require_number(name: str, value: float, low: float = -math.inf, high: float = math.inf) -> None:
    """Refuse NaN, infinity and anything outside [low, high]."""
    if math.isfinite(value) and low <= value <= high:
        return
    if math.isinf(high):
        wanted = "a finite number" if math.isinf(low) else f"at least {low:g}"
    else:
        wanted = f"at most {high:g}" if math.isinf(low) else f"between {low:g} and {high:g}"
    raise InputError(f"{name} must be {wanted}, not {value:g}")


def decibels(value: float, digits: int = 1, unit: str = "dB", limit: float = EXACT_DB) -> str:
    """A level as text, with no digits that are only rounding error."""
    if math.isnan(value):
        return "unknown"
    if abs(value) >= limit:
        return f"over {limit:g} {unit}" if value > 0 else f"under -{limit:g} {unit}"
    return f"{round(value, digits) + 0.0:.{digits}f} {unit}"
