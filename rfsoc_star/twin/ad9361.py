"""An AD936x radio, as pyadi-iio presents it.

As on the real one, its gain control is automatic until it is told otherwise, a manual gain is then
ignored, and a buffer that is kept gives old samples. Each capture starts at a new phase.
"""

from __future__ import annotations

from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from rfsoc_star.units import from_db

if TYPE_CHECKING:
    from rfsoc_star.drivers.ad9361 import Ad9361
    from rfsoc_star.twin.simulation import Simulation

_FULL_SCALE, _NOISE_COUNTS = 2048, 1.5
_TX_FULL_DBM, _RX_FULL_DBM = 7.0, -2.0  # at gains of 0 dB
_IMAGE, _DC_COUNTS = from_db(-50), 6 - 4j
_CROSSTALK = from_db(-70)
_GAIN_NOISE_DB = 0.02  # from one capture to the next, the same in both receivers


def stand_in(driver: Ad9361, simulation: Simulation) -> None:
    radio = partial(Radio, simulation)
    driver.adi = SimpleNamespace(ad9364=partial(radio, 1), ad9361=partial(radio, 2))


class Radio:
    def __init__(self, air: Simulation, channels: int, *, uri: str) -> None:
        self._air, self._channels = air, channels
        self._tone: tuple[float, float] | None = None
        self._queued: Any = None
        self.rx_enabled_channels, self.rx_buffer_size = list(range(channels)), 1024
        self.sample_rate, self.rx_lo, self.tx_lo = 30_720_000, 2_400_000_000, 2_450_000_000
        for channel in range(channels):
            vars(self)[f"gain_control_mode_chan{channel}"] = "slow_attack"
            vars(self)[f"rx_hardwaregain_chan{channel}"] = 71
            vars(self)[f"tx_hardwaregain_chan{channel}"] = -10

    def __setattr__(self, name: str, value: Any) -> None:
        if name.endswith("_chan1") and self._channels == 1:
            raise AttributeError("'NoneType' object has no attribute 'attrs'")
        if name.endswith("_lo") and not 70e6 <= value <= 6e9:
            raise OSError(22, "Invalid argument")
        is_gain = name.startswith("rx_hardwaregain")
        if not is_gain or vars(self)[f"gain_control_mode_chan{name[-1]}"] == "manual":
            vars(self)[name] = value

    def dds_single_tone(self, frequency: float, scale: float, channel: int = 0) -> None:
        self._tone, self._air.rf_is_on = (frequency, scale) if channel == 0 else None, True

    def disable_dds(self) -> None:
        self._tone, self._air.rf_is_on = None, False

    def rx_destroy_buffer(self) -> None:
        self._queued = None

    def rx(self) -> Any:
        fresh = self._capture()
        given, self._queued = fresh if self._queued is None else self._queued, fresh
        return list(given) if len(given) > 1 else given[0]

    def _capture(self) -> Any:
        rng, own, channels = self._air.rng, vars(self), self.rx_enabled_channels
        time_s = np.arange(self.rx_buffer_size) / self.sample_rate
        self._air.sleep(0.05)
        samples = np.zeros((len(channels), len(time_s)), complex)
        if self._tone:
            offset_hz, scale = self._tone
            rf_hz = self.tx_lo + offset_hz
            waves = np.array([self._air.transfer("TX1", f"RX{c + 1}", rf_hz)[0] for c in channels])
            level_db = _TX_FULL_DBM + own["tx_hardwaregain_chan0"] - _RX_FULL_DBM
            gains_db = np.array([own[f"rx_hardwaregain_chan{c}"] for c in channels], float)
            waves = (waves + _CROSSTALK * waves[::-1]) * scale * _FULL_SCALE
            waves *= from_db(level_db + gains_db + rng.normal(0, _GAIN_NOISE_DB))
            tone = np.exp(2j * np.pi * ((rf_hz - self.rx_lo) * time_s + rng.random()))
            samples = np.outer(waves, tone)
        noise = rng.normal(0, _NOISE_COUNTS, (*samples.shape, 2)).view(complex)[..., 0]
        parts = (samples + _IMAGE * samples.conj() + _DC_COUNTS + noise).view(float)
        return np.clip(parts.round(), -_FULL_SCALE, _FULL_SCALE - 1).view(complex)
