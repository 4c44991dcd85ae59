"""Follow the transmit channels' drift from scan reflections alone, and keep the beam as it was."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rfsoc_star.array.codes import NominalTable, nearest_states
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.loop.hardware import BenchHardware
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import port_index, require_number

# The drift that the estimate is prepared for between two looks, as a share of a weight.
_EXPECTED_CHANGE = 0.2
_CANDIDATES = 9


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftStep:
    """One look at the scan reflections.

    Attributes
    ----------
    channels : each transmit channel as now estimated, on the scale of the campaign's.
    drift_deg : their phases against the start.
    weights : the codes now on the bench, and the waves they are estimated to give.
    """

    time_s: float
    channels: ComplexArray
    drift_deg: FloatArray
    weights: Weights
    codes_changed: int


class OnlineCalibration:
    """Holds `weights` on the antenna ports with no test signal: the beam itself is the probe.

    With S and the receive paths known, the waves that come back are linear in the waves sent.
    A change while the codes stand still is drift. After a state not seen before, the array is
    read again at once, so that the state's own error is not taken for drift.
    """

    def __init__(self, bench: Bench, measured: Run, weights: Weights) -> None:
        self._freq_hz = bench.spec.freq_hz or measured.coupling.centre_hz
        self._wanted, self._bench = weights, bench
        point = measured.coupling.at(self._freq_hz).with_leakage()
        heard = np.flatnonzero(point.mask[0][:, port_index(weights.ports)].all(axis=1)) + 1
        if len(heard) < len(weights.ports):
            raise InputError(
                f"{len(weights.ports)} channels cannot be followed from {len(heard)} ports; "
                "measure every pair, with no tier, and leave dead ports out of the weights"
            )
        rx = tuple(heard.tolist())
        self._hardware = BenchHardware(bench, measured, rx, weights.ports)
        assert point.channels is not None
        self._s = point.between(rx, weights.ports)[0]
        self._start = self._channels = point.channels[0, port_index(weights.ports)]
        self._nominal = NominalTable(bench.spec.quantizer, np.ones(len(self._start), complex))
        self._seen: list[dict[int, complex]] = [{} for _ in self._start]
        self._started_s = bench.monotonic()

        self._states = nearest_states(self._nominal, weights.values / self._channels)
        self._hardware.apply(*self._nominal.quantizer.codes(self._states))
        first, second = (self._hardware.measure(self._freq_hz) for _ in range(2))
        noise = np.mean(np.abs(first - second) ** 2)
        # Regularised, since a well-matched mode of the array sends almost nothing back.
        normal = self._s.conj().T @ self._s
        ridge = np.diag(noise / np.abs(_EXPECTED_CHANGE * weights.values + 1e-6) ** 2)
        self._inverse = np.linalg.solve(normal + ridge, self._s.conj().T)
        self._learn_new_states((first + second) / 2)

    def step(self) -> DriftStep:
        """Read every port once, update the channels, and push new codes where they are closer."""
        self._channels = self._waves(self._hardware.measure(self._freq_hz)) / self._relative()
        states = self._closest_states()
        changed = int((states != self._states).sum())
        phase_codes, atten_codes = self._nominal.quantizer.codes(states)
        if changed:
            self._states = states
            self._hardware.apply(phase_codes, atten_codes)
            if any(state not in seen for seen, state in zip(self._seen, states, strict=True)):
                self._learn_new_states(self._hardware.measure(self._freq_hz))
        waves = self._channels * self._relative()
        return DriftStep(
            time_s=self._bench.monotonic() - self._started_s,
            channels=self._channels,
            drift_deg=np.angle(self._channels / self._start, deg=True),
            weights=Weights(
                self._wanted.ports, waves, phase_codes=phase_codes, atten_codes=atten_codes
            ),
            codes_changed=changed,
        )

    def follow(
        self, duration_s: float, interval_s: float, on_step: Callable[[DriftStep], None]
    ) -> None:
        """Step every `interval_s` until the time is up or Ctrl-C, which ends it normally."""
        require_number("the interval (s)", interval_s, 1e-3)
        until = self._bench.monotonic() + duration_s
        on_step(self.step())
        with suppress(KeyboardInterrupt):
            while self._bench.monotonic() + interval_s <= until:
                self._bench.sleep(interval_s)
                on_step(self.step())

    def _relative(self) -> ComplexArray:
        """What the present states give over their channels, as seen or else nominally."""
        present = zip(self._seen, self._states, self._nominal.values(self._states), strict=True)
        return np.array([seen.get(state, nominal) for seen, state, nominal in present])

    def _waves(self, reading: ComplexArray) -> ComplexArray:
        believed = self._channels * self._relative()
        return believed + self._inverse @ (reading - self._s @ believed)

    def _learn_new_states(self, reading: ComplexArray) -> None:
        relative = self._waves(reading) / self._channels
        for seen, state, value in zip(self._seen, self._states, relative, strict=True):
            seen.setdefault(int(state), value)

    def _closest_states(self) -> IntArray:
        """A state that has been on the bench counts as what it was seen to give."""
        states = np.empty_like(self._states)
        for element, target in enumerate(self._wanted.values / self._channels):
            seen, now = self._seen[element], int(self._states[element])
            # A neighbouring code shares most of its bits, and so its error, with the present one.
            error = seen[now] / self._nominal.quantizer.nominal(*self._nominal.quantizer.codes(now))
            near, values = self._nominal.near(element, np.array([target / error]), _CANDIDATES)
            options = dict(zip(near[0].tolist(), values[0] * error, strict=True))
            options |= {state: seen[state] for state in (*options, now) if state in seen}
            states[element] = min(options, key=lambda state: abs(options[state] - target))
        return states
