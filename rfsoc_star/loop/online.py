"""Follow the channels' drift from the waves that return, and keep the beam as it was."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from rfsoc_star.algorithms.calibration.drift import separate_drift
from rfsoc_star.algorithms.feedback.model import DEAD_GAIN
from rfsoc_star.algorithms.feedback.objective import Readout, Trial
from rfsoc_star.algorithms.star.link import loudest
from rfsoc_star.array.codes import nearest_states
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.loop.engine import Engine
from rfsoc_star.loop.far_pairs import FarPairs
from rfsoc_star.loop.hardware import BenchHardware
from rfsoc_star.loop.sending import make_ready
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.beams import WeightsLike, choose_beam
from rfsoc_star.store.runs.file import RunLike
from rfsoc_star.store.runs.kinds.online import DriftLog, DriftStep
from rfsoc_star.units import format_ports, parse_ports, port_index, require_number

# The error that a state not seen before is prepared for, as a share of its weight.
_EXPECTED_ERROR = 0.2
# The channels are measured again once a port's reflection has moved as this drift would move it.
_NOTICED_RAD = np.radians(1.0)
_COARSE_RAD = np.radians(3.0)  # as much as real parts are out by
_FORGETTING = 0.98  # a step, of the largest move between two readings
_REPEATABILITY = 0.003  # of a channel, from one campaign to the next
_DEAD = 0.1  # of what a channel sent at the start
_STALE = 0.15  # of a channel; about a tenth of such a drift is then misplaced
_GROUPS = 4
_CANDIDATES = 9


class OnlineCalibration:
    """Holds a beam while the channels drift, from the waves that come back to the receivers.

    While the beam's scan reflections stand still, so does the beam. When they move, one beam
    cannot say whether a transmit channel or a receive path drifted. So the elements are read in
    four groups at code 0, which separates the two, and only transmit drift changes the codes. After
    a state not seen before, the beam is read again, to learn that state's own error.

    The drive is lowered as far as the weights say, and further for any reading that would
    saturate one of the job's receivers. Faults are met as in `ClosedLoop`.

    Parameters
    ----------
    bench
        An open bench on which the transmit ports can also be read.
    measured
        A campaign on this bench, or its file. Drift is counted from it. Near neighbours are enough:
        what the other pairs add to each reading is then measured as one sum.
    weights
        The waves to hold on the antenna ports: `Weights`, or anything else that `apply_weights`
        takes.
    result, theta_deg, phi_deg, user
        Choose another result, or one beam of a codebook, as in `read_weights`.
    start
        An earlier log of the same ports, which the steps are added to.
    """

    def __init__(
        self,
        bench: Bench,
        measured: RunLike,
        weights: WeightsLike,
        *,
        result: str | None = None,
        theta_deg: float | None = None,
        phi_deg: float | None = None,
        user: int | None = None,
        start: DriftLog | None = None,
    ) -> None:
        if bench.wiring.power_only:
            raise InputError("channels cannot be followed from powers alone; use `run --track`")
        chosen = choose_beam(weights, result, theta_deg, phi_deg, user)
        self._ready = ready = make_ready(bench, chosen, measured)
        measured, weights = ready.measured, chosen.beam.tx
        self._freq_hz = ready.spec.freq_hz or measured.coupling.centre_hz
        self._wanted, self._bench = weights, bench
        self._warned = False
        self._beam: Trial
        self._last: ComplexArray
        self._moved = 0.0  # how far the receivers' level may move before the next reading
        point = measured.coupling.at(self._freq_hz).with_leakage()
        known = point.mask[0][:, port_index(weights.ports)]
        heard = np.flatnonzero(known.any(axis=1) & known.any(axis=0).all()) + 1
        if len(heard) < len(weights.ports):
            raise InputError(
                f"{len(weights.ports)} channels cannot be followed from {len(heard)} ports; "
                "as many ports must hear the transmitters. That takes circulators, as in the "
                "recipe hybrid, and weights without dead ports"
            )
        rx = tuple(heard.tolist())
        self._hardware = BenchHardware(bench, measured, rx, weights.ports)
        assert point.channels is not None
        self._far = FarPairs(point, rx, weights.ports)
        self._s = self._far.coupling.between(rx, weights.ports)[0]
        self._start = self._channels = point.channels[0, port_index(weights.ports)]
        self._nominal = bench.table(weights.ports)
        self._seen: list[dict[int, complex]] = [{} for _ in self._start]
        self._receivers = np.isin(rx, parse_ports(ready.spec.rx))
        readout = Readout(rx, np.array([self._freq_hz]), exposure=self._receivers)
        saturation = SaturationCheck(ready.spec, bench.can_back_off, weights.backoff_db)
        self._engine: Engine[DriftStep] = Engine(
            self._hardware, bench.spec.quantizer, readout, saturation, clock=bench.monotonic
        )
        self._engine.witnesses, self._earlier_s = self._groups, 0.0
        if start:
            if start.steps[-1].weights.ports != weights.ports:
                raise InputError("that log followed other ports than these weights have")
            self._engine.steps, self._engine.log = list(start.steps), list(start.log)
            self._earlier_s = start.steps[-1].time_s

        count = len(weights.ports)
        self._members = np.arange(count) % _GROUPS == np.arange(min(_GROUPS, count))[:, None]
        self._receive, self._live = np.ones(len(rx), complex), np.ones(count, bool)
        # What the far pairs add to each group's reading and to the beam's, and at which channels.
        self._far_in_groups = np.zeros((len(self._members), len(rx)), complex)
        self._far_in_beam: Any = None if self._far else 0
        self._anchored_at = 0 * self._start
        self._measure_channels()

        self._states = nearest_states(self._nominal, weights.values / self._channels)
        if not ready.translated:  # rounding their values would undo a search, or a closed loop
            self._states = bench.spec.quantizer.states(weights.phase_codes, weights.atten_codes)
            self._trust(weights.values / self._start)
        first, second = self._push(), self._read(np.inf)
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
        engine, last = self._engine, self._last
        reading, read_at_db = self._read(np.linalg.norm(self._noticed) ** 2), engine.backoff_db
        self._moved = max(engine.readout.level(reading - last), _FORGETTING * self._moved)
        self._beam = engine.follow_level(self._beam, reading, self._moved, self._loudest_possible)
        if drifted := (np.abs(reading - self._settled) > self._noticed).any():
            try:
                self._measure_channels()
            except KeyboardInterrupt:
                engine.apply(self._beam)
                raise
        self._states = self._closest_states()
        if drifted or (self._states != before).any():
            self._settle(self._push())
        changed = int((self._states != before).sum())
        phase_codes, atten_codes = self._nominal.quantizer.codes(self._states)
        waves = self._channels * self._relative()
        codes: dict[str, Any] = {"phase_codes": phase_codes, "atten_codes": atten_codes}
        step = DriftStep(
            time_s=self._earlier_s + engine.time_s,
            channels=self._channels,
            drift_deg=np.angle(self._channels / self._start, deg=True),
            weights=Weights(self._wanted.ports, waves, backoff_db=engine.backoff_db, **codes),
            codes_changed=changed,
            receive_drift_deg=np.angle(self._receive, deg=True),
            peak_dbm=engine.saturation.dbm(engine.readout.level(reading), read_at_db),
        )
        return engine.record(step)

    def result(self) -> DriftLog:
        """Every step so far. To store it, write ``run.with_results(online=log)``."""
        if not self._engine.steps:
            raise InputError("nothing has been followed yet; call step() or follow() first")
        return DriftLog(
            origin=self._bench.origin,
            source=self._ready.source,
            spec=self._ready.spec,
            steps=tuple(self._engine.steps),
            log=tuple(self._engine.log),
            dead_ports=tuple(np.array(self._wanted.ports)[~self._live].tolist()),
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

    def _trust(self, relative: ComplexArray) -> None:
        """Values that are not the nominal ones were measured, and better than reflections can."""
        if np.std(relative / self._nominal.values(self._states)) > _REPEATABILITY:
            for seen, state, value in zip(self._seen, self._states, relative, strict=True):
                seen[int(state)] = value

    def _relative(self) -> ComplexArray:
        """What the present states give over their channels, as seen or else nominally."""
        present = zip(self._seen, self._states, self._nominal.values(self._states), strict=True)
        return np.array([seen.get(state, nominal) for seen, state, nominal in present])

    def _read(self, doubt: float) -> ComplexArray:
        self._last = self._engine.take(self._beam._replace(expected=self._last, doubt=doubt))[0]
        return self._last

    def _push(self) -> ComplexArray:
        """Set the beam, and read it at the highest drive that it allows."""
        trial = Trial(self._states, self._bound(self._channels * self._relative()))
        self._beam, (self._last,) = self._engine.settle_drive(
            trial, self._moved, self._loudest_possible
        )
        return self._last

    def _bound(self, waves: ComplexArray) -> float:
        """A level that is safe for the likely errors of `waves`."""
        if not self._receivers.any():
            return 0.0
        predicted, bound = loudest(self._s[self._receivers], waves, self._ready.spec.state_error)
        self._engine.saturation.expect("following the drift", predicted)
        return min(bound + self._far.allowance(waves), self._loudest_possible)

    @property
    def _loudest_possible(self) -> float:
        known = self._engine.readout.level(np.abs(self._s * self._channels).sum(axis=1))
        return known + self._far.allowance(self._channels)

    def _groups(self) -> list[Trial]:
        """Code 0 defines a channel, so readings of these hold no state's error."""
        trials = []
        for members, far in zip(self._members, self._far_in_groups, strict=True):
            waves = self._channels * members
            expected = self._receive * (self._s @ waves + far)
            doubt = np.linalg.norm(_EXPECTED_ERROR * expected) ** 2
            trials.append(Trial(0 * members, self._bound(waves), expected, doubt, members))
        return trials

    def _measure_channels(self) -> None:
        """The far pairs' share of a reading drifts with the channels, so it soon goes stale."""
        if self._anchored_at.any() or not self._far:
            readings, sigmas = self._read_groups()
            self._fit_channels(
                self._members, readings - self._receive * self._far_in_groups, sigmas
            )
        moved = np.abs(self._channels - self._anchored_at) > _STALE * np.abs(self._start)
        if self._far and moved.any():
            alone = self._far.read_each_alone(
                self._bench, self._ready.measured, self._freq_hz, self._engine.saturation
            )
            self._fit_channels(np.eye(len(self._start)), *alone)
            near = (self._channels * self._members) @ self._s.T
            self._far_in_groups = self._read_groups()[0] / self._receive - near
            self._anchored_at = self._channels

    def _read_groups(self) -> tuple[ComplexArray, FloatArray]:
        readings, sigmas = [], []
        for trial in self._groups():
            readings.append(self._engine.take(trial)[0])
            sigmas.append(self._hardware.noise(self._freq_hz))
        return np.array(readings), np.array(sigmas)

    def _fit_channels(self, on: np.ndarray, readings: ComplexArray, sigmas: FloatArray) -> None:
        drift, self._receive, unseen_rad = separate_drift(
            self._s * self._start, on, readings, self._channels / self._start, self._receive, sigmas
        )
        if (died := self._live & (np.abs(drift) < _DEAD)).any():
            self._live &= ~died
            ports = format_ports(np.array(self._wanted.ports)[died])
            self._engine.report(f"transmit port {ports} no longer answers; going on without it")
        self._channels = self._start * np.where(self._live, drift, DEAD_GAIN)
        if unseen_rad > _COARSE_RAD and not self._warned:
            self._warned = True
            warnings.warn(
                f"drift under about {np.degrees(unseen_rad):.0f}° is lost in the noise, at the "
                "drive that the receivers allow; raise averages under [star] to follow less",
                stacklevel=3,
            )

    def _settle(self, reading: ComplexArray) -> None:
        """Keep the beam's reading to compare with, and learn the states not seen before."""
        self._settled, believed = reading, self._channels * self._relative()
        unexplained = reading / self._receive - self._s @ believed
        if self._far_in_beam is None:  # it lasts, since the waves are held
            self._far_in_beam = unexplained
        waves = believed + self._inverse @ (unexplained - self._far_in_beam)
        relative = np.where(self._live, waves, believed) / self._channels
        for seen, state, value in zip(self._seen, self._states, relative, strict=True):
            seen.setdefault(int(state), value)

    def _closest_states(self) -> IntArray:
        """A state that has been on the bench counts as what it was seen to give."""
        states, targets = self._states.copy(), self._wanted.values / self._channels
        for element, target in zip(
            np.flatnonzero(self._live).tolist(), targets[self._live], strict=True
        ):
            seen, now = self._seen[element], int(self._states[element])
            # A neighbouring code shares most of its bits, and so its error, with the present one.
            error = seen[now] / self._nominal.values(self._states)[element]
            near, values = self._nominal.near(element, np.array([target / error]), _CANDIDATES)
            options = dict(zip(near[0].tolist(), values[0] * error, strict=True))
            options |= {state: seen[state] for state in (*options, now) if state in seen}
            states[element] = min(options, key=lambda state: abs(options[state] - target))
        return states
