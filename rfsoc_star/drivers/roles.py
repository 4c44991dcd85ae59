"""What a bench asks of its devices: one reads, one routes, and others may form a beam,
sense, or turn the array.

A driver subclasses its role, declares its `abilities`, and writes the role's abstract methods.
The other methods have defaults. Campaigns, checks and loops know nothing else about it.
"""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.phasor import (
    FOR_A_REFERENCE,
    Averaging,
    Phasor,
    averaged,
    from_powers,
    from_scatter,
)
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import format_frequency, require_number

REFERENCE = 0
"""Stands for the reference path among port numbers, which count from 1."""
DIVIDER = -1
"""Likewise a power divider, through which a source without a beamformer feeds several ports."""
PROBE = -2
"""Likewise the probe antenna, where it is cabled for good to a receiver or a switch."""

Placement = Mapping[str, int]
"""The array port that each of a reader's connectors is joined to."""
Drive = Mapping[str, Any]
"""Each source that is on, with its complex weight: one number, or one for each frequency."""
Codes = Mapping[int, tuple[int, int]]
"""The (phase, attenuator) codes of each port that is on. Every other port is off."""
Angles = tuple[float, float]
"""θ and φ in degrees: the direction of the probe antenna, on the array's own axes."""
Travel = float | Sequence[float]
"""An axis's lowest and highest angle in degrees, or the one at which it is fixed."""
SteadyPath = Callable[[], Iterator[list[str]]]
"""Joins groups of receivers to a path that does not change, and yields each group in turn."""


class Part(Protocol):
    """A constructor only declares, so that a dry run needs no hardware; `open` connects.

    After a fault a part is closed and opened again. Closing one that is not open does nothing.
    """

    identity: str = ""
    """Its model and serial number once it is open, to be stored with each run."""

    def open(self) -> None:
        """Connect, and leave RF off."""
        return

    def close(self) -> None:
        """Turn RF off, and disconnect."""
        return


@dataclass(frozen=True, kw_only=True)
class ReaderAbilities:
    """What a reader can do, and what that costs.

    Attributes
    ----------
    sources, receivers
        The connectors that can transmit, and those that can listen. A network analyser's ports are
        both.
    low_hz, high_hz
        Its frequency range.
    sweeps
        Whether one tuning holds a whole list of frequencies.
    weights
        Whether it can drive several sources at once, each with a complex weight.
    lowers_drive
        Whether, without that, it takes a real weight under 1, as for a sweep of the drive.
    keeps_phase
        Whether a path reads the same after a retune. If not, it needs a reference path.
    coherent
        Whether its receivers keep their phases against each other, as when they share an
        oscillator. One of them may then stay on the reference path for all.
    power_only
        Whether it has no phase at all, as with detectors or a spectrum analyser. `read` then gives
        each ratio's squared magnitude, less any floor, and not in dB.
    simultaneous
        Whether one reading serves all its receivers.
    retune_s, reading_s
        The time of a tuning, and of one reading at one frequency.
    power_dbm, max_input_dbm
        What a source sends at a weight of 1, and what a receiver can take.
    through
        Roughly what it reads with a source cabled straight to a receiver.
    steady_tone
        Whether it can hold the tuned tone for a power sensor or a spectrum analyser, and listen to
        a signal generator. A network analyser between sweeps does neither dependably.
    """

    sources: tuple[str, ...]
    receivers: tuple[str, ...]
    low_hz: float = 0.0
    high_hz: float = np.inf
    sweeps: bool = False
    weights: bool = False
    lowers_drive: bool = False
    keeps_phase: bool = True
    coherent: bool = True
    power_only: bool = False
    simultaneous: bool = True
    retune_s: float = 0.0
    reading_s: float = 1e-3
    power_dbm: float = -10.0
    max_input_dbm: float = 10.0
    through: float = 1.0
    steady_tone: bool = False


