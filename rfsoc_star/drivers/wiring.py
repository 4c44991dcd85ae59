"""What a bench is made of and how it is connected: a bench file's content, checked."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rfsoc_star.array.design import StarSpec

# The letters printed on the board run opposite to the overlay's channel numbers.
DAC_CHANNELS = {"DAC_A": 1, "DAC_B": 0}
ADC_CHANNELS = {"ADC_A": 3, "ADC_B": 2, "ADC_C": 1, "ADC_D": 0}
# A line's index is its bit in one 16-bit word: PMOD A is the low byte.
PMOD_LINES = tuple(f"{header}{pin}" for header in "AB" for pin in range(8))
REFERENCE = "ref"
UNUSED = "none"


@dataclass(frozen=True)
class BoardSettings:
    backend: str = "twin"
    drive: float = 0.5
    samples: int = 8192
    adc_rate_hz: float = 3932.16e6
    lo_hz: float = 0.0


@dataclass(frozen=True)
class Switch:
    """``states[i]`` spells the levels of `lines` that select ``inputs[i]``: a port's number,
    the reference, or the name of the switch that feeds that input."""

    lines: tuple[int, ...]
    states: tuple[str, ...]
    inputs: tuple[int | str, ...]
    settle_s: float
    isolation_db: float


@dataclass(frozen=True)
class WordBit:
    """One bit of an element's control word: ``enable``, ``phase``, ``atten`` or ``zero``."""

    field: str
    bit: int = 0
    inverted: bool = False


@dataclass(frozen=True)
class Chain:
    """A shift register with one word for each port. ``ports[0]`` is nearest the board, and
    ``word[0]`` is shifted first."""

    data: int
    clock: int
    latch: int
    ports: tuple[int, ...]
    word: tuple[WordBit, ...]
    settle_s: float


@dataclass(frozen=True)
class BenchConfig:
    text: str
    source: Path
    positions: str
    spec: StarSpec
    board: BoardSettings
    feeds: dict[str, tuple[int, ...]]
    receivers: dict[str, str]
    switches: dict[str, Switch]
    chain: Chain | None
    paths: str | None
    sweep_hz: tuple[float, ...]
    averages: int
    tier: int | None
    reciprocal: bool
    beams_deg: tuple[tuple[float, float], ...]
    loop_averages: int
    twin: dict[str, Any]

    @property
    def fed_ports(self) -> tuple[int, ...]:
        return tuple(sorted(port for ports in self.feeds.values() for port in ports))
