"""The RF network between a reader's connectors: chains, antennas, circulators and switches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from rfsoc_star.array.codes import StateError
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.paths import Paths
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.wiring import Wiring
from rfsoc_star.drivers.roles import DIVIDER, PROBE, REFERENCE, ReaderAbilities
from rfsoc_star.twin.cables import Cables, surveyed
from rfsoc_star.twin.clock import Clock
from rfsoc_star.twin.combiner import Combiner
from rfsoc_star.twin.elements import Elements
from rfsoc_star.twin.field_probe import FieldProbe
from rfsoc_star.twin.logic import Logic
from rfsoc_star.twin.settings import MATCHED_DB, TwinSettings
from rfsoc_star.twin.switching import Switching
from rfsoc_star.units import amplitude_db, from_db, port_index

# Waves are in units of the ADC's full scale.
FULL_SCALE_DBM, _DAC_FULL_SCALE_DBM = 1.0, -1.0
DAC_FULL_SCALE = from_db(_DAC_FULL_SCALE_DBM - FULL_SCALE_DBM)
_FILTER_SKIRT_HZ = 20e6
_BOUNCES, _MOST_KEPT = 6, 4096
_ONE_DB = 10**0.1 - 1


class Network:
    """The hidden truth. Only tests and the demo's score may look inside.

    The elements get the bench file's power when `reader` sends its own. Effects
    that a bench file may leave out draw from `extra`, so that they change no other draw.
    """

    def __init__(
        self,
        config: BenchConfig,
        wiring: Wiring,
        reader: ReaderAbilities,
        settings: TwinSettings,
        antennas: Coupling,
        logic: Logic,
        clock: Clock,
        rng: np.random.Generator,
        extra: np.random.Generator,
    ) -> None:
        source_dbm, sweeps = reader.power_dbm, reader.sweeps
        self._config, self._wiring, self._settings = config, wiring, settings
        self._antennas, self._logic, self._clock, self._rng = antennas, logic, clock, rng
        self.n_ports = count = antennas.n_ports
        self.design_hz = at_hz = config.spec.freq_hz or antennas.centre_hz
        self._transmit = Cables(count, config.spec.element_dbm - source_dbm, settings, at_hz, rng)
        loss_db = settings.receive_loss_db
        loss_db = config.safety.receive_loss_db if loss_db is None else loss_db
        self._receive = Cables(count, -loss_db, settings, at_hz, rng)
        self._probe_path = from_db(-loss_db)
        for cables in (self._transmit, self._receive):
            cables.gains[port_index(settings.dead)] = 0
        taps = [(adc, dac) for adc in wiring.receivers for dac in wiring.sources]
        self._taps = {tap: index for index, tap in enumerate(taps)}
        self._references = Cables(len(taps), -settings.reference_loss_db, settings, at_hz, rng)
        self._circulators = self._leaks(settings.circulator_isolation_db, count)
        self._off = self._leaks(settings.off_isolation_db, count)
        self.switching = Switching(config, wiring.switches.abilities, logic, count, self._leaks)
        if config.chain:
            self._chain = Elements(count, config.spec.quantizer, settings, rng, extra)
        self._drift, self._receive_drift = np.zeros((2, count), complex)
        self._drifted_to_s, self._extra = 0.0, extra
        self._source_dbm = source_dbm
        self.drive_of: Callable[[str], float] = lambda _: 1.0
        """A source's amplitude just now, over its usual one."""
        self.peak_received_dbm = np.full(count, -np.inf)
        self._survey_seed = int(rng.integers(2**63))
        self._mismatch = self._leaks(settings.source_match_db, count)
        self.lo_hz = config.board.lo_hz if config.board else 0.0
        self.divider: Paths | None = None
        self.divided: tuple[int, ...] = ()
        self.probe: FieldProbe | None = None
        self.combiner: Combiner | None = None
        self._borrowed: dict[int, bool] = {}
        self._elements = np.ones(count, complex)
        self._standards: dict[int, float] = {}
        # A reader that sweeps comes back to every frequency, and any other only to the last few.
        kept = max(8, min(600, 2**22 // count**2), sweeps * len(config.campaign.sweep_hz) + 1)
        self._passive = lru_cache(maxsize=kept)(self._passive_part)
        self._most_waves = max(_MOST_KEPT, 2 * kept)
        self._stacks: dict[bytes, ComplexArray] = {}
        self._waves: dict[tuple[Any, ...], Any] = {}
        self._waves_codes = logic.codes
        self._outages: list[tuple[int, float, float]] = []
        self._waves_failed: list[int] = []
        self.fail(settings.failing, settings.fail_after, settings.fail_for)

    def pass_nights(self, nights: np.random.Generator, today: np.random.Generator) -> None:
        """Move each path by what the nights so far have done. `today` draws its further drift."""
        settings, self._rng, self._extra = self._settings, today, today
        overnight = StateError(settings.overnight_db, settings.overnight_deg)
        moves = [overnight.draw(nights, (2, self.n_ports)) for _ in range(settings.day)]
        self._drift, self._receive_drift = np.sum(moves, axis=0)

    def fail(self, ports: Iterable[int], after_s: float = 0.0, for_s: float = math.inf) -> None:
        """Have these ports' transmitters send nothing, from `after_s` from now."""
        from_s = self._clock.now_s + after_s
        self._outages += [(port, from_s, from_s + for_s) for port in ports]

    def failed(self) -> list[int]:
        """The ports whose transmitters send nothing just now."""
        return [port for port, start, end in self._outages if start <= self._clock.now_s < end]

    def s_at(self, freq_hz: float) -> ComplexArray:
        """The antennas. Images fall outside the data, where its edge is held."""
        known_hz = self._antennas.freq_hz
        return self._antennas.at(float(np.clip(freq_hz, known_hz[0], known_hz[-1]))).s[0]

    def antennas_at(self, freq_hz: float) -> ComplexArray:
        """The same with any standards in place, and the echoes from what drives them."""
        return self._passive(freq_hz)[0]

    def antennas_over(self, freq_hz: FloatArray) -> ComplexArray:
        """The same for a whole sweep, as (from, frequency, to)."""
        if (key := freq_hz.tobytes()) not in self._stacks:
            self._stacks[key] = stack = np.empty(
                (self.n_ports, len(freq_hz), self.n_ports), complex
            )
            for index, each_hz in enumerate(freq_hz.tolist()):
                stack[:, index] = self._passive_part(each_hz)[0].T
        return self._stacks[key]

    def terminate(self, ports: tuple[int, ...], reflection: float | None) -> None:
        """Put a standard in place of these antennas, or with None put them back."""
        for index in port_index(ports):
            self._standards.pop(index, None)
            self._borrowed.pop(index, None)
            if reflection is not None:
                self._standards[index] = reflection
        self._passive.cache_clear()
        self._waves, self._stacks = {}, {}

    def borrow_receiver(self, port: int, for_probe: bool) -> None:
        """Put the probe, or else a load, on a port's receiver until `terminate` puts it back."""
        self._borrowed[port - 1], self._waves = for_probe, {}

    def at_probe(self, dac: str, rf_hz: float) -> complex:
        assert self.probe
        incident = self.port_waves(dac, rf_hz, returning=False)
        return self.probe.wave(incident, incident - self.antennas_at(rf_hz) @ incident, rf_hz)

    def set_elements(self, weights: Mapping[int, complex]) -> None:
        """What a plug-in's beamformer now does at each port. Those left out only leak."""
        self._logic.hot_switches += self._logic.rf_is_on()
        self._elements, self._waves = self._off.copy(), {}
        self._elements[port_index(weights)] = list(weights.values())

    def chains(self, freq_hz: float) -> ComplexArray:
        """From the source to each antenna port at code 0, as drift has left it."""
        return self._transmit.at(freq_hz) * np.exp(self._drift)

    def states(self, freq_hz: float | None = None, drive: float = 1.0) -> ComplexArray:
        """What each element's latched codes really do."""
        states = self._elements.copy()
        if chain := self._config.chain:
            index, codes = port_index(chain.ports), self._logic.codes
            detuning = (freq_hz or self.design_hz) / self.design_hz - 1
            states[index] = self._chain.states(
                index, codes["phase"], codes["atten"], detuning, drive
            )
            states[index] *= np.where(codes["enable"], 1, self._off[index])
        if failed := self.failed():
            states[port_index(failed)] = 0
        return states

    def incident(self, sent: ComplexArray, freq_hz: float) -> ComplexArray:
        """The waves on the antennas, once those coming back have bounced off the elements."""
        if not (chain := self._config.chain) or self._settings.output_match_db == MATCHED_DB:
            return sent
        index, match = port_index(chain.ports), np.zeros(self.n_ports, complex)
        match[index] = self._chain.output_match(index, self._logic.codes["atten"])
        antennas, waves = self.antennas_at(freq_hz), sent
        for _ in range(_BOUNCES):
            waves = sent + match * (antennas @ waves)
        return waves

    def shares(self, connector: str) -> ComplexArray:
        """As `Switching` gives them, through any receive cables that are swapped."""
        shares = self.switching.shares(connector)
        if (swapped := list(self._settings.swapped)) and connector in self._wiring.receivers:
            shares = shares.copy()
            shares[swapped] = shares[swapped[::-1]]
        return shares

    def port_waves(self, dac: str, rf_hz: float, returning: bool) -> ComplexArray:
        """From a source to each antenna port, or back out of each."""
        fed = np.zeros(self.n_ports, complex)
        fed[port_index(self._wiring.feeds.get(dac, ()))] = 1
        if dac in self._wiring.reach:
            shares = self.shares(dac)
            fed = shares[1:PROBE] + shares[DIVIDER] * self._divider_outputs(rf_hz)
        sent = (
            self.chains(rf_hz) * self.states(rf_hz, self.drive_of(dac)) * fed * self._filter(rf_hz)
        )
        incident = self.incident(sent, rf_hz)
        return (
            self.antennas_at(rf_hz) @ incident + self._circulators * sent if returning else incident
        )

    def from_port(self, port: int, adc: str, rf_hz: float) -> complex:
        """From an antenna's connector to a receiver."""
        return complex(self._gains(self.shares(adc), rf_hz)[port - 1])

    def receive_weights(self, rf_hz: float) -> ComplexArray:
        """From each antenna port to the receive beamformer's output."""
        assert self.combiner
        return self.combiner.weights(*self._behind_combiner(rf_hz)) * np.exp(self._receive_drift)

    def _behind_combiner(self, rf_hz: float) -> tuple[ComplexArray, ComplexArray, float]:
        antennas, receive, _ = self._passive(rf_hz)
        return receive, antennas, rf_hz / self.design_hz - 1

    def _gains(self, shares: ComplexArray, rf_hz: float) -> ComplexArray:
        """From each antenna's connector to the receiver that has these shares."""
        if self.combiner:
            return self.combiner.gains(shares[1:PROBE], *self._behind_combiner(rf_hz))
        return shares[1:PROBE] * self._passive(rf_hz)[1]

    def transfer(self, dac: str, adc: str, freq_hz: float) -> complex:
        """From one connector to another, at a frequency on the reader's side of any converter."""
        if (adc, dac) not in self._taps:
            return 0j
        rf_hz, reach = freq_hz + self.lo_hz, self._wiring.reach
        changed = self._advance_drift() or self._logic.codes is not self._waves_codes
        changed |= any(self._borrowed.values())  # the probe's reading turns with the array
        failed = self.failed()
        if (
            changed
            or failed != self._waves_failed
            or dac in reach
            or len(self._waves) > self._most_waves
        ):
            self._waves, self._waves_codes, self._waves_failed = {}, self._logic.codes, failed
        references = self._passive(rf_hz)[2]
        if (key := (dac, rf_hz, self.drive_of(dac))) not in self._waves:
            self._waves[key] = self._received(*key)
        shares, reference = self.shares(adc), references[self._taps[adc, dac]]
        if REFERENCE in reach.get(dac, ()):  # it is no tap: the source's cable must be taken to it
            reference *= self.shares(dac)[REFERENCE]
        through = self._gains(shares, rf_hz) @ self._waves[key]
        if shares[PROBE]:
            through += shares[PROBE] * self._probe_path * self._heard_by_probe(*key)
        return complex(through + shares[REFERENCE] * reference * self._filter(rf_hz))

    def bench_plane(self, freq_hz: float, adc_of: Mapping[int, str]) -> ComplexArray:
        """What a perfect campaign would store for a bench with one DAC and a reference path."""
        antennas, receive, references = self._passive(freq_hz)
        passive = antennas + np.diag(self._circulators)
        taps = [
            self._taps[adc_of[port + 1], self._wiring.sources[0]] for port in range(self.n_ports)
        ]
        return receive[:, None] * passive * self.chains(freq_hz) / references[taps, None]

    def survey(self, freq_hz: FloatArray) -> Paths:
        """The receive and reference paths, and the transmit paths that reciprocity cannot give."""
        wiring, dead = self._wiring, self._settings.dead
        receive, references, transmit = (
            cables.at(freq_hz).T for cables in (self._receive, self._references, self._transmit)
        )
        paths = {f"rx{index + 1}": path for index, path in enumerate(receive)}
        for adc in map(wiring.reference_of, wiring.receivers if wiring.has_reference else ()):
            paths[adc.upper()] = references[self._taps[adc, wiring.sources[0]]]
        heard = [p for p in wiring.surveyable_ports if p in wiring.receiver_of and p not in dead]
        unheard = [port for port in wiring.surveyable_ports if port not in wiring.receiver_of]
        paths |= {f"tx{port}": transmit[port - 1] for port in heard[:1] + unheard}
        return surveyed(paths, freq_hz, self._settings, self._survey_seed)

    def _heard_by_probe(self, dac: str, rf_hz: float, drive: float) -> complex:
        assert self.probe
        if (key := (dac, rf_hz, drive, self.probe.angles_deg())) not in self._waves:
            self._waves[key] = self.at_probe(dac, rf_hz)
        return self._waves[key]

    def _received(self, dac: str, rf_hz: float, drive: float) -> ComplexArray:
        """What comes back from each port, through a receiver that drifts and saturates."""
        waves = self.port_waves(dac, rf_hz, returning=True)
        for index, for_probe in self._borrowed.items():
            waves[index] = self.at_probe(dac, rf_hz) if for_probe else 0
        level_dbm = self._source_dbm + amplitude_db(drive * waves)
        np.maximum(self.peak_received_dbm, level_dbm, out=self.peak_received_dbm)
        squeeze = 1 + _ONE_DB * 10 ** ((level_dbm - self._settings.receiver_p1db) / 10)
        return waves * np.exp(self._receive_drift) / np.sqrt(squeeze)

    def _divider_outputs(self, rf_hz: float) -> ComplexArray:
        outputs, sweep_hz = np.zeros(self.n_ports, complex), self._config.campaign.sweep_hz
        at_hz = np.clip([rf_hz], sweep_hz[0], sweep_hz[-1])
        for port in self.divided:
            outputs[port - 1] = self.divider.at(f"tx{port}", at_hz)[0] if self.divider else 1
        return outputs

    def _filter(self, rf_hz: float) -> float:
        """An optional band-pass filter on the DACs."""
        sweep_hz = self._config.campaign.sweep_hz
        passed = sweep_hz[0] - _FILTER_SKIRT_HZ <= rf_hz <= sweep_hz[-1] + _FILTER_SKIRT_HZ
        return 1.0 if passed else from_db(-self._settings.image_filter_db)

    def _passive_part(self, freq_hz: float) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """The antennas, the receive paths and the reference paths."""
        s = self.s_at(freq_hz).copy()
        for index, reflection in self._standards.items():
            s[index], s[:, index] = 0, 0
            s[index, index] = reflection
        echoed = s @ np.linalg.inv(np.eye(len(s)) - self._mismatch[:, None] * s)
        return echoed, self._receive.at(freq_hz), self._references.at(freq_hz)

    def _leaks(self, isolation_db: float, count: int) -> ComplexArray:
        return from_db(-isolation_db) * np.exp(2j * np.pi * self._rng.random(count))

    def _advance_drift(self) -> bool:
        settings, minutes = self._settings, (self._clock.now_s - self._drifted_to_s) / 60
        sizes = settings.drift_db, settings.drift_deg, settings.rx_drift_db, settings.rx_drift_deg
        if not any(sizes) or minutes < 0.1 / 60:
            return False
        self._drift = (
            self._drift + StateError(*sizes[:2]).draw(self._rng, self.n_ports) * minutes**0.5
        )
        self._receive_drift += StateError(*sizes[2:]).draw(self._extra, self.n_ports) * minutes**0.5
        self._drifted_to_s = self._clock.now_s
        return True
