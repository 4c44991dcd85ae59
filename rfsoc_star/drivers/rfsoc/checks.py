"""Checks of the board's converters. Each returns what it saw, or raises with what to look at."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.drivers.checking import (
    MOST_JITTER,
    NotApplicable,
    phase_jitter,
    record,
    require,
    worst,
)
from rfsoc_star.drivers.phasor import Averaging, Phasor, average
from rfsoc_star.drivers.rfsoc.converters import Converters
from rfsoc_star.drivers.rfsoc.phasor import CLIP_LEVEL
from rfsoc_star.drivers.rfsoc.ranging import RUNGS_DB, RangedAdc
from rfsoc_star.drivers.rfsoc.settings import ADC_CHANNELS, DAC_CHANNELS, BoardSettings
from rfsoc_star.drivers.rfsoc.tuning import data_rate_hz, spur_offsets
from rfsoc_star.drivers.roles import Drive, SteadyPath
from rfsoc_star.units import amplitude_db, from_db

_CAPTURES, _SILENT_CAPTURES = 16, 8


class CheckedReader(Protocol):
    """What the checks use of the board's reader."""

    board: Converters
    settings: BoardSettings
    in_use: Sequence[str]
    freq_hz: Sequence[float]
    adcs: dict[str, RangedAdc]

    def state(self) -> dict[str, Any]: ...
    def transmitting(self, drive: Drive) -> AbstractContextManager[None]: ...
    def read_reference(self, drive: Drive, receivers: Sequence[str]) -> list[Phasor]: ...


class _Levels(NamedTuple):
    """For each ADC: the mean phasor, its relative noise, and the jitter of one capture."""

    values: ComplexArray
    sigma: FloatArray
    jitter: FloatArray

    def apart(self, other: _Levels, expected: complex | FloatArray = 1) -> tuple[float, float]:
        """How far these are from `expected` times `other`, in dB and degrees beyond noise."""
        jitter = np.minimum(np.hypot(self.jitter, other.jitter), MOST_JITTER) / _CAPTURES**0.5
        ratios = self.values / (expected * other.values + 1e-30)
        return worst(ratios, np.hypot(self.sigma, other.sigma), jitter)


