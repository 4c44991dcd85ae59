"""Checks of the board's converters. Each returns what it saw, or raises with what to look at."""

from __future__ import annotations

import numpy as np

from rfsoc_star.bench.bench import Bench
from rfsoc_star.drivers.rfsoc.phasor import CLIP_LEVEL, average
from rfsoc_star.drivers.rfsoc.receiver import RUNGS_DB
from rfsoc_star.drivers.rfsoc.stock import Board
from rfsoc_star.drivers.rfsoc.tuning import data_rate_hz, spur_offsets
from rfsoc_star.drivers.rfsoc.wideband.board import WidebandBoard
from rfsoc_star.drivers.wiring import DAC_CHANNELS
from rfsoc_star.errors import HardwareError
from rfsoc_star.units import amplitude_db, from_db


class NotApplicable(Exception):
    """The bench has nothing for this check to look at."""


def require(holds: object, seen: str, advice: str) -> str:
    if not holds:
        raise HardwareError(f"{seen}. {advice}")
    return seen


def board_of(bench: Bench) -> Board | WidebandBoard:
    if bench.rig.board is None or bench.rig.front_end is not bench.rig.board:
        raise NotApplicable("the board does not measure on this bench")
    return bench.rig.board


def reference(
    bench: Bench, weight: complex = 1, dac: str | None = None, dsa_db: int | None = None
) -> np.ndarray:
    """Each ADC's phasor on the reference path, at the attenuation that tuning chose or another."""
    board, found = board_of(bench), {}

    def read(adcs: list[str]) -> None:
        for adc in adcs:
            usual = bench.receivers[adc].dsa_db
            board.set_attenuation(adc, usual if dsa_db is None else max(dsa_db, usual))
            found[adc] = average([board.capture(adc) for _ in range(8)]).value
            board.set_attenuation(adc, usual)

    bench.on_reference(dac or next(iter(bench.config.feeds)), read, weight)
    return np.array([found[adc] for adc in bench.config.receivers])


def worst(ratios: np.ndarray) -> tuple[float, float]:
    """The furthest from 1, in dB and in degrees."""
    gain_db, phase_deg = np.abs([amplitude_db(ratios), np.angle(ratios, deg=True)]).max(axis=1)
    return float(gain_db), float(phase_deg)


def clocks(bench: Bench) -> str:
    board, wanted_hz = board_of(bench), bench.config.board.adc_rate_hz
    board.check_clocks()
    rates_hz = [board.status(adc)[0] for adc in bench.config.receivers]
    return require(
        np.allclose(rates_hz, wanted_hz, rtol=1e-6),
        f"PLLs locked, ADCs at {min(rates_hz) / 1e6:g} MS/s",
        f"The rate change to {wanted_hz / 1e6:g} MS/s did not take; try another adc_rate",
    )


def calibration_freeze(bench: Bench) -> str:
    frozen = [adc for adc in bench.config.receivers if board_of(bench).status(adc)[1]]
    return require(
        len(frozen) == len(bench.config.receivers),
        f"frozen on {', '.join(frozen) or 'no ADC'}",
        "Weak readings will wander; look at CalFreeze in this image's xrfdc",
    )


def steady_phasor(bench: Bench) -> str:
    first, turns = reference(bench), []
    for wait_s in (0.013, 0.29, 5.0):  # unrelated waits, so no rate of turning can hide
        bench.sleep(wait_s)
        turns.append(worst(reference(bench) / first)[1])
    return require(
        max(turns) < 0.5,
        f"the reference turned {max(turns):.2f}° in 5 s",
        "A PLL can report lock at the wrong frequency; power-cycle the board and check its clocks",
    )


def weight_step(bench: Bench) -> str:
    turn_deg = np.angle(reference(bench, 1j) / reference(bench), deg=True)
    return require(
        np.abs(turn_deg - 90).max() < 1,
        f"a weight of j turned the tone by {turn_deg.mean():.2f}°",
        "−90° means that I and Q are swapped in the DAC's register, or that an NCO's sign is wrong",
    )


def image_position(bench: Bench) -> str:
    board, settings, spectra = board_of(bench), bench.config.board, []

    def read(adcs: list[str]) -> None:
        real, imag = board.samples(adcs[0])
        spectra.append(np.abs(np.fft.fft((real + 1j * imag) * np.blackman(len(real)))))

    bench.on_reference(next(iter(bench.config.feeds)), read)
    offsets_hz = np.fft.fftfreq(len(spectra[0]), 1 / data_rate_hz(settings))
    others = np.where(np.abs(offsets_hz) > 4 * offsets_hz[1], spectra[0], 0)
    at_hz, level_db = offsets_hz[others.argmax()], amplitude_db(others.max() / spectra[0][0])
    if level_db < -30:
        return "no image within 30 dB of the tone"
    expected = np.array(spur_offsets(bench.spec.freq_hz or 0, settings))
    return require(
        np.abs(expected - at_hz).min() < 2 * offsets_hz[1],
        f"an image of {level_db:+.1f} dB at {at_hz / 1e6:+.1f} MHz",
        "No image should lie there; check the sample rates, and for interference",
    )


def dac_mapping(bench: Bench) -> str:
    level = {dac: np.abs(reference(bench, dac=dac)).max() for dac in DAC_CHANNELS}
    heard = [dac for dac in level if level[dac] > from_db(-30) * max(level.values())]
    return require(
        set(heard) == set(bench.config.feeds),
        f"the reference path hears {' and '.join(heard)}",
        "That is not what [transmit] lists; check which connector the cable is on",
    )


def linearity(bench: Bench) -> str:
    full = reference(bench)
    gain_db, phase_deg = worst(
        np.concatenate([reference(bench, w) / (w * full) for w in (0.5, 0.1)])
    )
    reached_db = amplitude_db(np.abs(full).max() / CLIP_LEVEL)
    return require(
        gain_db < 0.1 and phase_deg < 0.7,
        f"within {gain_db:.3f} dB and {phase_deg:.2f}° over 20 dB, "
        f"up to {reached_db:.0f} dB of the clip level",
        "Something compresses; lower drive under [board]",
    )


def attenuator_steps(bench: Bench) -> str:
    usual = np.array([bench.receivers[adc].dsa_db for adc in bench.config.receivers])
    plain, misses = reference(bench), []
    for rung in RUNGS_DB[1:]:
        misses.append(reference(bench, dsa_db=rung) / plain * from_db(np.maximum(rung - usual, 0)))
    gain_db, phase_deg = worst(np.concatenate(misses))
    return require(
        gain_db < 1.5,
        f"within {gain_db:.2f} dB of nominal, turning the phase by up to {phase_deg:.1f}°",
        "The ADC's attenuator is not following; ranging cannot protect against clipping",
    )
