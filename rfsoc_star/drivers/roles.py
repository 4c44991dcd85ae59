"""What a bench asks of its devices: one reads, one routes, and perhaps one forms a beam.

A driver subclasses its role, declares its `abilities`, and writes the role's abstract methods.
The other methods have defaults. Campaigns, checks and loops know nothing else about it.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.phasor import FOR_A_REFERENCE, Averaging, Phasor, from_scatter
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import format_frequency

REFERENCE = 0
"""Stands for the reference path among port numbers, which count from 1."""
DIVIDER = -1
"""Likewise a power divider, through which a source without a beamformer feeds several ports."""

Placement = Mapping[str, int]
"""The array port that each of a reader's connectors is joined to."""
Drive = Mapping[str, Any]
"""Each source that is on, with its complex weight: one number, or one for each frequency."""
Codes = Mapping[int, tuple[int, int]]
"""The (phase, attenuator) codes of each port that is on. Every other port is off."""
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
    keeps_phase
        Whether a path reads the same after a retune. If not, it needs a reference path.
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
    keeps_phase: bool = True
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
        the reader declares `weights`, `drive` has one source, at a weight of 1.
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
        readings: list[ComplexArray] = []
        while True:
            readings.append(reading := np.asarray(self.read(drive, receivers), dtype=complex))
            if (
                reading.ndim != 2
                or len(reading) != len(receivers)
                or not np.isfinite(reading).all()
            ):
                raise HardwareError(
                    f"read() must give finite numbers of shape ({len(receivers)}, frequencies)"
                )
            if (len(readings) - 1) * reading.shape[1] >= 3:
                means = from_scatter(readings)
                if not any(averaging.wants_more(len(readings), mean) for mean in means):
                    return means

    def read_reference(
        self, drive: Drive, receivers: Sequence[str], range_db: int | None = None
    ) -> list[Phasor]:
        """Read the reference path precisely. A reader that ranges is told which range to use."""
        return self.read_averaged(drive, receivers, FOR_A_REFERENCE)

    def checks(self, steady: SteadyPath) -> dict[str, Callable[[], str]]:
        """Its own tests, by name. Each returns what it saw, or raises a `HardwareError`."""
        return {}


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
        where the nominal formula does not give it.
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
