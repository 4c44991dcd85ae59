"""What a bench is made of and how it is connected: a bench file's content, checked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.drivers.beamformers.chain import Chain
from rfsoc_star.drivers.rfsoc.pmod import PMOD_MASK
from rfsoc_star.drivers.rfsoc.settings import BoardSettings
from rfsoc_star.drivers.switches.routes import Input, Switch
from rfsoc_star.drivers.visa.settings import InstrumentSettings


@dataclass(frozen=True)
class Safety:
    """Without `adc_limit_dbm`, the limit is the one that the reader declares."""

    adc_limit_dbm: float | None = None
    receive_loss_db: float = 0.0
    reference_loss_db: float = 0.0
    coupling_sum_db: float = 3.0


@dataclass(frozen=True)
class DriverSettings:
    """A registered driver's name, and the keyword arguments that its table gives it."""

    name: str
    arguments: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class CampaignSettings:
    sweep_hz: tuple[float, ...]
    averages: int
    snr_db: float | None
    max_averages: int
    retries: int
    repeats: int
    every_s: float
    tier: int | None
    reciprocal: bool
    beams_deg: tuple[tuple[float, float], ...]
    drive_db: tuple[float, ...]
    sensors: tuple[str, ...]

    @property
    def backoff_db(self) -> float:
        """The campaign itself runs at the highest of its drives."""
        return -max(self.drive_db, default=0.0)


@dataclass(frozen=True)
class ProbeSettings:
    """A probe antenna, read by the sensor `meter` or through a receiver: its own if the
    wiring has one for it, or else that of `port`.

    `echo_span_hz` is the band in which a pattern may look for the range's echo.
    """

    position_m: tuple[float, ...]
    position_sigma_m: float
    port: int
    meter: str | None
    calibrate: bool = True
    echo_span_hz: float = 0.0


@dataclass(frozen=True)
class RemoteSettings:
    """With a `host`, an agent holds the bench there. `on_pc` are the tables whose drivers stay."""

    host: str = ""
    on_pc: tuple[str, ...] = ()
    timeout_s: float = 3.0


@dataclass(frozen=True, kw_only=True)
class BenchConfig:
    """`feeds` are the sources cabled for good to the ports of a beamformer. Every other connector
    is among the `roots` of the switch trees, unless a driver of `drivers` routes instead."""

    text: str
    source: Path
    simulated: bool
    spec: StarSpec
    campaign: CampaignSettings
    probe_antenna: ProbeSettings | None
    loop_averages: int
    safety: Safety
    remote: RemoteSettings
    # The parts
    board: BoardSettings | None
    drivers: dict[str, DriverSettings]
    instruments: dict[str, InstrumentSettings]
    sensors: dict[str, DriverSettings]
    positioner: DriverSettings | None
    measure_with: str | None
    feeds: dict[str, tuple[int, ...]]
    roots: dict[str, Input]
    switches: dict[str, Switch]
    chain: Chain | None
    receive_chain: Chain | None
    # The files that it names
    positions: str
    paths: str | None
    known_coupling: str | None
    divider: str | None
    states: str | None
    twin: dict[str, Any]

    @property
    def probe(self) -> ProbeSettings | None:
        """The probe antenna, if a campaign is to read it for calibration."""
        return self.probe_antenna if self.probe_antenna and self.probe_antenna.calibrate else None

    @property
    def seed(self) -> int | None:
        """The twin's, which stands for the parts it is built from; None on hardware."""
        return self.twin.get("seed", 0) if self.simulated else None

    def with_seed(self, seed: int | None) -> BenchConfig:
        return self if seed is None else replace(self, twin=self.twin | {"seed": seed})

    @property
    def devices(self) -> dict[str, DriverSettings | InstrumentSettings]:
        """Each table that has a driver of its own, by its name in the file."""
        return {
            **{f"instrument.{name}": each for name, each in self.instruments.items()},
            **self.drivers,
            **{f"sensor.{name}": each for name, each in self.sensors.items()},
            **({"positioner": self.positioner} if self.positioner else {}),
        }

    @property
    def has_real_board(self) -> bool:
        return self.needs_board and not self.simulated

    @property
    def pmod_lines_used(self) -> int:
        lines = {line for switch in self.switches.values() for line in switch.lines}
        for chain in filter(None, (self.chain, self.receive_chain)):
            lines |= {chain.data, chain.clock, chain.latch}
        return sum(1 << line for line in lines) & PMOD_MASK

    @property
    def needs_board(self) -> bool:
        board_reads = self.measure_with is None and "reader" not in self.drivers
        return board_reads or bool(self.pmod_lines_used)