class Reader(Part, Protocol):
    """The role of what measures: it drives some connectors, and reads complex ratios at others.

    The board and a network analyser are readers. For another, subclass this, set `abilities` in
    the constructor, and write `tune`, `read` and `rf_off`.
    """

    abilities: ReaderAbilities

    @abstractmethod
    def tune(self, freq_hz: Sequence[float]) -> None:
        """Go to these rising frequencies, in hertz: only ever one, unless it `sweeps`."""

    @abstractmethod
    def read(self, drive: Drive, receivers: Sequence[str]) -> ComplexArray:
        """Transmit as `drive` says and return (receivers, frequencies), with RF off again.

        Each entry is the wave coming in, over the wave of a source at a weight of 1. Unless
        the reader declares `weights`, `drive` has one source, at a weight of 1 or, if it
        `lowers_drive`, less.
        """

    @abstractmethod
    def rf_off(self) -> None:
        """Stop transmitting. It is called after any failure."""

    def transmitting(self, drive: Drive) -> AbstractContextManager[None]:
        """Hold RF on, for an outside instrument to look at."""
        raise InputError("this bench's reader transmits only while it reads, and cannot hold RF on")

    def require_frequency(self, freq_hz: float) -> None:
        """Raise an `InputError` that says why, if this frequency cannot be measured."""
        low_hz, high_hz = self.abilities.low_hz, self.abilities.high_hz
        if not low_hz <= freq_hz <= high_hz:
            raise InputError(
                f"the reader covers {format_frequency(low_hz)} to {format_frequency(high_hz)}, "
                f"not {format_frequency(freq_hz)}"
            )

    def bands(self, freq_hz: Sequence[float]) -> list[list[int]]:
        """The indices of rising frequencies, in the groups that one tuning can hold."""
        indices = list(range(len(freq_hz)))
        return [indices] if self.abilities.sweeps else [[index] for index in indices]

    def reading_time_s(self, frequencies: int) -> float:
        return self.abilities.reading_s * frequencies

    def read_averaged(
        self, drive: Drive, receivers: Sequence[str], averaging: Averaging
    ) -> list[Phasor]:
        """Repeat `read`, often enough for the scatter to show the noise."""
        means = from_powers if self.abilities.power_only else from_scatter
        return averaged(lambda: checked_read(self, drive, receivers), averaging, means)

    def read_reference(
        self, drive: Drive, receivers: Sequence[str], range_db: int | None = None
    ) -> list[Phasor]:
        """Read the reference path precisely. A reader that ranges is told which range to use."""
        return self.read_averaged(drive, receivers, FOR_A_REFERENCE)

    def checks(self, steady: SteadyPath) -> dict[str, Callable[[], str]]:
        """Its own tests, by name. Each returns what it saw, or raises a `HardwareError`."""
        return {}


def checked_read(reader: Reader, drive: Drive, receivers: Sequence[str]) -> ComplexArray:
    reading = np.asarray(reader.read(drive, receivers), dtype=complex)
    if reading.ndim != 2 or len(reading) != len(receivers) or not np.isfinite(reading).all():
        raise HardwareError(
            f"read() must give finite numbers of shape ({len(receivers)}, frequencies)"
        )
    return reading


@dataclass(frozen=True, kw_only=True)
class RouterAbilities:
    """What a router can do, and what that costs.

    Attributes
    ----------
    reach
        For each of the reader's connectors, the array ports that it can be joined to. 0 is the
        reference path.
    move_s, settle_s
        The time that `join` takes, and the wait after it.
    isolation_db
        Between the port selected and the others.
    by_hand
        Whether a person is asked to make the moves.
    adds_paths
        False if a reader that is calibrated at its cables' ends sees the antennas themselves, so
        that no survey is needed.
    """

    reach: Mapping[str, Sequence[int]]
    move_s: float = 0.0
    settle_s: float = 0.0
    isolation_db: float = np.inf
    by_hand: bool = False
    adds_paths: bool = True


class Cost(NamedTuple):
    seconds: float
    prompts: int


class Fork(NamedTuple):
    """The switch that chooses between two ports, and every port behind it."""

    name: str
    isolation_db: float
    ports: list[int]


class Router(Part, Protocol):
    """The role of what joins a reader's connectors to array ports, such as a switch tree.

    For another, subclass this, set `abilities` in the constructor, and write `join`.
    """

    abilities: RouterAbilities

    @abstractmethod
    def join(self, placement: Placement) -> None:
        """Make these joins; the other connectors may go anywhere. RF is always off."""

    def can_join(self, placement: Placement) -> bool:
        """Whether joins that are each within reach can all be made at once."""
        return True

    def cost(self, placements: Sequence[Placement]) -> Cost:
        """Of making these placements in turn, from nowhere. It touches no hardware."""
        moves = sum(new != old for new, old in zip(placements, [{}, *placements], strict=False))
        able = self.abilities
        return Cost(moves * (able.move_s + able.settle_s), moves * able.by_hand)

    def fork(self, connector: str, first: int, second: int) -> Fork:
        ports = [port for port in self.abilities.reach[connector] if port > 0]
        return Fork(f"of {connector}", self.abilities.isolation_db, ports)


@dataclass(frozen=True, kw_only=True)
class BeamformerAbilities:
    """What a beamformer can do, and what that costs.

    Attributes
    ----------
    ports
        The array ports that it feeds.
    quantizer
        How many phase and attenuator codes it has, and what each nominally gives.
    states
        (phase codes, attenuator codes), the complex weight of each state over that of codes (0, 0),
        where the nominal formula does not give it. The two codes may then mean anything, such as
        a vector modulator's I and Q. If (0, 0) is weak, the strongest state takes its place.
    error
        How far its real states are from those, rms.
    low_hz, high_hz
        Its frequency range.
    port_s, settle_s
        The time to change one port's codes, and the wait after any change.
    digital
        Whether the weights are the reader's own, with a source for each port.
    """

    ports: tuple[int, ...]
    quantizer: Quantizer = field(default_factory=Quantizer)
    states: ComplexArray | None = None
    error: StateError = field(default_factory=StateError)
    low_hz: float = 0.0
    high_hz: float = np.inf
    port_s: float = 0.0
    settle_s: float = 0.0
    digital: bool = False


