"""The closed loop for pattern nulls: one objective for each stop of the turntable, on one model."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from rfsoc_star.algorithms.feedback.model import Operating
from rfsoc_star.algorithms.feedback.nulls import NullPlanner, PatternNulls
from rfsoc_star.algorithms.feedback.objective import Readout, Trial
from rfsoc_star.algorithms.nulls.job import NullJob
from rfsoc_star.algorithms.nulls.probed import ProbedPattern, Stops
from rfsoc_star.algorithms.patterns.echo import echo_level
from rfsoc_star.algorithms.patterns.far_field import Range
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drivers.roles import PROBE
from rfsoc_star.errors import HardwareError
from rfsoc_star.loop.answers import NoAnswerError
from rfsoc_star.loop.engine import Engine
from rfsoc_star.loop.refinement import begin, finish, refine
from rfsoc_star.loop.verification import Verification
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.runs.kinds.loop import LoopStep
from rfsoc_star.store.runs.kinds.measured_nulls import MeasuredNulls
from rfsoc_star.units import amplitude_db, format_direction, from_db, power_db

_LEAST_LIKENESS = 0.6
_ECHO_STOPS = 4
_FAR_PROBES = 4  # for each element
_LEAST_VISIT = 4  # steps
_FEWEST_FINAL, _MOST_FINAL, _FINAL_SHARE = 2, 8, 0.07  # readings at a stop, and of all the steps
_AROUND_FINAL = 3  # steps at each stop: the reading on arrival, a witness and its own reading
_RESOLVED = 1 - from_db(-2)  # a reading may be off by this share, and be within 2 dB
_SELDOM_PASSED = 3.0  # a random error has over this many times its mean power once in twenty
_CORRECTION_ERROR = 0.025  # rms, of each element's change from the probe to the far field


class ProbeHardware(Protocol):
    """As `StarHardware`, with the probe antenna read after any receivers."""

    def apply(self, phase_codes: IntArray, atten_codes: IntArray, on: Any = ...) -> None:
        """Elements that are not `on` are switched off."""

    def measure(self, freq_hz: float) -> ComplexArray: ...

    def turn(self, theta_deg: float, phi_deg: float) -> None: ...

    def stray(self, waves: ComplexArray, row: ComplexArray) -> float:
        """What may leak into the probe's reading of these waves, where `row` is its coupling."""


def least_steps(job: NullJob) -> int:
    """Those that read the elements alone, verify, and only just visit each stop."""
    stops, size = len(Stops(job).angles_deg), len(job.link.tx)
    survey = stops * (size + 1) + min(stops, _ECHO_STOPS)
    weighing = size + (size + 1) * (job.spec.max_sidelobe_db is not None)
    return (
        survey + stops * _LEAST_VISIT + weighing + (stops - 1) * (_FEWEST_FINAL + _AROUND_FINAL) + 1
    )


