"""What readings are divided by: a reference path that is measured, or paths that were surveyed."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rfsoc_star.array.paths import Paths, echo_path, switch_path
from rfsoc_star.bench.reading import Heard
from rfsoc_star.bench.rig import Rig
from rfsoc_star.drivers.phasor import Averaging, Phasor, averaged, from_scatter
from rfsoc_star.drivers.roles import REFERENCE, Drive, Placement, checked_read
from rfsoc_star.errors import HardwareError
from rfsoc_star.units import amplitude_db, from_db

_LEAST_SNR = from_db(40)
MAX_JUMP = 0.1


class FixedReference:
    """For one tuning of a bench with no reference path. `survey` has its switch paths, if its
    connectors both send and receive."""

    def __init__(self, rig: Rig, freq_hz: Sequence[float], survey: Paths | None) -> None:
        self._through, self._survey = rig.parts.reader.abilities.through, survey
        self._freq_hz = np.array(freq_hz)
        self.turns: dict[str, Any] = {}

    def refresh(self) -> None:
        """Nothing here can change."""

    def heard(self, phasor: Phasor, placement: Placement, source: str, receiver: str) -> Heard:
        scale = np.full(len(self._freq_hz), self._through * from_db(-phasor.range_db), complex)
        echo = None
        if survey := self._survey:
            for connector in (source, receiver):
                scale *= survey.at(switch_path(connector, placement[connector]), self._freq_hz)
            if source == receiver and (name := echo_path(source, placement[source])) in survey:
                echo = Heard(_exact(survey.at(name, self._freq_hz)), _exact(scale))
        return Heard(phasor, _exact(scale), echo)


def _exact(values: np.ndarray) -> Phasor:
    return Phasor(values if len(values) > 1 else complex(values[0]), 0.0)


def _require_steady(receiver: str, phasor: Phasor) -> None:
    if phasor.size <= _LEAST_SNR * phasor.sigma:
        raise HardwareError(
            f"{receiver} sees no steady reference ({amplitude_db(phasor.size):.0f} dB of "
            "full scale); check the reference cable, its pad and the switch's truth table"
        )


class KeptReference:
    """For one tuning of a bench with one source, and a receiver that stays on the reference path.

    Each capture is divided by that receiver's, so its own phase and level may be anything.
    """

    def __init__(self, rig: Rig, receiver: str) -> None:
        self._rig, self._receiver, wiring = rig, receiver, rig.parts.wiring
        self.turns: dict[str, Any] = {}
        rig.latch({})
        rig.place({receiver: REFERENCE})
        read = partial(checked_read, rig.parts.reader, {wiring.sources[0]: 1}, [receiver])
        (size,) = rig.read(averaged, lambda: np.abs(read()) + 0j, Averaging(), from_scatter)
        _require_steady(receiver, size)
        self._size = replace(size, sigma=0.0)

    def refresh(self) -> None:
        """Every reading does that."""

    def read_averaged(
        self, drive: Drive, receivers: Sequence[str], averaging: Averaging
    ) -> list[Phasor]:
        """As the reader would give them, were its reference steady."""
        due = self._size.value * abs(next(iter(drive.values()), 0))

        def read() -> Any:
            heard = checked_read(self._rig.parts.reader, drive, [*receivers, self._receiver])
            if not (np.abs(heard[-1]) > np.abs(due) / 2).all():
                raise HardwareError(
                    f"the reference at {self._receiver} has faded; check the source and that cable"
                )
            return heard[:-1] * due / heard[-1]

        return averaged(read, averaging, from_scatter)

    def heard(self, phasor: Phasor, placement: Placement, source: str, receiver: str) -> Heard:
        return Heard(phasor, self._size)


class MeasuredReference:
    """For one tuning: each receiver's reading of the reference path, at each range in use.

    `turns` are the weights that put every further source in phase with the first.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig, self._wiring = rig, rig.parts.wiring
        self._first, *others = self._wiring.sources
        self._known: dict[str, dict[int, Phasor]] = {}
        for receiver, phasor in self._read(self._first):
            _require_steady(receiver, phasor)
            self._known[receiver] = {phasor.range_db: phasor}
        self.turns = {source: self._turn(source) for source in others}

    def refresh(self) -> None:
        """Follow the slow drift between converters. A jump means that something has failed."""
        for receiver, phasor in self._read(self._first):
            known = self._known[receiver]
            change = complex(np.mean(phasor.value / known[phasor.range_db].value))
            if not abs(change - 1) <= MAX_JUMP:
                raise HardwareError(
                    f"the reference at {receiver} jumped by {amplitude_db(change):.1f} dB and "
                    f"{math.degrees(cmath.phase(change)):.0f}°; check the clocks, the reference "
                    "cable and the switches"
                )
            known.update({db: replace(old, value=old.value * change) for db, old in known.items()})

    def heard(self, phasor: Phasor, placement: Placement, source: str, receiver: str) -> Heard:
        """A range that a strong port has called for gets its own reading of the reference."""
        known = self._known[self._wiring.reference_of(receiver)]
        if phasor.range_db not in known:
            ((_, known[phasor.range_db]),) = self._read(self._first, [receiver], phasor.range_db)
        return Heard(phasor, known[phasor.range_db])

    def _turn(self, source: str) -> Any:
        # One receiver settles it. Others may see the two taps through cables of other lengths.
        ((receiver, phasor),) = self._read(source, self._wiring.receivers[:1])
        each_tone = phasor.value / self._known[receiver][phasor.range_db].value
        if not 0.25 < (size := float(np.abs(each_tone).mean())) < 2:
            raise HardwareError(
                f"{source} reaches the reference path at {amplitude_db(size):.0f} dB against "
                f"{self._first}; both need a tap into it, of about equal loss"
            )
        return np.abs(each_tone) / each_tone

    def _read(
        self, source: str, receivers: Sequence[str] = (), range_db: int | None = None
    ) -> Iterator[tuple[str, Phasor]]:
        rig, reader = self._rig, self._rig.parts.reader
        rig.latch({})
        for placement in rig.visit(self._wiring.reference_placements(source, receivers)):
            group = [connector for connector in placement if connector != source]
            phasors = rig.read(reader.read_reference, {source: 1}, group, range_db)
            yield from zip(group, phasors, strict=True)