class Beamformer(Part, Protocol):
    """The role of what sets each element's phase and level. Its last codes stay when it closes.

    For another, subclass this, set `abilities` in the constructor, and write `set`.
    """

    abilities: BeamformerAbilities

    @abstractmethod
    def set(self, codes: Codes) -> None:
        """Give these ports their (phase, attenuator) codes, and turn the others off.

        A higher phase code leads, and a higher attenuator code is weaker. RF is always off.
        """


@dataclass(frozen=True)
class SensorAbilities:
    """What a sensor measures, and what that costs.

    Attributes
    ----------
    units
        Each quantity's name and unit, such as ``{"temperature_c": "°C"}``. A power is in
        ``"dBm"``.
    reading_s
        The time of one reading.
    reads_rf
        Whether it must be read while the array transmits, as a power meter must.
    """

    units: Mapping[str, str]
    reading_s: float = 0.0
    reads_rf: bool = False

    def __post_init__(self) -> None:
        require_number("reading_s", self.reading_s, 0)
        if not (isinstance(self.units, Mapping) and self.units) or not all(
            re.fullmatch(r"\w+", name) and isinstance(unit, str)
            for name, unit in self.units.items()
        ):
            raise InputError(
                "units must name each quantity in letters, digits and underscores, as in "
                f'{{"temperature_c": "°C"}}, not {self.units!r}'
            )

    @property
    def power(self) -> str | None:
        """The name of its first quantity that is an RF power, if it has one."""
        return next((n for n, unit in self.units.items() if self.reads_rf and unit == "dBm"), None)


class Sensor(Part, Protocol):
    """The role of what gives named numbers, such as a power meter or a thermometer.

    For another, subclass this, set `abilities` in the constructor, and write `read`.
    """

    abilities: SensorAbilities

    @abstractmethod
    def read(self, freq_hz: float) -> Mapping[str, float]:
        """Give a number for each quantity that it declares. The bench is tuned to `freq_hz`."""

    def zero(self) -> None:
        """Take out its offset. RF is always off."""
        return


@dataclass(frozen=True, kw_only=True)
class PositionerAbilities:
    """Where a positioner can turn, and what that costs.

    Attributes
    ----------
    theta_deg, phi_deg
        Each axis's lowest and highest angle, or one number if it is fixed. With one axis, φ says
        which cut the array is mounted for.
    speed_deg_s, move_s
        Its speed, and the further time that any move takes.
    settle_s
        The wait after a move, until the array has stopped swinging.
    overshoot_deg
        Each angle is approached from at least this far below. It must exceed the backlash.
    tolerance_deg
        How far from an angle it may say that it has stopped.
    by_hand
        Whether a person is asked to make the moves.
    """

    theta_deg: Travel = (-180.0, 180.0)
    phi_deg: Travel = 0.0
    speed_deg_s: float = 10.0
    move_s: float = 0.0
    settle_s: float = 0.5
    overshoot_deg: float = 2.0
    tolerance_deg: float = 0.2
    by_hand: bool = False

    def __post_init__(self) -> None:
        for name in ("theta_deg", "phi_deg"):
            ends = np.atleast_1d(given := getattr(self, name))
            is_numbers = ends.dtype.kind in "iuf" and ends.shape in ((1,), (2,))
            if not (is_numbers and -720 <= ends[0] <= ends[-1] <= 720):
                raise InputError(
                    f"{name} is the lowest and highest angle, such as [-90, 90], or the one at "
                    f"which it is fixed; not {given!r}"
                )
        for name in ("move_s", "settle_s", "overshoot_deg", "tolerance_deg"):
            require_number(name, getattr(self, name), 0)
        if not self.speed_deg_s > 0:
            raise InputError(f"speed_deg_s must be above zero, not {self.speed_deg_s!r}")

    @property
    def travel_deg(self) -> list[tuple[float, float]]:
        """The lowest and highest angle of θ, and of φ."""
        return [(float(np.min(end)), float(np.max(end))) for end in (self.theta_deg, self.phi_deg)]


class Positioner(Part, Protocol):
    """The role of what turns the array, or carries the probe antenna round it.

    Its angles are the probe's direction on the array's own axes. For another, subclass this, set
    `abilities` in the constructor, and write `move` and `position`. If `move` returns before it
    has arrived, write `is_moving` and `stop` too.
    """

    abilities: PositionerAbilities

    @abstractmethod
    def move(self, theta_deg: float, phi_deg: float) -> None:
        """Set off toward these angles, which are within its travel. RF is always off."""

    @abstractmethod
    def position(self) -> Angles:
        """Where it says it is: θ and φ in degrees."""

    def is_moving(self) -> bool:
        """Whether it is still on its way."""
        return False

    def stop(self) -> None:
        """Halt the motors. It is called after any failure in a move, and on Ctrl-C."""
        return