class BoardChecks:
    def __init__(self, reader: CheckedReader, steady: SteadyPath) -> None:
        self._reader, self._steady = reader, steady
        self._dacs = [dac for dac in reader.in_use if dac in DAC_CHANNELS]

    def by_name(self) -> dict[str, Callable[[], str]]:
        return {
            "clocks": self.clocks,
            "steady phasor": self.steady_phasor,
            "weight step": self.weight_step,
            "image position": self.image_position,
            "DAC mapping": self.dac_mapping,
            "linearity": self.linearity,
            "attenuator steps": self.attenuator_steps,
            "calibration freeze": self.calibration_freeze,
            "watchdog": self.no_watchdog,
        }

    def clocks(self) -> str:
        """It needs no tuning, and touches nothing that a stopped clock would hang."""
        board = self._reader.board
        record("board", **board.state())
        board.check_clocks()
        rates_hz = [board.status(adc)[0] for adc in ADC_CHANNELS]
        return require(
            np.allclose(rates_hz, board.adc_rate_hz or 0, rtol=1e-6),
            f"tiles running, PLLs locked, ADCs at {min(rates_hz) / 1e6:g} MS/s",
            "That is not the rate that they were set to; open the bench again",
        )

    def calibration_freeze(self) -> str:
        adcs = self._reader.adcs
        record("board", **self._reader.state())
        frozen = [adc for adc in adcs if self._reader.board.status(adc)[1]]
        return require(
            len(frozen) == len(adcs),
            f"frozen on {', '.join(frozen) or 'no ADC'}",
            "Weak readings will wander; look at CalFreeze in this image's xrfdc",
        )

    def steady_phasor(self) -> str:
        first, turns = self._read(), []
        for wait_s in (0.013, 0.29, 5.0):  # unrelated waits, so no rate of turning can hide
            self._reader.board.sleep(wait_s)
            turns.append(self._read().apart(first)[1])
        return require(
            max(turns) < 0.5 and first.jitter.max() < MOST_JITTER,
            f"the phase turned {max(turns):.2f}° in 5 s, and jitters by "
            f"{np.degrees(first.jitter.max()):.2f}° rms",
            "A PLL can report lock at the wrong frequency; power-cycle the board and check its "
            "clocks",
        )

    def weight_step(self) -> str:
        turned, plain = self._read(1j), self._read()
        turn_deg = np.angle(turned.values * plain.values.conj(), deg=True)[plain.sigma.argmin()]
        return require(
            turned.apart(plain, 1j)[1] < 1,
            f"a weight of j turned the tone by {turn_deg:.2f}°",
            "−90° means that I and Q are swapped in the DAC's register, or that an NCO's sign is "
            "wrong",
        )

    def image_position(self) -> str:
        reader, spectra = self._reader, []
        settings = replace(reader.settings, adc_rate_hz=reader.board.adc_rate_hz or 0)
        for adcs in self._steady():
            with reader.transmitting({self._dacs[0]: 1}):
                for real, imag in map(reader.board.samples, adcs):
                    spectra.append(np.abs(np.fft.fft((real + 1j * imag) * np.blackman(len(real)))))
        spectrum = max(spectra, key=lambda each: each[0])
        offsets_hz = np.fft.fftfreq(len(spectrum), 1 / data_rate_hz(settings))
        others = np.where(np.abs(offsets_hz) > 4 * offsets_hz[1], spectrum, 0)
        at_hz, level_db = offsets_hz[others.argmax()], amplitude_db(others.max() / spectrum[0])
        bins = np.argsort(spectrum)[:-33:-1]
        record("strongest bins", offsets_hz=offsets_hz[bins], sizes=spectrum[bins])
        record("noise floor", size=np.median(spectrum))
        if level_db < -30 or others.max() < 5 * np.median(spectrum):
            return "no image within 30 dB of the tone and above the noise"
        expected = np.array(spur_offsets(reader.freq_hz[0], settings))
        return require(
            np.abs(expected - at_hz).min() < 2 * offsets_hz[1],
            f"an image of {level_db:+.1f} dB at {at_hz / 1e6:+.1f} MHz",
            "No image should lie there; check the sample rates, and for interference",
        )

    def dac_mapping(self) -> str:
        level = {dac: self._read(dac=dac) for dac in DAC_CHANNELS}
        strongest = max(np.abs(each.values).max() for each in level.values())
        heard = [
            dac
            for dac, (values, sigma, _) in level.items()
            if np.abs(values).max() > from_db(-30) * strongest and sigma.min() < 0.1
        ]
        return require(
            set(heard) == set(self._dacs),
            f"the ADCs hear {' and '.join(heard) or 'no DAC'}",
            "That is not what [transmit] lists; check which connector the cable is on",
        )

    def linearity(self) -> str:
        full = self._read()
        misses = [self._read(weight).apart(full, weight) for weight in (0.5, 0.1)]
        gain_db, phase_deg = np.max(misses, axis=0)
        reached_db = amplitude_db(np.abs(full.values).max() / CLIP_LEVEL)
        return require(
            gain_db < 0.1 and phase_deg < 0.7,
            f"within {gain_db:.3f} dB and {phase_deg:.2f}° over 20 dB, "
            f"up to {reached_db:.0f} dB of the clip level",
            "Something compresses; lower drive under [board]",
        )

    def attenuator_steps(self) -> str:
        plain, misses = self._read(), []
        least = np.array([adc.least_db for adc in self._reader.adcs.values()])
        for rung in RUNGS_DB[1:]:
            expected = from_db(-np.maximum(rung - least, 0))
            misses.append(self._read(dsa_db=rung).apart(plain, expected))
        gain_db, phase_deg = np.max(misses, axis=0)
        return require(
            gain_db < 1.5,
            f"within {gain_db:.2f} dB of nominal, turning the phase by up to {phase_deg:.1f}°",
            "The ADC's attenuator is not following; ranging cannot protect against clipping",
        )

    def no_watchdog(self) -> str:
        raise NotApplicable("the stock overlay has none")

    def _read(self, weight: complex = 1, dac: str | None = None, dsa_db: int = 0) -> _Levels:
        """On the steady path, less the offset that each ADC reads with no signal."""
        reader, dac, found = self._reader, dac or self._dacs[0], {}
        for names in self._steady():
            reader.read_reference({self._dacs[0]: 1}, names)  # ranges an ADC that has had no signal
            heard = self._captures({dac: weight}, names, dsa_db, _CAPTURES)
            silent = self._captures({dac: 0}, names, dsa_db, _SILENT_CAPTURES)
            for name in names:
                mean, offset = average(heard[name]), average(silent[name])
                each = np.array([phasor.value for phasor in heard[name]])
                record(
                    "captures",
                    dac=dac,
                    weight=weight,
                    adc=name,
                    each=each,
                    mean=mean,
                    offset=offset,
                )
                value = mean.value - offset.value
                sigma = np.hypot(mean.sigma, offset.sigma) / (abs(value) + 1e-30)
                jitter = phase_jitter(each - offset.value, mean.sigma * _CAPTURES**0.5)
                found[name] = value, sigma, jitter
        return _Levels(*map(np.array, zip(*(found[name] for name in reader.adcs), strict=True)))

    def _captures(
        self, drive: Drive, names: list[str], dsa_db: int, count: int
    ) -> dict[str, list[Phasor]]:
        adcs = {name: self._reader.adcs[name] for name in names}
        with self._reader.transmitting(drive):
            started_s = self._reader.board.monotonic()
            found = {
                name: [adc.read_at(max(dsa_db, adc.least_db), Averaging()) for _ in range(count)]
                for name, adc in adcs.items()
            }
            seconds = self._reader.board.monotonic() - started_s
        record("timing", captures=count * len(names), seconds=seconds)
        return found
