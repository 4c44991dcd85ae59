"""The frequency plan: NCO settings that put a tone at 0 Hz, and where the DAC's images land."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from rfsoc_star.drivers.rfsoc.settings import BoardSettings
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency

LOWEST_HZ, HIGHEST_HZ = 10e6, 6e9
# The capture window is 93 dB down from its fourth bin on.
_GUARD_BINS = 5
_STOPBAND = 0.6  # of the data rate
_NCO_STEPS = 2**48  # in one sample rate


def fold(freq_hz: float, rate_hz: float) -> float:
    """The alias within ±rate/2. xrfdc would fold for us, but negates the result in zone 2."""
    return (freq_hz + rate_hz / 2) % rate_hz - rate_hz / 2


@dataclass(frozen=True)
class Tuning:
    dac_nco_hz: float
    dac_zone: int
    adc_rate_hz: float
    adc_nco_hz: float
    adc_zone: int


def data_rate_hz(board: BoardSettings) -> float:
    return board.adc_rate_hz / board.design.decimation


def plan_tuning(rf_hz: float, board: BoardSettings) -> Tuning:
    """Plan a tone at the antennas. If an image would corrupt it, another ADC rate is tried."""
    freq_hz, dac_rate_hz = rf_hz - board.lo_hz, board.design.dac_rate_hz
    if not LOWEST_HZ <= freq_hz <= HIGHEST_HZ:
        raise InputError(
            f"the board covers 10 MHz to 6 GHz, not {format_frequency(freq_hz)}; "
            "behind a frequency converter, set lo under [board]"
        )
    for adc_rate_hz in (board.adc_rate_hz, *board.design.spare_rates_hz):
        trial = replace(board, adc_rate_hz=adc_rate_hz)
        guard_hz = _GUARD_BINS * data_rate_hz(trial) / board.samples
        if min(map(abs, spur_offsets(rf_hz, trial))) >= guard_hz:
            dac_nco_hz, adc_nco_hz = _matched_ncos(freq_hz, dac_rate_hz, adc_rate_hz)
            return Tuning(
                dac_nco_hz=dac_nco_hz,
                # Mix mode in the third zone too: the normal mode has a null at the sample rate.
                dac_zone=1 if freq_hz < dac_rate_hz / 2 else 2,
                adc_rate_hz=adc_rate_hz,
                adc_nco_hz=adc_nco_hz,
                adc_zone=1 + int(2 * freq_hz / adc_rate_hz) % 2,
            )
    raise InputError(
        f"at {format_frequency(freq_hz)} an image of the tone lands on it at every ADC rate, and "
        f"would pass for coupling. Move the frequency by {guard_hz / 1e6:.2g} MHz"
    )


def _matched_ncos(freq_hz: float, dac_rate_hz: float, adc_rate_hz: float) -> tuple[float, float]:
    """The DAC's and the ADC's settings for a tone, moved by under a hertz to one that both can
    make exactly. Rounded apart, they would turn the phase by up to 0.7° a minute."""
    dac_rate, adc_rate = round(dac_rate_hz), round(adc_rate_hz)
    common = math.lcm(dac_rate, adc_rate)
    if common > _NCO_STEPS:
        return fold(freq_hz, dac_rate_hz), fold(-freq_hz, adc_rate_hz)
    count = round(freq_hz * _NCO_STEPS / common)

    def setting(rate: int, sign: int) -> float:
        word = (sign * count * (common // rate) + _NCO_STEPS // 2) % _NCO_STEPS - _NCO_STEPS // 2
        # xrfdc truncates toward zero, so aim at the middle of the word, short of half the rate.
        return max(word + math.copysign(0.5, word), -_NCO_STEPS / 2) * rate / _NCO_STEPS

    return setting(dac_rate, 1), setting(adc_rate, -1)


def band_points(centre_hz: float, bandwidth_hz: float, count: int = 5) -> list[float]:
    """The tones that stand for a band when the bench file gives no sweep."""
    return [centre_hz + (index / (count - 1) - 0.5) * bandwidth_hz for index in range(count)]


def spur_offsets(rf_hz: float, board: BoardSettings) -> list[float]:
    """Where every other line that the DAC emits lies in baseband, with the tone at 0 Hz."""
    freq_hz, rate_hz = rf_hz - board.lo_hz, board.design.dac_rate_hz
    lines = [-freq_hz]
    lines += [sign * freq_hz + order * rate_hz for sign in (1, -1) for order in (-2, -1, 1, 2)]
    return [fold(line - freq_hz, board.adc_rate_hz) for line in lines if abs(line) < 2 * rate_hz]


def is_clear_of_images(centre_hz: float, board: BoardSettings, span_hz: float = 0.0) -> bool:
    """Whether the ADC's decimator stops every image of a band, so that no window is needed."""
    nearest_hz = min(map(abs, spur_offsets(centre_hz, board))) - span_hz / 2
    return nearest_hz > _STOPBAND * data_rate_hz(board)
