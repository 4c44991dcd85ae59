"""Follow the channels' drift from the waves that return, and keep the beam as it was."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress

import numpy as np

from rfsoc_star.algorithms.calibration.drift import separate_drift
from rfsoc_star.array.codes import NominalTable, nearest_states
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.loop.hardware import BenchHardware
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import port_index, require_number

# The error that a state not seen before is prepared for, as a share of its weight.
_EXPECTED_ERROR = 0.2
# The channels are measured again once a port's reflection has moved as this drift would move it.
_NOTICED_RAD = np.radians(1.0)
_GROUPS = 4
_CANDIDATES = 9


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftStep:
    """One reading of the scan reflections.

    Attributes
    ----------
    time_s
        Since the start, in seconds.
    channels
        (transmit ports,), each channel as now estimated, on the scale of the campaign's.
    drift_deg
        (transmit ports,), their phases against the start, in degrees.
    codes_changed
        How many elements got new codes in this step.
    receive_drift_deg
        The same for the receive path of each port that was read. Drift that all transmit channels
        share cannot be told from the receivers', and is counted here.
    weights
        The codes now on the bench, and the waves they are estimated to give.
    """

    time_s: float
    channels: ComplexArray
    drift_deg: FloatArray
    weights: Weights
    codes_changed: int
    receive_drift_deg: FloatArray | None = None


class OnlineCalibration:
    """Holds a beam while the channels drift, from the waves that come back to the receivers.

    While the beam's scan reflections stand still, so does the beam. When they move, one beam
    cannot say whether a transmit channel or a receive path drifted. So the elements are read in
    four groups at code 0, which separates the two, and only transmit drift changes the codes. After
    a state not seen before, the beam is read again, to learn that state's own error.

    Parameters
    ----------
    bench
        An open bench on which the transmit ports can also be read.
    measured
        A campaign of every pair on this bench. Drift is counted from it.
    weights
        The waves to hold on the antenna ports.
    """

    def __init__(self, bench: Bench, measured: Run, weights: Weights) -> None:
        self._freq_hz = bench.spec.freq_hz or measured.coupling.centre_hz
        self._wanted, self._bench = weights, bench
        point = measured.coupling.at(self._freq_hz).with_leakage()
        heard = np.flatnonzero(point.mask[0][:, port_index(weights.ports)].all(axis=1)) + 1
        if len(heard) < len(weights.ports):
            raise InputError(
                f"{len(weights.ports)} channels cannot be followed from {len(heard)} ports; "
                "as many ports must hear every transmitter. That takes circulators, as in the "
                "recipe hybrid, a campaign with no tier, and weights without dead ports"
            )
        rx = tuple(heard.tolist())
        self._hardware = BenchHardware(bench, measured, rx, weights.ports)
        assert point.channels is not None
        self._s = point.between(rx, weights.ports)[0]
        self._start = self._channels = point.channels[0, port_index(weights.ports)]
        self._nominal = NominalTable(bench.spec.quantizer, np.ones(len(self._start), complex))
        self._seen: list[dict[int, complex]] = [{} for _ in self._start]
        self._started_s = bench.monotonic()

        count = len(weights.ports)
        self._members = np.arange(count) % _GROUPS == np.arange(min(_GROUPS, count))[:, None]
        self._groups = [
            BenchHardware(bench, measured, rx, tuple(compress(weights.ports, members)))
            for members in self._members
        ]
        self._receive = np.ones(len(rx), complex)
        self._measure_channels()

        self._states = nearest_states(self._nominal, weights.values / self._channels)
        self._push()
        first, second = self._read(), self._read()
        noise = np.mean(np.abs(first - second) ** 2)
        self._noticed = np.maximum(
            _NOTICED_RAD * np.linalg.norm(self._s * weights.values, axis=1), 3 * np.sqrt(noise)
        )
        # Regularised, since a well-matched mode of the array sends almost nothing back.
        normal = self._s.conj().T @ self._s
        ridge = np.diag(noise / np.abs(_EXPECTED_ERROR * weights.values + 1e-6) ** 2)
        self._inverse = np.linalg.solve(normal + ridge, self._s.conj().T)
        self._settle((first + second) / 2)

    def step(self) -> DriftStep:
        """Read every port once, update the channels if that has changed, and push closer codes."""
        before = self._states
        if drifted := (np.abs(self._read() - self._settled) > self._noticed).any():
            try:
                self._measure_channels()
            except KeyboardInterrupt:
                self._push()
                raise
        self._states = self._closest_states()
        if drifted or (self._states != before).any():
            self._push()
            self._settle(self._read())
        changed = int((self._states != before).sum())
        phase_codes, atten_codes = self._nominal.quantizer.codes(self._states)
        waves = self._channels * self._relative()
        return DriftStep(
            time_s=self._bench.monotonic() - self._started_s,
            channels=self._channels,
            drift_deg=np.angle(self._channels / self._start, deg=True),
            weights=Weights(
                self._wanted.ports, waves, phase_codes=phase_codes, atten_codes=atten_codes
            ),
            codes_changed=changed,
            receive_drift_deg=np.angle(self._receive, deg=True),
        )

    def follow(
        self, duration_s: float, interval_s: float, on_step: Callable[[DriftStep], None]
    ) -> None:
        """Call `step` repeatedly until the time is up or Ctrl-C, which ends it normally.

        Parameters
        ----------
        duration_s, interval_s
            The whole time, and the pause between steps, in seconds.
        on_step
            Called with each `DriftStep`.
        """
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

    def _read(self) -> ComplexArray:
        return self._hardware.measure(self._freq_hz)

    def _push(self) -> None:
        self._hardware.apply(*self._nominal.quantizer.codes(self._states))

    def _measure_channels(self) -> None:
        """Code 0 defines a channel, so these readings hold no state's error."""
        readings = []
        for group, members in zip(self._groups, self._members, strict=True):
            code_zero = np.zeros(members.sum(), int)
            group.apply(code_zero, code_zero)
            readings.append(group.measure(self._freq_hz))
        drift, self._receive = separate_drift(
            self._s * self._start,
            self._members,
            np.array(readings),
            self._channels / self._start,
            self._receive,
        )
        self._channels = self._start * drift

    def _settle(self, reading: ComplexArray) -> None:
        """Keep the beam's reading to compare with, and learn the states not seen before."""
        self._settled, believed = reading, self._channels * self._relative()
        waves = believed + self._inverse @ (reading / self._receive - self._s @ believed)
        relative = waves / self._channels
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
