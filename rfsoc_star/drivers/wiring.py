"""What a bench is made of and how it is connected: a bench file's content, checked."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rfsoc_star.algorithms.star.design import StarSpec

# The letters printed on the board run opposite to the overlay's channel numbers.
DAC_CHANNELS = {"DAC_A": 1, "DAC_B": 0}
ADC_CHANNELS = {"ADC_A": 3, "ADC_B": 2, "ADC_C": 1, "ADC_D": 0}
# A line's index is its bit in one 16-bit word: PMOD A is the low byte.
PMOD_LINES = tuple(f"{header}{pin}" for header in "AB" for pin in range(8))
PMOD_MASK = 0xFFFF
MANUAL = "manual"
REFERENCE = "ref"
UNUSED = "none"


@dataclass(frozen=True)
class BoardSettings:
    backend: str = "twin"
    drive: float = 0.5
    samples: int = 8192
    adc_rate_hz: float = 3932.16e6
    lo_hz: float = 0.0
    overlay: str = "base"
    bitstream: str = "star.bit"


@dataclass(frozen=True)
class Safety:
    adc_limit_dbm: float = 1.0
    receive_loss_db: float = 0.0
    reference_loss_db: float = 0.0
    coupling_sum_db: float = 3.0


@dataclass(frozen=True, kw_only=True)
class InstrumentSettings:
    """`port` is an antenna port; `ports` gives a network analyser's port for each connector."""

    name: str
    model: str
    address: str
    timeout_s: float = 3.0
    library: str = "@py"
    port: int = 0
    ports: dict[str, int] = field(default_factory=dict)
    power_dbm: float = -10.0
    bandwidth_hz: float = 1e3


@dataclass(frozen=True)
class Switch:
    """``states[i]`` spells the levels of `lines` that select ``inputs[i]``: a port's number,
    the reference, or the name of the switch that feeds that input.

    `driver` is the instrument that has it as `channel`, or ``"manual"``, or empty on PMOD lines.
    """

    lines: tuple[int, ...]
    states: tuple[str, ...]
    inputs: tuple[int | str, ...]
    settle_s: float
    isolation_db: float
    driver: str = ""
    channel: str = ""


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
    bit_s: float = 2e-6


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
    snr_db: float | None
    max_averages: int
    sounding: bool
    retries: int
    repeats: int
    every_s: float
    loop_averages: int
    manual_feed: bool
    divider: str | None
    safety: Safety
    instruments: dict[str, InstrumentSettings]
    measure_with: str | None
    twin: dict[str, Any]

    @property
    def fed_ports(self) -> tuple[int, ...]:
        return tuple(sorted(port for ports in self.feeds.values() for port in ports))

    @property
    def pmod_lines_used(self) -> int:
        lines = {line for switch in self.switches.values() for line in switch.lines}
        if self.chain:
            lines |= {self.chain.data, self.chain.clock, self.chain.latch}
        return sum(1 << line for line in lines) & PMOD_MASK

    @property
    def needs_board(self) -> bool:
        return self.measure_with is None or bool(self.pmod_lines_used)
