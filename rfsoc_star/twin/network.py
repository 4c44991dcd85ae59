"""The RF network between the board's connectors: chains, antennas, circulators and switches."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from rfsoc_star.array.codes import StateError
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.paths import Paths
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.drivers.wiring import REFERENCE, UNUSED, BenchConfig
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.logic import Logic
from rfsoc_star.twin.settings import TwinSettings
from rfsoc_star.units import from_db, port_index

_COMMON_DELAY_S = 4e-9
_PER_STATE_SHARE = 0.1
# Waves are in units of the ADC's full scale.
FULL_SCALE_DBM, _DAC_FULL_SCALE_DBM = 1.0, -1.0
DAC_FULL_SCALE = from_db(_DAC_FULL_SCALE_DBM - FULL_SCALE_DBM)
_FILTER_SKIRT_HZ = 20e6


class _Cables:
    """Paths with a flat gain error, and a phase error that comes from their length."""

    def __init__(
        self,
        count: int,
        gain_db: float,
        settings: TwinSettings,
        at_hz: float,
        rng: np.random.Generator,
    ) -> None:
        self.gains = from_db(gain_db + settings.channel_gain_db * rng.uniform(-1, 1, count))
        turns = settings.channel_phase_deg / 360 * rng.uniform(-1, 1, count)
        self._delays_s = _COMMON_DELAY_S + turns / at_hz

    def at(self, freq_hz: float) -> ComplexArray:
        return self.gains * np.exp(-2j * np.pi * freq_hz * self._delays_s)


class Network:
    """The hidden truth. Only tests and the demo's score may look inside."""

    def __init__(
        self,
        config: BenchConfig,
        settings: TwinSettings,
        antennas: Coupling,
        logic: Logic,
        clock: Clock,
        rng: np.random.Generator,
    ) -> None:
        self._config, self._settings, self._antennas = config, settings, antennas
        self._logic, self._clock, self._rng = logic, clock, rng
        count, at_hz = antennas.n_ports, config.spec.freq_hz or antennas.centre_hz
        drive_dbm = _DAC_FULL_SCALE_DBM + 20 * np.log10(config.board.drive)
        self._transmit = _Cables(count, config.spec.element_dbm - drive_dbm, settings, at_hz, rng)
        loss_db = (
            config.safety.receive_loss_db
            if settings.receive_loss_db is None
            else settings.receive_loss_db
        )
        self._receive = _Cables(count, -loss_db, settings, at_hz, rng)
        for cables in (self._transmit, self._receive):
            cables.gains[port_index(settings.dead)] = 0
        taps = [(adc, dac) for adc in config.receivers for dac in config.feeds]
        self._taps = {tap: index for index, tap in enumerate(taps)}
        self._references = _Cables(len(taps), -settings.reference_loss_db, settings, at_hz, rng)
        self._circulators = self._leaks(settings.circulator_isolation_db, count)
        self._off = self._leaks(settings.off_isolation_db, count)
        self._switch_leaks = {
            name: self._leaks(switch.isolation_db, len(switch.inputs))
            for name, switch in config.switches.items()
        }
        if config.chain:
            quantizer = config.spec.quantizer
            self._phase_errors = self._state_errors(count, quantizer.phase_bits)
            self._atten_errors = self._state_errors(count, quantizer.atten_bits)
        self._drift, self._drifted_to_s = np.zeros(count, complex), 0.0
        self._survey_seed = rng.integers(2**63)
        self._mismatch = self._leaks(settings.source_match_db, count)
        self.lo_hz = config.board.lo_hz
        self.divider: Paths | None = None
        self._standards: dict[int, float] = {}
        self._passive = lru_cache(maxsize=max(8, min(600, 2**22 // count**2)))(self._passive_part)
        self._waves: dict[tuple[str, float], ComplexArray] = {}
        self._waves_codes = logic.codes
        self._selections: dict[tuple[str, int, int], ComplexArray] = {}

    def s_at(self, freq_hz: float) -> ComplexArray:
        """The antennas. Images fall outside the data, where its edge is held."""
        known_hz = self._antennas.freq_hz
        return self._antennas.at(float(np.clip(freq_hz, known_hz[0], known_hz[-1]))).s[0]

    def terminate(self, ports: tuple[int, ...], reflection: float | None) -> None:
        """Put a standard in place of these antennas, or with None put them back."""
        for index in port_index(ports):
            self._standards.pop(index, None)
            if reflection is not None:
                self._standards[index] = reflection
        self._passive.cache_clear()
        self._waves = {}

    def chains(self, freq_hz: float) -> ComplexArray:
        """From the DAC to each antenna port at code 0, as drift has left it."""
        return self._transmit.at(freq_hz) * np.exp(self._drift)

    def states(self, freq_hz: float | None = None) -> ComplexArray:
        """What each element's latched codes really do."""
        chain, states = self._config.chain, np.ones(self._antennas.n_ports, complex)
        if chain and "fed" not in self._logic.codes:
            index, codes = port_index(chain.ports), self._logic.codes
            phase = codes["phase"] % self._phase_errors.shape[1]
            atten = codes["atten"] % self._atten_errors.shape[1]
            errors = self._phase_errors[index, phase] + self._atten_errors[index, atten]
            states[index] = self._config.spec.quantizer.nominal(phase, atten) * np.exp(errors)
            states[index] *= np.where(codes["enable"], 1, self._off[index])
        elif "fed" in self._logic.codes:
            fed = self._logic.codes["fed"]
            states[:] = 0
            states[fed - 1] = 1
            if len(fed) > 1 and self.divider:
                at_hz = np.array([freq_hz or self._config.sweep_hz[0]]).clip(
                    self._config.sweep_hz[0], self._config.sweep_hz[-1]
                )
                states[fed - 1] = [self.divider.at(f"tx{port}", at_hz)[0] for port in fed]
        return states

    def port_waves(self, dac: str, rf_hz: float, returning: bool) -> ComplexArray:
        """From a DAC to each antenna port, or back out of each."""
        incident = np.zeros(self._antennas.n_ports, complex)
        fed = port_index(self._config.feeds.get(dac, ()))
        incident[fed] = (self.chains(rf_hz) * self.states(rf_hz))[fed] * self._filter(rf_hz)
        return self._passive(rf_hz)[0] @ incident if returning else incident

    def from_port(self, port: int, adc: str, rf_hz: float) -> complex:
        """From an antenna's connector to an ADC."""
        return complex(self._selected(adc)[port - 1] * self._passive(rf_hz)[1][port - 1])

    def transfer(self, dac: str, adc: str, freq_hz: float) -> complex:
        """From one connector to another, at a frequency on the board's side of any converter."""
        if dac not in self._config.feeds or adc not in self._config.receivers:
            return 0j
        rf_hz = freq_hz + self._config.board.lo_hz
        if self._advance_drift() or self._logic.codes is not self._waves_codes:
            self._waves, self._waves_codes = {}, self._logic.codes
        _, receive, references = self._passive(rf_hz)
        if (dac, rf_hz) not in self._waves:
            self._waves[dac, rf_hz] = receive * self.port_waves(dac, rf_hz, returning=True)
        selection, reference = self._selected(adc), references[self._taps[adc, dac]]
        return complex(
            selection[:-1] @ self._waves[dac, rf_hz]
            + selection[-1] * reference * self._filter(rf_hz)
        )

    def _filter(self, rf_hz: float) -> float:
        """An optional band-pass filter on the DACs."""
        sweep_hz = self._config.sweep_hz
        passed = sweep_hz[0] - _FILTER_SKIRT_HZ <= rf_hz <= sweep_hz[-1] + _FILTER_SKIRT_HZ
        return 1.0 if passed else from_db(-self._settings.image_filter_db)

    def _selected(self, adc: str) -> ComplexArray:
        logic = self._logic
        key = adc, logic.levels & logic.switch_lines, len(logic.stuck)
        if logic.switches_settled and key in self._selections:
            return self._selections[key]
        selection = self._selection(self._config.receivers[adc])
        if swapped := self._settings.swapped:
            selection[port_index(swapped)] = selection[port_index(swapped[::-1])]
        if logic.switches_settled:
            self._selections[key] = selection
        return selection

    def _selection(self, source: int | str) -> ComplexArray:
        """How much of each port, and last of the reference, comes out of `source`."""
        shares = np.zeros(self._antennas.n_ports + 1, complex)
        if isinstance(source, int) or source == REFERENCE:
            shares[source - 1 if isinstance(source, int) else -1] = 1
        elif source != UNUSED:
            switch, leaks = self._config.switches[source], self._switch_leaks[source]
            selected = self._logic.position(switch)
            for index, feeder in enumerate(switch.inputs):
                shares += self._selection(feeder) * (1 if index == selected else leaks[index])
        return shares

    def bench_plane(self, freq_hz: float, adc_of: dict[int, str]) -> ComplexArray:
        """What a perfect campaign would store for a bench with one DAC."""
        passive, receive, references = self._passive(freq_hz)
        dac = next(iter(self._config.feeds))
        taps = [self._taps[adc_of[port], dac] for port in range(1, len(passive) + 1)]
        return receive[:, None] * passive * self.chains(freq_hz) / references[taps, None]

    def survey(self, freq_hz: FloatArray) -> Paths:
        """The paths file that a user would make with a VNA, errors and all."""
        dac, fed = next(iter(self._config.feeds.items()))
        receive = np.array([self._receive.at(f) for f in freq_hz]).T
        references = np.array([self._references.at(f) for f in freq_hz]).T
        transmit = np.array([self._transmit.at(f) for f in freq_hz]).T
        paths = {f"rx{index + 1}": path for index, path in enumerate(receive)}
        paths |= {adc: references[self._taps[adc, dac]] for adc in self._config.receivers}
        surveyed = [port for port in fed if port not in self._settings.dead][:1]
        paths |= {f"tx{port}": transmit[port - 1] for port in surveyed}
        vna = StateError(self._settings.vna_gain_db, self._settings.vna_phase_deg)
        errors = np.exp(vna.draw(np.random.default_rng(self._survey_seed), len(paths)))
        floor = 1e-6  # a dead path reads as the VNA's noise
        return Paths(
            {n: (freq_hz, p * e + floor) for (n, p), e in zip(paths.items(), errors, strict=True)}
        )

    def _passive_part(self, freq_hz: float) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """The antennas behind their circulators, the receive paths and the reference paths."""
        s = self.s_at(freq_hz).copy()
        for index, reflection in self._standards.items():
            s[index], s[:, index] = 0, 0
            s[index, index] = reflection
        echoed = s @ np.linalg.inv(np.eye(len(s)) - self._mismatch[:, None] * s)
        coupled = echoed + np.diag(self._circulators)
        return coupled, self._receive.at(freq_hz), self._references.at(freq_hz)

    def _leaks(self, isolation_db: float, count: int) -> ComplexArray:
        return from_db(-isolation_db) * np.exp(2j * np.pi * self._rng.random(count))

    def _state_errors(self, count: int, bits: int) -> ComplexArray:
        """ln(real / nominal) of each code of one kind of part, against its code 0."""
        error = StateError(self._settings.state_gain_db, self._settings.state_phase_deg)
        is_set = np.arange(2**bits) >> np.arange(bits)[:, None] & 1
        # Half the bits are set on average, so this gives the stated rms over all codes.
        per_bit = error.draw(self._rng, (count, bits)) * np.sqrt(2 / max(bits, 1))
        per_state = error.draw(self._rng, (count, 2**bits)) * _PER_STATE_SHARE
        per_state[:, 0] = 0
        return np.sqrt(1 - _PER_STATE_SHARE**2) * per_bit @ is_set + per_state

    def _advance_drift(self) -> bool:
        settings, minutes = self._settings, (self._clock.now_s - self._drifted_to_s) / 60
        if not (settings.drift_db or settings.drift_deg) or minutes < 0.1 / 60:
            return False
        walk = StateError(settings.drift_db, settings.drift_deg).draw(self._rng, len(self._drift))
        self._drift, self._drifted_to_s = self._drift + walk * np.sqrt(minutes), self._clock.now_s
        return True
