"""The board's connectors, and how it is set up."""

from __future__ import annotations

from dataclasses import dataclass

# The letters printed on the board run opposite to the overlay's channel numbers.
DAC_CHANNELS = {"DAC_A": 1, "DAC_B": 0}
ADC_CHANNELS = {"ADC_A": 3, "ADC_B": 2, "ADC_C": 1, "ADC_D": 0}
DAC_FULL_SCALE_DBM, ADC_FULL_SCALE_DBM = -1.0, 1.0


@dataclass(frozen=True)
class Overlay:
    """`spare_rates_hz` are other ADC rates that software can change to."""

    wideband: bool
    dac_rate_hz: float
    adc_rate_hz: float
    decimation: int
    spare_rates_hz: tuple[float, ...] = ()


# The wideband overlay's rates keep every image out of a wide band about 2.4 GHz, and have no
# common multiple below 17 GHz, near which an image would alias onto the tone itself.
_WIDEBAND = Overlay(True, 5898.24e6, 4423.68e6, 12)
OVERLAYS = {
    "base": Overlay(False, 4915.2e6, 3932.16e6, 2, (3932.16e6, 4423.68e6, 4096e6)),
    "wideband": _WIDEBAND,
    "star": _WIDEBAND,
}


@dataclass(frozen=True)
class BoardSettings:
    drive: float = 0.5
    samples: int = 8192
    adc_rate_hz: float = OVERLAYS["base"].adc_rate_hz
    lo_hz: float = 0.0
    overlay: str = "base"
    bitstream: str = "wideband.bit"
    sounding: bool = True

    @property
    def design(self) -> Overlay:
        return OVERLAYS[self.overlay]
