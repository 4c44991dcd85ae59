"""Checks of the board's converters. Each returns what it saw, or raises with what to look at."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.drivers.checking import NotApplicable, require, worst
from rfsoc_star.drivers.phasor import Averaging
from rfsoc_star.drivers.rfsoc.phasor import CLIP_LEVEL
from rfsoc_star.drivers.rfsoc.ranging import RUNGS_DB
from rfsoc_star.drivers.rfsoc.settings import DAC_CHANNELS, BoardSettings
from rfsoc_star.drivers.rfsoc.tuning import data_rate_hz, plan_tuning, spur_offsets
from rfsoc_star.drivers.roles import SteadyPath
from rfsoc_star.units import amplitude_db, from_db

if TYPE_CHECKING:
    from rfsoc_star.drivers.rfsoc.reader import BoardReader


class BoardChecks:
    def __init__(self, reader: BoardReader, steady: SteadyPath) -> None:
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
        board, wanted_hz = self._reader.board, self._tuned().adc_rate_hz
        board.check_clocks()
        rates_hz = [board.status(adc)[0] for adc in self._reader.adcs]
        return require(
            np.allclose(rates_hz, wanted_hz, rtol=1e-6),
            f"PLLs locked, ADCs at {min(rates_hz) / 1e6:g} MS/s",
            f"The rate change to {wanted_hz / 1e6:g} MS/s did not take; try another adc_rate",
        )

    def calibration_freeze(self) -> str:
        adcs = self._reader.adcs
        frozen = [adc for adc in adcs if self._reader.board.status(adc)[1]]
        return require(
            len(frozen) == len(adcs),
            f"frozen on {', '.join(frozen) or 'no ADC'}",
            "Weak readings will wander; look at CalFreeze in this image's xrfdc",
        )

    def steady_phasor(self) -> str:
        (first, sigma), turns = self._read(), []
        for wait_s in (0.013, 0.29, 5.0):  # unrelated waits, so no rate of turning can hide
            self._reader.board.sleep(wait_s)
            turns.append(worst(self._read()[0] / first, sigma)[1])
        return require(
            max(turns) < 0.5,
            f"the phase turned {max(turns):.2f}° in 5 s",
            "A PLL can report lock at the wrong frequency; power-cycle the board and check its "
            "clocks",
        )

    def weight_step(self) -> str:
        (turned, sigma), (plain, _) = self._read(1j), self._read()
        turn_deg = np.angle(turned / plain, deg=True)[sigma.argmin()]
        return require(
            worst(turned / plain / 1j, sigma)[1] < 1,
            f"a weight of j turned the tone by {turn_deg:.2f}°",
            "−90° means that I and Q are swapped in the DAC's register, or that an NCO's sign is "
            "wrong",
        )

    def image_position(self) -> str:
        reader, settings, spectra = self._reader, self._tuned(), []
        for adcs in self._steady():
            with reader.transmitting({self._dacs[0]: 1}):
                for real, imag in map(reader.board.samples, adcs):
                    spectra.append(np.abs(np.fft.fft((real + 1j * imag) * np.blackman(len(real)))))
        spectrum = max(spectra, key=lambda each: each[0])
        offsets_hz = np.fft.fftfreq(len(spectrum), 1 / data_rate_hz(settings))
        others = np.where(np.abs(offsets_hz) > 4 * offsets_hz[1], spectrum, 0)
        at_hz, level_db = offsets_hz[others.argmax()], amplitude_db(others.max() / spectrum[0])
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
        strongest = max(np.abs(values).max() for values, _ in level.values())
        heard = [
            dac
            for dac, (values, sigma) in level.items()
            if np.abs(values).max() > from_db(-30) * strongest and sigma.min() < 0.1
        ]
        return require(
            set(heard) == set(self._dacs),
            f"the ADCs hear {' and '.join(heard) or 'no DAC'}",
            "That is not what [transmit] lists; check which connector the cable is on",
        )

    def linearity(self) -> str:
        full, misses = self._read()[0], []
        for weight in (0.5, 0.1):
            values, sigma = self._read(weight)
            misses.append(worst(values / (weight * full), sigma))
        gain_db, phase_deg = np.max(misses, axis=0)
        reached_db = amplitude_db(np.abs(full).max() / CLIP_LEVEL)
        return require(
            gain_db < 0.1 and phase_deg < 0.7,
            f"within {gain_db:.3f} dB and {phase_deg:.2f}° over 20 dB, "
            f"up to {reached_db:.0f} dB of the clip level",
            "Something compresses; lower drive under [board]",
        )

    def attenuator_steps(self) -> str:
        plain, misses = self._read()[0], []
        least = np.array([adc.least_db for adc in self._reader.adcs.values()])
        for rung in RUNGS_DB[1:]:
            values, sigma = self._read(dsa_db=rung)
            misses.append(worst(values / plain * from_db(np.maximum(rung - least, 0)), sigma))
        gain_db, phase_deg = np.max(misses, axis=0)
        return require(
            gain_db < 1.5,
            f"within {gain_db:.2f} dB of nominal, turning the phase by up to {phase_deg:.1f}°",
            "The ADC's attenuator is not following; ranging cannot protect against clipping",
        )

    def no_watchdog(self) -> str:
        raise NotApplicable("the stock overlay has none")

    def _tuned(self) -> BoardSettings:
        """The settings at the ADC rate that this frequency uses."""
        settings = self._reader.settings
        rate_hz = plan_tuning(self._reader.freq_hz[0], settings).adc_rate_hz
        return replace(settings, adc_rate_hz=rate_hz)

    def _read(
        self, weight: complex = 1, dac: str | None = None, dsa_db: int = 0
    ) -> tuple[ComplexArray, FloatArray]:
        """Each ADC's phasor on the steady path, and its relative noise."""
        reader, found = self._reader, {}
        for names in self._steady():
            reader.read_reference({self._dacs[0]: 1}, names)  # ranges an ADC that has had no signal
            with reader.transmitting({dac or self._dacs[0]: weight}):
                for name in names:
                    adc = reader.adcs[name]
                    found[name] = adc.read_at(max(dsa_db, adc.least_db), Averaging(8))
        phasors = [found[name] for name in reader.adcs]
        values = np.array([phasor.value for phasor in phasors])
        return values, np.array([phasor.sigma for phasor in phasors]) / (np.abs(values) + 1e-30)
