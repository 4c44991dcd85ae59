"""Where the twin's instruments touch its physics."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rfsoc_star.array.codes import StateError
from rfsoc_star.twin.network import DAC_FULL_SCALE, FULL_SCALE_DBM
from rfsoc_star.twin.rfsoc.converters import Converters, emitted_lines
from rfsoc_star.units import from_db, parse_ports

if TYPE_CHECKING:
    from rfsoc_star.twin.bench import Twin


class Probes:
    """An instrument sees a port only while the operator has `attached` it there, unless it is
    `fitted` for good. Port 0 is the probe antenna."""

    def __init__(self, twin: Twin, converters: Converters, rng: np.random.Generator) -> None:
        self.network, self.clock, self.transfer = twin.network, twin.clock, twin.transfer
        self._logic, self._overlay = twin.logic, twin.overlay
        self._converters, self._rng = converters, rng
        self.attached: dict[str, int] = {}
        meter = twin.config.probe_antenna and twin.config.probe_antenna.meter
        first = min(parse_ports(twin.config.spec.tx or (1,)))
        self.fitted = {name: 0 if name == meter else first for name in twin.config.sensors}
        switches = twin.config.switches.values()
        self._switches = {(s.driver, s.channel): s for s in switches if s.driver}
        used_hz = [*twin.config.campaign.sweep_hz, twin.config.spec.freq_hz]
        self.band_hz = min(filter(None, used_hz)), max(filter(None, used_hz))
        self.vna_error = StateError(twin.settings.vna_gain_db, twin.settings.vna_phase_deg)

    def residual_tracking(self) -> complex:
        """What a calibration leaves in one S-parameter. A survey's error is larger, as it also
        takes cables off and on."""
        return complex(np.exp(0.4 * self.vna_error.draw(self._rng, 1)[0]))

    def noise(self, rms: float, count: int) -> np.ndarray:
        return rms / np.sqrt(2) * self._rng.normal(size=2 * count).view(complex)

    def tones(self, instrument: str, returning: bool) -> Iterator[tuple[float, float]]:
        """(hertz, milliwatts) of each line going to the instrument's antenna, or coming from it."""
        if instrument not in (ports := self.attached | self.fitted):
            return
        returning &= instrument not in self.fitted
        index, amplitudes = ports[instrument] - 1, dict[float, complex]()
        for dac, block, weight in self._overlay.active_dacs():
            for line_hz, response in emitted_lines(
                block.nco_hz, block.tile.rate_hz, block.NyquistZone
            ):
                rf_hz = abs(float(line_hz)) + self.network.lo_hz
                if index < 0:
                    wave = self.network.at_probe(dac, rf_hz)
                else:
                    wave = self.network.port_waves(dac, rf_hz, returning)[index]
                drive = DAC_FULL_SCALE * weight * block.turn * response
                amplitudes[rf_hz] = amplitudes.get(rf_hz, 0) + wave * (
                    drive if line_hz > 0 else drive.conjugate()
                )
        for rf_hz, amplitude in amplitudes.items():
            yield rf_hz, abs(amplitude * from_db(FULL_SCALE_DBM)) ** 2

    def temperature_c(self) -> float:
        hours = self.clock.now_s / 3600
        return float(22 + 9 * (1 - np.exp(-3 * hours)) + 1.5 * np.sin(2 * np.pi * hours / 24))

    def inject(self, instrument: str, tone: tuple[float, float] | None) -> None:
        """A generator's (hertz, dBm), or None while it is off."""
        self._converters.outside = None
        if tone and instrument in self.attached:
            self._converters.outside = (
                self.attached[instrument],
                tone[0],
                from_db(tone[1] - FULL_SCALE_DBM),
            )

    def throw(self, instrument: str, channel: str, index: int) -> bool:
        """Whether the bench has such a switch, with such a position."""
        switch = self._switches.get((instrument, channel))
        if switch is None or index >= len(switch.states):
            return False
        self._logic.throw(switch, index)
        self.clock.sleep(switch.settle_s)  # a box answers once its relay has moved
        return True

    def thrown(self, instrument: str, channel: str) -> int:
        switch = self._switches.get((instrument, channel))
        return -1 if switch is None else self._logic.indicated(switch)