class NullLoop:
    """It sweeps the stops three times: to read each element alone, to refine, and to verify.

    `open_loop` are the codes that were solved without the probe. `echo_hz` is the band in which
    the range's echo is sought. `earlier` is this job's result when it was cut short.
    """

    def __init__(
        self,
        hardware: ProbeHardware,
        job: NullJob,
        open_loop: Weights,
        on_range: Range,
        saturation: SaturationCheck,
        *,
        echo_hz: Sequence[float] = (),
        states: StateTable | None = None,
        seed: int = 0,
        on_step: Callable[[LoopStep], None] | None = None,
        clock: Callable[[], float] = time.monotonic,
        earlier: MeasuredNulls | None = None,
    ) -> None:
        self._hardware, self._job, self._range, self._open_loop = hardware, job, on_range, open_loop
        self._states, self._earlier, self._on_step = states, earlier, on_step
        self._rng, self._stops, link = np.random.default_rng(seed), Stops(job), job.link
        self._rx, self._echo_hz = () if job.spec.rx is None else link.rx, np.array(echo_hz)
        exposure = np.append(np.ones(len(self._rx)), 0)
        self._readout = Readout((*self._rx, PROBE), link.band_hz, exposure=exposure)
        self._engine = Engine(
            hardware, link.quantizer, self._readout, saturation, self._record, clock
        )
        self._steps = list(earlier.steps) if earlier else []
        self._started_s = self._steps[-1].time_s if self._steps else 0.0
        self._at, self._moves = -1, earlier.moves if earlier else 0
        self._beam: Verification | None = None
        self._before_visit, self._echoes = earlier, np.zeros((0, len(echo_hz)), complex)
        self._final: dict[int, ComplexArray] = {}  # at each stop, shape (readings, ports)

    @one_thread()
    def converge(self, max_steps: int) -> MeasuredNulls:
        """`max_steps` counts every reading. It takes `least_steps` even if that is more."""
        stops = len(self._stops.angles_deg) - 1
        spare = _FINAL_SHARE * (max_steps - least_steps(self._job)) / stops
        readings = int(np.clip(_FEWEST_FINAL + spare, _FEWEST_FINAL, _MOST_FINAL))
        to_verify = len(self._job.link.tx) + stops * (readings + _AROUND_FINAL) + 1
        try:
            beam = self._refine(self._prepare(), max_steps - to_verify)
            self._weigh(beam)
            self._verify(beam, readings).restore()
        except NoAnswerError:  # so nothing that was read at this stop counts
            self._beam, kept = None, self._before_visit
            self._steps = list(kept.steps) if kept else []
            raise
        result = self.summary()
        assert result
        return result

    def summary(self) -> MeasuredNulls | None:
        """The result so far, without touching the hardware."""
        if not (beam := self._beam) or not (best := beam.found):
            return self._before_visit
        job, model, probed, earlier = self._job, self._model, self._probed, self._earlier
        spec, link, count, point = job.spec, job.link, len(self._rx), model.at(best.states)
        taken = self._final or {self._objective.rows[-1] - count: best.fields}
        read = {stop: fields.mean(axis=0) for stop, fields in taken.items()}
        at_receivers = np.mean([fields[:-1] for fields in read.values()], axis=0)
        rows = np.append(np.arange(count), count + np.array(list(read)))
        fields = np.append(at_receivers, [fields[-1] for fields in read.values()])
        powers = np.abs(self._planner.estimate(best.states, rows, fields)) ** 2
        at_probe = np.sqrt(self._objective.highest(powers)[1])

        peak = read[0][-1] if 0 in read else model.coupling[count] @ point.waves
        far_peak = abs(peak + (probed.far_beam - probed.read[0]) @ point.waves)
        backoff_db = self._engine.saturation.backoff_for(best.level)
        noise = np.sqrt(_SELDOM_PASSED * self._noise_of_mean(backoff_db))
        floor = np.hypot(noise, self._hardware.stray(point.waves, probed.read[0]))
        resolved = floor <= _RESOLVED * at_probe
        echo_db = self._echo_db()
        far = self._far_at_most(powers, point, floor, np.nan_to_num(from_db(echo_db)))
        after = (np.abs(at_receivers) ** 2).sum() if count else np.nan
        return MeasuredNulls(
            weights=replace(link.weights("tx", point.waves, best.states), backoff_db=backoff_db),
            freq_hz=link.freq_hz,
            theta_deg=spec.theta_deg,
            phi_deg=spec.phi_deg,
            sectors_deg=spec.sectors_deg,
            depths_db=amplitude_db((at_probe + floor * ~resolved) / peak),
            resolved=resolved,
            far_field_db=amplitude_db(far / far_peak),
            open_loop_db=self._open_loop_db,
            floor_db=float(amplitude_db(floor / peak)),
            echo_db=echo_db,
            gain_loss_db=float(amplitude_db(probed.conventional / far_peak)),
            sidelobe_db=probed.beam.sidelobe_db(point.waves),
            main_lobe_deg=job.lobe.half_width_deg,
            rx=self._rx,
            suppression_db=float(power_db(link.receiver_power(link.tx_conventional).sum() / after)),
            verified=0 in self._final,
            stops_deg=self._stops.angles_deg,
            element_fields=probed.read,
            steps=tuple(self._steps),
            readings=self._engine.taken + (earlier.readings if earlier else 0),
            moves=self._moves,
            dead_ports=tuple(np.array(link.tx)[~model.live].tolist()),
            log=(*(earlier.log if earlier else ()), *self._engine.log),
        )

    def _noise_of_mean(self, backoff_db: float) -> float:
        """The variance of the mean at a stop, from the scatter of any final readings."""
        repeated = [fields[:, -1] for stop, fields in self._final.items() if stop]
        if not repeated:
            return self._engine.noise * from_db(backoff_db) ** 2
        return float(np.var(repeated, axis=1, ddof=1).mean()) / len(repeated[0])

    def _far_at_most(
        self, powers: FloatArray, point: Operating, floor: float, echo: float
    ) -> FloatArray:
        """Each null's far field, with all that the probe could not tell from it."""
        rest = self._objective.rest
        unsure = self._model.variance(point, rest)
        unsure = unsure + _CORRECTION_ERROR**2 * (np.abs(rest * point.waves) ** 2).sum(axis=1)
        # The echo comes from an unknown direction, which may be that of the beam.
        echoed = echo * np.abs(self._probed.read[0] * point.waves).sum()
        doubt = np.sqrt(_SELDOM_PASSED * unsure + floor**2 + echoed**2)
        return self._objective.highest(np.sqrt(powers) + doubt)[0]

    def _prepare(self) -> IntArray:
        """Make the objective and the model, and return the codes to begin from."""
        earlier, quantizer = self._earlier, self._job.link.quantizer
        read, self._open_loop_db = (
            (earlier.element_fields, earlier.open_loop_db) if earlier else self._survey()
        )
        self._probed = probed = ProbedPattern(self._job, self._stops, self._range, read)
        if probed.likeness.min() < _LEAST_LIKENESS:
            where = format_direction(*self._stops.angles_deg[probed.likeness.argmin()])
            raise HardwareError(
                f"at {where}, the probe antenna does not hear the elements as their positions say. "
                "Check its cable and polarisation, probe.position_m, and the sense of the turntable"
            )
        self._objective = PatternNulls(self._job, self._stops, self._readout, probed)
        self._model = model = self._objective.new_model(self._states)
        states = self._objective.first_codes(model.expected, self._rng)
        if not earlier:
            return states
        floor_db = earlier.floor_db - earlier.gain_loss_db - earlier.weights.backoff_db
        for step in () if earlier.dead_ports else earlier.steps:  # they do not say when one died
            model.listen(rows := np.flatnonzero(~np.isnan(step.fields[0])))
            states = quantizer.states(step.phase_codes, step.atten_codes)
            model.note(states, step.fields[0, rows], (probed.conventional * from_db(floor_db)) ** 2)
        if model.readings:
            model.recall(model.readings)
        return quantizer.states(earlier.weights.phase_codes, earlier.weights.atten_codes)

    def _survey(self) -> tuple[ComplexArray, FloatArray]:
        """Each element's row at each stop, and the depths of the open-loop codes.

        An element alone is faint at the probe, so it gets the full drive, as in a campaign.
        """
        engine, link, weights = self._engine, self._job.link, self._open_loop
        codes = link.quantizer.states(weights.phase_codes, weights.atten_codes)
        open_loop = Trial(codes, link.loudest(weights.values)[1])
        alone = [Trial(0 * codes, 0.0, on=on) for on in np.eye(len(codes), dtype=bool)]
        rows, levels, count = [], [], len(self._stops.angles_deg)
        for stop in range(count):
            self._turn(stop)
            levels.append(abs(engine.take(open_loop)[0, -1]))
            engine.readout = replace(self._readout, exposure=0.0)
            rows.append([engine.take(trial)[0, -1] for trial in alone])
            if self._echo_hz.size and stop % -(-count // _ECHO_STOPS) == 0:
                engine.readout = replace(engine.readout, band_hz=self._echo_hz)
                self._echoes = np.vstack([self._echoes, engine.take(alone[0])[:, -1]])
            engine.readout = self._readout
        depths = np.array([np.array(levels)[own].max() for own in self._stops.of_null])
        read = np.array(rows) / link.tx_table(self._states).values(0 * codes)
        return read, amplitude_db(depths / (levels[0] + 1e-300))

    def _refine(self, states: IntArray, max_steps: int) -> Verification:
        """From the stop at which the survey ended. The last is visited twice, to weigh again."""
        engine, model, last = self._engine, self._model, len(self._stops.angles_deg) - 1
        visits = [last, *range(1, last), max(last - 1, 1)]
        for index, stop in enumerate(visits):
            # What the first visit learns from nothing serves them all, so it gets a double share.
            is_first = not (index or self._earlier)
            steps = (max_steps - engine.taken) * (1 + is_first) // (len(visits) - index + is_first)
            with engine.budget(steps := max(steps, _LEAST_VISIT)):
                beam = self._visit(stop, states)
                if steps >= 2 * model.size:
                    self._weigh(beam)
                refine(
                    beam, min(_FAR_PROBES * model.size, steps // 2) * (is_first and model.learns)
                )
            assert self._beam
            states = self._beam.best.states
            if is_first and self._job.spec.max_sidelobe_db is not None:
                # Seen from a second direction, an element's wave parts from what it scatters.
                self._weigh(self._visit(0, states))
        assert self._beam
        return self._beam

    def _verify(self, beam: Verification, readings: int) -> Verification:
        """Read the final codes afresh at every stop, and last in the beam."""
        engine, states, self._final = self._engine, beam.best.states, {}
        for stop in np.roll(np.arange(1, len(self._stops.angles_deg)), 1 - self._at).tolist():
            beam = beam if stop == self._at else self._visit(stop, states)
            fields = [engine.take(Trial(states, beam.best.level))[0] for _ in range(readings)]
            with engine.budget(_AROUND_FINAL - 1):
                finish(beam, 1)  # last, so that its witness vouches for them all
            if (beam.best.states != states).any():  # an element has died
                return self._verify(beam, readings)
            self._final[stop] = np.array(fields)
        self._turn(0)
        self._final[0] = engine.take(Trial(states, beam.best.level))
        return beam

    def _visit(self, stop: int, states: IntArray) -> Verification:
        """Turn there, and read these codes."""
        self._before_visit, model, earlier = self.summary(), self._model, self._earlier
        self._turn(stop)
        model.fit()
        self._objective = self._objective.at_stop(stop)
        model.listen(self._objective.rows)
        self._planner = planner = NullPlanner(model, self._objective, self._rng)
        planner.margin = self._beam.planner.margin if self._beam else 0.0
        once_dead = earlier.dead_ports if earlier and not self._beam else ()
        self._beam = Verification(self._engine, planner)
        begin(self._beam, planner.unread(states)[0], list(map(self._job.link.tx.index, once_dead)))
        return self._beam

    def _weigh(self, beam: Verification) -> None:
        """Switch each element of the best codes off in turn. A null shows only the weights' sum,
        and the sidelobes depend on every one."""
        best, model, engine = beam.best, self._model, self._engine
        levels = best.level + 1.2 * np.abs(model.h * model.at(best.states).sent).max(axis=0)
        for element in np.flatnonzero(model.live & (levels <= beam.ceiling)):
            on = np.arange(model.size) != element
            fields = engine.take(Trial(best.states, levels[element], on=on))
            model.note(best.states, fields[0], engine.reading_noise, on)
        model.fit()
        beam.planner.update_margin(best.states)

    def _echo_db(self) -> float:
        if self._earlier or len(self._echoes) < 2:
            return self._earlier.echo_db if self._earlier else np.nan
        sigma = np.sqrt([self._engine.noise])
        return float(amplitude_db(echo_level(self._echo_hz, self._echoes, sigma)))

    def _turn(self, stop: int) -> None:
        if stop != self._at:
            self._hardware.turn(*self._stops.angles_deg[stop].tolist())
            self._at, self._moves = stop, self._moves + 1

    def _record(self, step: LoopStep) -> None:
        fields = np.full((1, len(self._objective.link.h[0])), np.nan, complex)
        fields[:, self._objective.rows] = step.fields
        self._steps.append(replace(step, fields=fields, time_s=step.time_s + self._started_s))
        if self._on_step:
            self._on_step(self._steps[-1])
