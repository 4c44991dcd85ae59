"""The closed loop's objective ``"beam"``: what differs when the receivers' outputs are combined."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.feedback.objective import Trial
from rfsoc_star.algorithms.feedback.planner import Planner
from rfsoc_star.algorithms.feedback.receive import (
    MOST_READINGS,
    RESOLVED,
    BeamformerOutput,
    combining_weights,
    verifiable,
)
from rfsoc_star.algorithms.feedback.two_sided import TwoSidedModel
from rfsoc_star.algorithms.feedback.two_sided_planner import TwoSidedPlanner
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.errors import InputError
from rfsoc_star.loop.candidates import Candidate
from rfsoc_star.loop.engine import Engine
from rfsoc_star.loop.verification import Verification
from rfsoc_star.store.runs.kinds.loop import LoopResult, LoopStep
from rfsoc_star.units import amplitude_db, from_db, power_db

# A null is at the floor if it costs less than this many times the least power that can be verified.
_NEAR = 2.1
# One number shows its noise, or that a null is at the floor, only over several readings.
_NOISE_READINGS, _FLOOR_READINGS = 8, 12
_LATEST = 4
# In powers of the noise: a change that it does not explain, and one that is not to be taken for it.
_CHANGED, _FAULT = 16.0, 100.0
_CROSSINGS = 6
_VERIFYING = 0.5  # of a beam's steps are usually left once its null is found
_SPARE_CEILING = 1.5


class TwoBeamformers:
    """Hardware with `apply_receive`, as hardware whose elements are its transmitters and then its
    receivers."""

    def __init__(self, hardware: Any, senders: int) -> None:
        self._hardware, self._senders = hardware, senders

    def __getattr__(self, name: str) -> Any:
        return getattr(self._hardware, name)

    def apply(self, phase_codes: IntArray, atten_codes: IntArray) -> None:
        count = self._senders
        self._hardware.apply(phase_codes[:count], atten_codes[:count])
        self._hardware.apply_receive(phase_codes[count:], atten_codes[count:])

    def measure(self, freq_hz: float) -> ComplexArray:
        if (output := np.ravel(self._hardware.measure(freq_hz))).size != 1:
            raise InputError(
                f"measure() gave {output.size} numbers, but with apply_receive() it must give the "
                "one wave out of the receive beamformer"
            )
        return output


class _OneOutput(Verification):
    """Its figures are isolations: −10·log10(|rᵀHw|² / (‖r‖²·‖w‖²))."""

    resolved = 2 * RESOLVED

    def confirm(self, readings: int) -> None:
        """Every step that is left may be needed to lift one faint number out of the noise.

        Earlier readings of these codes count too, if they are many and nothing has changed since.
        If it changes meanwhile, only the latest count.
        """
        engine, earlier = self.engine, self.best
        super().confirm(max(readings, int(min(engine.steps_left - 1, MOST_READINGS))))
        best, latest = self.best, np.mean([step.fields for step in self.steps[-_LATEST:]], axis=0)
        noise = engine.reading_noise / _LATEST
        if best.noise < noise and self._differs(latest, noise):
            self.begin_again(best.states, latest, _LATEST)
        elif earlier.readings > _LATEST and not self._differs(earlier.fields, earlier.noise):
            share = best.noise / (best.noise + earlier.noise + 1e-300)
            fields = best.fields + share * (earlier.fields - best.fields)
            self.found = replace(best, fields=fields, noise=share * earlier.noise)

    def _differs(self, fields: ComplexArray, noise: float) -> bool:
        return self._output_power(fields - self.best.fields) > _CHANGED * (noise + self.best.noise)

    def _noise_at_best(self) -> float:
        engine = self.engine
        return engine.noise * from_db(engine.saturation.backoff_for(self.best.level)) ** 2

    def _least_power(self, readings: float) -> float:
        """That this many readings can verify."""
        return RESOLVED * self._noise_at_best() / np.clip(readings, 1, MOST_READINGS)


class ThroughBeamformer(_OneOutput):
    """No reading shows one receiver's level, so that comes from the model."""

    planner: TwoSidedPlanner
    objective: BeamformerOutput
    patience = 15  # its rounds are short, and each try is a matter of luck
    sign_of_life = 0.1  # a live one that is heard through wrong codes may give little more

    def __init__(self, engine: Engine[LoopStep], planner: Planner) -> None:
        super().__init__(engine, planner)
        self._to_verify = 1.0
        self._drives_db: list[float] = []
        self._repeats = _NOISE_READINGS if engine.knows_noise else 2

    @property
    def ceiling(self) -> float:
        """The level is mostly doubt, which any move adds a little to."""
        return max(super().ceiling, _SPARE_CEILING * self.found.level if self.found else 0.0)

    @property
    def probe_ceiling(self) -> float:
        return self.engine.saturation.limit

    def final_readings(self, max_steps: int) -> int:
        self._to_verify = _VERIFYING * max_steps
        return max(super().final_readings(max_steps), min(max_steps // 4, MOST_READINGS))

    def survey(self, usual: int) -> int:
        self.first_probes = len(self.objective.link.rx)
        self.planner.crossings = min(usual, _CROSSINGS)
        return self.first_probes + self.planner.crossings

    def start(self, first: Trial) -> tuple[ComplexArray, int]:
        engine, is_known = self.engine, self.engine.knows_noise
        fields, count = super().start(first)
        if engine.noise and not is_known and engine.steps_left > 4 * _NOISE_READINGS:
            again = Trial(first.states, first.level)
            more = np.array([self._take("check", again) for _ in range(_NOISE_READINGS - count)])
            fields = (count * fields + more.sum(axis=0)) / (count := count + len(more))
        return fields, count

    def try_codes(self, trial: Trial) -> Candidate:
        codes = super().try_codes(trial)
        while self._is_near_floor() and self.best.readings < _FLOOR_READINGS:
            self.keep(self.read_best("check"), time_has_passed=False)
        return codes

    def next_base(self, tried: Candidate) -> Candidate | None:
        """Each move adds its own error, so a miss is not built on once the limits are kept."""
        if self.at_floor():
            return None
        return self.best if self.candidates.keeps_limits(self.best) else tried

    def choose(self) -> None:
        """Few steps verify only a shallow null, but a deeper one is not given up for that."""
        least, candidates = self._least_power(self._to_verify), self.candidates
        held = None if self.inherited is None else candidates.of(self.inherited)
        if held and candidates.keeps_limits(held):
            least = min(least, float(candidates.powers(held).mean()) + held.noise)
        self.objective.least_power = least
        super().choose()

    def at_floor(self) -> bool:
        return self._is_near_floor() and self.best.readings >= _FLOOR_READINGS

    def figure_db(self, states: IntArray, fields: ComplexArray) -> float:
        model = self.planner.model
        waves = model.at(states).waves
        norms = np.prod([np.linalg.norm(waves[side]) ** 2 for side in model.sides])
        return float(power_db(norms) - power_db(np.nanmean(np.abs(fields) ** 2)))

    def completed(self, result: LoopResult, states: IntArray, fields: ComplexArray) -> LoopResult:
        link, model, saturation = self.objective.link, self.planner.model, self.engine.saturation
        point, rx = model.at(states), model.sides[1]
        backoff_db = saturation.backoff_for(model.level(states))
        powers = np.abs(model.incident(point.waves)) ** 2 + model.incident_doubts(point)
        after_dbm = link.spec.element_dbm - backoff_db + power_db(powers.mean(axis=0))
        power = verifiable(self._output_power(fields), self.found.noise if self.found else 0.0)
        noise = self.engine.noise * from_db(backoff_db) ** 2
        return replace(
            result,
            objective="beam",
            rx=link.weights("rx", point.waves[rx], states[rx]),
            rx_gain_loss_db=self.planner.gain_loss_db(states, side=1),
            closed_loop_db=self.figure_db(states, np.sqrt([power])),
            floor_db=self.figure_db(states, np.sqrt([noise])) if noise else np.inf,
            after_dbm=after_dbm,
            backoff_db=backoff_db,
            highest_dbm=max(self._loudest_dbm(model), float(after_dbm.max())),
            tx_drift=None,
            rx_drift=None,
        )

    def _loudest_dbm(self, model: TwoSidedModel) -> float:
        """Of all the steps, by what is known now."""
        if not self._drives_db:
            return -np.inf
        states = np.array([states_of(step, model) for step in self.steps[: len(self._drives_db)]])
        levels = np.abs(model.incident(model.at(states).waves)).max(axis=(1, 2))
        loudest = int(np.argmax(amplitude_db(levels) - self._drives_db))
        self.engine.saturation.heard(levels[loudest], self._drives_db[loudest])
        return self.engine.saturation.dbm(levels[loudest], self._drives_db[loudest])

    def _log(self, kind: str, states: IntArray, fields: ComplexArray) -> None:
        drive_db = self.engine.backoff_db
        if kind == "check" and self._drives_db[-1:] == [drive_db]:
            last = self.engine.steps[-1]
            if (states_of(last, self.planner.model) == states).all():
                self._learn_noise(fields - last.fields)
        self._drives_db.append(drive_db)
        super()._log(kind, states, fields)

    def _is_near_floor(self) -> bool:
        near = _NEAR * self.objective.least_power
        candidates, best = self.candidates, self.best
        return candidates.expected_power(best) < near and candidates.keeps_limits(best)

    def _learn_noise(self, change: ComplexArray) -> None:
        """From the change between two readings in a row of the same codes."""
        engine = self.engine
        found = float(np.nanmean(np.abs(change) ** 2) / 2 * from_db(-engine.backoff_db) ** 2)
        if found < _FAULT * engine.noise:
            self._repeats += 1
            engine.noise += (found - engine.noise) / self._repeats


def states_of(step: LoopStep, model: TwoSidedModel) -> IntArray:
    return model.quantizer.states(*step.all_codes)


class CombinedInSoftware(_OneOutput):
    """Every receiver is read, and the transmit codes lower their total. The receive weights then
    cancel what the best codes were read to leave."""

    _combiner: tuple[Candidate, ComplexArray] | None = None
    _final: ComplexArray | None = None

    def final_readings(self, max_steps: int) -> int:
        return max(super().final_readings(max_steps), min(max_steps // 2, MOST_READINGS))

    def choose(self) -> None:
        self._final = None
        super().choose()

    def confirm(self, readings: int) -> None:
        """Half of the readings set the receive weights, and the rest verify them."""
        engine, settled = self.engine, (readings + 1) // 2
        while engine.noise and engine.steps_left > settled + 1:
            self.keep(self.read_best("check"), time_has_passed=False)
        self._final = self._solved(
            self.best.fields, self._least_power(settled + self.best.readings)
        )
        super().confirm(settled)

    def figure_db(self, states: IntArray, fields: ComplexArray) -> float:
        sent = np.linalg.norm(self.planner.model.at(states).waves) ** 2
        return float(power_db(sent) - power_db(self._output_power(fields)))

    def completed(self, result: LoopResult, states: IntArray, fields: ComplexArray) -> LoopResult:
        link, model = self.objective.link, self.planner.model
        sent = np.linalg.norm(result.weights.values) ** 2
        if self.found:
            weights = self._weights()
            power = verifiable(self._output_power(fields), self.found.noise)
        else:  # what the model is unsure of is not cancelled
            foreseen = model.columns(point := model.at(states), link.h) @ point.sent
            weights = self._solved(foreseen, 0.0)
            unsure = np.abs(fields) ** 2 - np.abs(foreseen) ** 2
            power = np.mean(np.abs(foreseen @ weights) ** 2 + unsure @ np.abs(weights) ** 2)
            power /= np.linalg.norm(weights) ** 2
        noise = self.engine.noise * from_db(result.weights.backoff_db) ** 2
        return replace(
            result,
            objective="beam",
            rx=link.weights("rx", weights, None),
            rx_gain_loss_db=float(-amplitude_db(link.rx_beam.gain(weights))),
            closed_loop_db=float(power_db(sent) - power_db(power)),
            floor_db=float(power_db(sent / noise)) if noise else np.inf,
        )

    def _weights(self) -> ComplexArray:
        if self._final is not None:
            return self._final
        if not (self.steps and self.engine.knows_noise):  # or a reading would verify itself
            link = self.objective.link
            return self._solved(link.h @ self.planner.model.at(self.best.states).waves, 0.0)
        if not self._combiner or self._combiner[0] is not self.best:
            self._combiner = self.best, self._solved(self.best.fields, 0.0)
        return self._combiner[1]

    def _solved(self, fields: ComplexArray, least_power: float) -> ComplexArray:
        return combining_weights(self.objective.link, fields, least_power)

    def _output_power(self, fields: ComplexArray) -> float:
        weights = self._weights()
        return float(np.nanmean(np.abs(fields @ weights) ** 2) / np.linalg.norm(weights) ** 2)
