"""The frequency plan: NCO settings that put a tone at 0 Hz, and where the DAC's images land."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency

DAC_RATE_HZ = 4915.2e6
DECIMATION = 2
LOWEST_HZ, HIGHEST_HZ = 10e6, 6e9
# The capture window is 93 dB down from its fourth bin on.
_GUARD_BINS = 5


def fold(freq_hz: float, rate_hz: float) -> float:
    """The alias within ±rate/2. xrfdc would fold for us, but negates the result in zone 2."""
    return (freq_hz + rate_hz / 2) % rate_hz - rate_hz / 2


@dataclass(frozen=True)
class Tuning:
    dac_nco_hz: float
    dac_zone: int
    adc_nco_hz: float
    adc_zone: int


def plan_tuning(freq_hz: float, adc_rate_hz: float, samples: int) -> Tuning:
    """Plan a tone at the board's connectors, refusing one that an image would corrupt."""
    if not LOWEST_HZ <= freq_hz <= HIGHEST_HZ:
        raise InputError(
            f"the board covers 10 MHz to 6 GHz, not {format_frequency(freq_hz)}; "
            "behind a frequency converter, set lo under [board]"
        )
    guard_hz = _GUARD_BINS * adc_rate_hz / DECIMATION / samples
    nearest_hz = min(abs(offset) for offset in spur_offsets(freq_hz, adc_rate_hz))
    if nearest_hz < guard_hz:
        raise InputError(
            f"at {format_frequency(freq_hz)} an image of the tone lands "
            f"{nearest_hz / 1e6:.3g} MHz from it in the ADC, and would pass for coupling. Move the "
            f"frequency by {guard_hz / 1e6:.2g} MHz, or change adc_rate under [board] (it must "
            "differ from the DAC's 4915.2 MHz)"
        )
    return Tuning(
        dac_nco_hz=fold(freq_hz, DAC_RATE_HZ),
        # Mix mode in the third zone too: the normal mode has a null at the sample rate.
        dac_zone=1 if freq_hz < DAC_RATE_HZ / 2 else 2,
        adc_nco_hz=fold(-freq_hz, adc_rate_hz),
        adc_zone=1 + int(2 * freq_hz / adc_rate_hz) % 2,
    )


def band_points(centre_hz: float, bandwidth_hz: float) -> list[float]:
    """The tones that stand for a band when the bench file gives no sweep."""
    return [centre_hz + share * bandwidth_hz for share in (-0.5, -0.25, 0, 0.25, 0.5)]


def spur_offsets(freq_hz: float, adc_rate_hz: float) -> list[float]:
    """Where every other line that the DAC emits lies in baseband, with the tone at 0 Hz."""
    lines = [-freq_hz]
    lines += [sign * freq_hz + order * DAC_RATE_HZ for sign in (1, -1) for order in (-2, -1, 1, 2)]
    return [fold(line - freq_hz, adc_rate_hz) for line in lines if abs(line) < 2 * DAC_RATE_HZ]
