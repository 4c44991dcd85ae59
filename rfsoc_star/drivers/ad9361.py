"""A software-defined radio built on Analog Devices' AD9361 or AD9363, through pyadi-iio."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.pyadi import import_adi, require_uri
from rfsoc_star.drivers.roles import Drive, Reader, ReaderAbilities
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import from_db, require_number

_RECEIVERS = ("RX1", "RX2")
_RATE_HZ, _SAMPLES = 4_096_000, 4096
# Clear of the oscillator's leakage. A power-of-two share of the rate is exact in the DDS.
_OFFSET_HZ = _RATE_HZ // 8
_SCALE, _FULL_SCALE, _OFF_DB = 0.5, 2048, -89.75
_DDS_DBM = 1.0  # about what that scale sends with no attenuation
# About the input that gives half of full scale, at a receive gain of 0 dB.
_HALF_SCALE_DBM = -8.0


class Ad9361(Reader):
    """The arguments are the keys of ``[reader]``.

    Parameters
    ----------
    uri : of the radio, such as ``"ip:pluto.local"``.
    tx_gain_db, rx_gain_db : the chip's own settings, the same for both receivers.
    receivers : 2, or 1 for a radio such as an unmodified ADALM-Pluto. One receiver has nothing to
        take a phase against, so it reads only power.

    Attributes
    ----------
    adi : the pyadi-iio module. It is imported on opening, unless a stand-in has set it.
    """

    def __init__(
        self, *, uri: str, tx_gain_db: float = -10.0, rx_gain_db: float = 10, receivers: int = 2
    ) -> None:
        require_uri(uri)
        require_number("tx_gain_db", tx_gain_db, _OFF_DB, 0)
        require_number("rx_gain_db", rx_gain_db, 0, 62)
        if receivers not in (1, 2):
            raise InputError(f"receivers is 1 or 2, not {receivers!r}")
        self.uri, self._tx_gain_db, self._rx_gain_db = uri, tx_gain_db, round(rx_gain_db)
        power_dbm = _DDS_DBM + tx_gain_db
        self.abilities = ReaderAbilities(
            sources=("TX1",),
            receivers=_RECEIVERS[: int(receivers)],
            low_hz=70e6 + _OFFSET_HZ,
            high_hz=6e9,
            keeps_phase=False,
            power_only=receivers == 1,
            retune_s=0.1,
            reading_s=0.05,  # an estimate: most of it is the writes that turn the tone on and off
            power_dbm=power_dbm,
            max_input_dbm=2.5,
        )
        self._through = _FULL_SCALE / 2 * from_db(power_dbm + self._rx_gain_db - _HALF_SCALE_DBM)
        self.adi: Any = None
        self._radio: Any = None

    def open(self) -> None:
        if self.adi is None and self.uri.endswith(".example"):
            raise HardwareError("reader.uri is still the example's; put in your own")
        adi, channels = self.adi or import_adi("AD9361"), range(len(self.abilities.receivers))
        with self._blaming("opening"):
            self._radio = radio = (adi.ad9364, adi.ad9361)[channels[-1]](uri=self.uri)
            for channel in channels:
                setattr(radio, f"tx_hardwaregain_chan{channel}", _OFF_DB)
                setattr(radio, f"gain_control_mode_chan{channel}", "manual")
            radio.disable_dds()
            radio.sample_rate = radio.rx_rf_bandwidth = radio.tx_rf_bandwidth = _RATE_HZ
            radio.rx_enabled_channels, radio.rx_buffer_size = list(channels), _SAMPLES
        self.identity = f"AD936x at {self.uri}"

    def close(self) -> None:
        try:
            self.rf_off()
        finally:
            self._radio = None  # libiio hangs up when its context is dropped

    def tune(self, freq_hz: Sequence[float]) -> None:
        radio = self._opened()
        with self._blaming("tuning"):
            radio.rx_lo = radio.tx_lo = round(freq_hz[0]) - _OFFSET_HZ
            for channel in radio.rx_enabled_channels:  # each band has a gain table of its own
                setattr(radio, f"rx_hardwaregain_chan{channel}", self._rx_gain_db)

    def read(self, drive: Drive, receivers: Sequence[str]) -> ComplexArray:
        radio = self._opened()
        try:
            with self._blaming("reading"):
                if drive:
                    radio.dds_single_tone(_OFFSET_HZ, _SCALE, 0)
                    radio.tx_hardwaregain_chan0 = self._tx_gain_db
                radio.rx_destroy_buffer()  # or rx() would give samples that were queued earlier
                samples = np.atleast_2d(radio.rx())[[_RECEIVERS.index(each) for each in receivers]]
        finally:
            self.rf_off()
        if np.abs([samples.real, samples.imag]).max() >= _FULL_SCALE - 1:
            raise HardwareError("the radio's receiver clipped; lower reader.rx_gain_db")
        tone = np.exp(-2j * np.pi * _OFFSET_HZ / _RATE_HZ * np.arange(_SAMPLES))
        waves = samples @ tone[:, None] / (_SAMPLES * self._through)
        return np.abs(waves) ** 2 + 0j if self.abilities.power_only else waves

    def rf_off(self) -> None:
        """The oscillator leaks out even with no tone, so the output is attenuated too."""
        if self._radio is not None:
            with self._blaming("turning RF off"):
                self._radio.tx_hardwaregain_chan0 = _OFF_DB
                self._radio.disable_dds()

    def _opened(self) -> Any:
        if self._radio is None:
            raise HardwareError("the radio is not open")
        return self._radio

    @contextmanager
    def _blaming(self, doing: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyadi-iio raises the bare class
            raise HardwareError(
                f"the radio at {self.uri} failed at {doing}: {error}. Check reader.uri, and that "
                "it has as many receivers as reader.receivers says"
            ) from error
