"""A distant radio that sends OFDM in the job's band, whatever the bench is doing."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from rfsoc_star.algorithms.ofdm import Frame
from rfsoc_star.array.geometry import Geometry, direction
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.drivers.rfsoc.wideband.multitone import loop_length
from rfsoc_star.drivers.rfsoc.wideband.registers import DATA_RATE_HZ
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.network import FULL_SCALE_DBM, Network
from rfsoc_star.units import from_db

_CLOCK_ERROR = Fraction(4, 10**6)
# Each ray's level in dB, delay in seconds and θ in degrees: the direct one, and one off a wall.
_RAYS = ((0.0, 0.0, 0.0), (-12.0, 60e-9, 35.0))
_FIRST_DELAY_S = 7.3e-6
_NODES = 9


class DistantRadio:
    """`power_dbm` is what one matched element, standing alone, would take from the direct ray.

    The radio has its own clock, so its carrier is offset and its frame slides past the board's.
    """

    def __init__(
        self,
        power_dbm: float,
        bandwidth_hz: float,
        geometry: Geometry,
        network: Network,
        clock: Clock,
    ) -> None:
        self._geometry, self._network, self._clock = geometry, network, clock
        frame = Frame(bandwidth_hz, DATA_RATE_HZ, loop_length())
        self._spectrum = from_db(power_dbm - FULL_SCALE_DBM) * np.fft.fft(frame.waveform())
        self.offsets_hz = np.fft.fftfreq(frame.length, 1 / DATA_RATE_HZ).astype(np.float64)
        self._nodes_hz = bandwidth_hz * np.linspace(-0.5, 0.5, _NODES)
        self.carrier = Fraction(network.design_hz) * (1 + _CLOCK_ERROR) - Fraction(network.lo_hz)
        self._paths: dict[tuple[str, bytes], ComplexArray] = {}

    def spectrum_at(self, adc: str) -> ComplexArray:
        """Of one frame from now on, at this ADC's connector."""
        key = adc, self._network.shares(adc).tobytes()
        if key not in self._paths:
            self._paths[key] = np.sum([self._ray(adc, *ray) for ray in _RAYS], axis=0)
        delay_s = _FIRST_DELAY_S - float(_CLOCK_ERROR) * self._clock.now_s
        return self._spectrum * self._paths[key] * self._delayed(delay_s)

    def _ray(self, adc: str, level_db: float, delay_s: float, theta_deg: float) -> ComplexArray:
        network, through = self._network, []
        for rf_hz in (network.design_hz + self._nodes_hz).tolist():
            arriving = self._geometry.response(rf_hz, direction(theta_deg, 0.0))
            # Dipoles radiate the currents (I − S)·w, and by reciprocity receive in the same way.
            waves = arriving - network.s_at(rf_hz) @ arriving
            paths = [network.from_port(port + 1, adc, rf_hz) for port in range(len(waves))]
            through.append(waves @ paths)
        path = np.interp(self.offsets_hz, self._nodes_hz, through)
        return from_db(level_db) * path * self._delayed(delay_s)

    def _delayed(self, delay_s: float) -> ComplexArray:
        return np.exp(-2j * np.pi * self.offsets_hz * delay_s)
