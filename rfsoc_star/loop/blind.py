"""A null with no phase reference: it holds within one tuning, and its beam points anywhere."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rfsoc_star.algorithms.feedback.objective import Readout, Trial
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.codes import NominalTable, nearest_states
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.array.weights import Weights, assign_roles
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.loop.engine import Engine
from rfsoc_star.loop.hardware import BenchReadings
from rfsoc_star.measure.planes import require_steering
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.runs.kinds.loop import LoopResult, LoopStep
from rfsoc_star.units import amplitude_db, from_db, power_db

_LEAST_AVERAGES = 16
_WORTHWHILE = 0.8  # of the power before
_UNVOUCHED = 10  # readings
_NUDGE = 0.05
_WITNESS = 0.3  # of a weight
_TRACK_TOLERANCE = 4.0


class BlindLoop:
    """Has `ClosedLoop`'s verbs. One source stays at full drive, and the others cancel it.

    No conventional beam can be formed to compare with, so suppression is against every source at
    full drive, averaged over their unknown phases.
    """

    design = None

    @staticmethod
    def require(bench: Bench, spec: StarSpec) -> None:
        is_digital = bench.parts.beamformer and bench.parts.beamformer.abilities.digital
        if (
            not is_digital
            or bench.wiring.power_only
            or spec.theta_deg
            or spec.channel
            or spec.patterns
        ):
            require_steering(bench)
        if len(assign_roles(bench.geometry.n_ports, spec.rx, spec.tx)[1]) < 2:
            raise InputError("one antenna cannot cancel itself; add a second under [transmit]")
        if spec.bandwidth_hz:
            raise InputError(
                "with no reference path a null is lost at each retune, so it cannot span a band; "
                "remove star.bandwidth, or add a reference path as in the recipe direct"
            )

    def __init__(self, bench: Bench, spec: StarSpec, on_step: Callable[[LoopStep], None]) -> None:
        self._rx, self._tx = assign_roles(bench.geometry.n_ports, spec.rx, spec.tx)
        self._origin, self._spec = bench.origin, spec
        self._table = NominalTable(spec.quantizer, np.ones(len(self._tx), complex))
        self._stopped = "it was interrupted"
        self._to_port = from_db(bench.config.safety.receive_loss_db)
        self._hardware = BenchReadings(bench, self._rx, self._tx, _LEAST_AVERAGES)
        readout = Readout(self._rx, np.array([spec.freq_hz]), exposure=self._to_port)
        saturation = SaturationCheck(spec, bench.can_back_off)
        self._engine = Engine(
            self._hardware, spec.quantizer, readout, saturation, on_step, bench.monotonic
        )
        self._best: LoopStep | None = None

    def converge(self, max_steps: int) -> LoopResult:
        alone = [self._read(weights) for weights in np.eye(len(self._tx))]
        self._h = np.transpose(alone)
        self._unsuppressed = float(np.sum(np.abs(self._h) ** 2))
        self._anchor = min(range(len(self._tx)), key=self._power_left)
        best = self._step(self._null_with(self._anchor), "solve")
        best, stopped = self._refine(best, max_steps - 2)
        self._keep(best)
        if max_steps > 1:  # the best of several noisy readings flatters itself
            self._best = self._step(self._weights(best), "check")
        self._stopped = stopped
        return self.result()

    def track(self) -> Iterator[LoopStep]:
        assert self._best
        target, self._stopped = _power(self._best) + self._noise, "tracking was stopped"
        for count in itertools.count(1):
            best = seen = self._step(self._weights(self._best), "track")
            if _power(seen) > _TRACK_TOLERANCE * target:
                self._measure_slopes(seen)
                best = self._refine(seen, 3)[0]
            if _power(self._best) / 4 > max(_power(best), self._noise) or count % _UNVOUCHED == 0:
                self._keep(best)
            self._best = best
            self._engine.apply(self._trial(self._weights(best)))
            yield seen

    def result(self) -> LoopResult:
        """The best weights so far, which are also put back on the bench."""
        assert self._best
        self._engine.apply(self._trial(self._weights(self._best)))
        result = self.summary()
        assert result
        return result

    def summary(self) -> LoopResult | None:
        if (best := self._best) is None:
            return None
        codes: dict[str, Any] = {"phase_codes": best.phase_codes, "atten_codes": best.atten_codes}
        return LoopResult(
            weights=Weights(self._tx, self._weights(best), role="tx", **codes),
            open_loop_db=self._engine.steps[0].suppression_db,
            closed_loop_db=best.suppression_db,
            gain_loss_db=np.nan,
            floor_db=float(power_db(self._unsuppressed / self._noise)),
            after_dbm=self._spec.element_dbm + amplitude_db(self._to_port * best.fields[0]),
            stopped=self._stopped,
            freq_hz=np.array([self._spec.freq_hz]),
            steps=tuple(self._engine.steps),
            states=None,
            origin=self._origin,
            log=tuple(self._engine.log),
        )

    def _keep(self, best: LoopStep) -> None:
        """As the result, once the sources are seen to be alive."""
        weights = self._weights(best)
        turned = [weights, *(weights * (1 - _WITNESS * np.eye(len(weights))))]
        self._engine.witnesses = lambda: map(self._trial, turned)
        self._engine.vouch(best.fields)
        self._best = best

    def _refine(self, best: LoopStep, steps: int) -> tuple[LoopStep, str]:
        for _ in range(steps):
            if (before := _power(best)) < 2 * self._noise:
                return best, "it reached the measurement floor"
            weights = self._corrected(self._weights(best), best.fields[0], self._anchor)
            best = min(best, self._step(weights, "solve"), key=_power)
            if _power(best) > _WORTHWHILE * before:
                return best, "it made no more progress"
        return best, "it came to its step limit"

    def _null_with(self, anchor: int) -> ComplexArray:
        return self._corrected(np.eye(len(self._tx))[anchor], self._h[:, anchor], anchor)

    def _power_left(self, anchor: int) -> float:
        return float(np.linalg.norm(self._h @ self._null_with(anchor)))

    def _corrected(self, weights: np.ndarray, fields: ComplexArray, anchor: int) -> ComplexArray:
        """The least-squares move of every weight but the anchor's, kept within full drive."""
        free, moved = np.arange(len(weights)) != anchor, weights.astype(complex)
        moved[free] -= np.linalg.lstsq(self._h[:, free], fields, rcond=None)[0]
        return moved / np.maximum(np.abs(moved), 1)

    def _measure_slopes(self, base: LoopStep) -> None:
        """The converters turn slowly against each other, so an old `h` would steer wrongly."""
        for index, weight in enumerate(weights := self._weights(base)):
            if index != self._anchor:
                nudged = weights - _NUDGE * weight * (np.arange(len(weights)) == index)
                step = self._step(nudged, "probe")
                self._h[:, index] = (step.fields - base.fields)[0] / (
                    self._weights(step)[index] - weight
                )

    def _weights(self, step: LoopStep) -> ComplexArray:
        return self._spec.quantizer.nominal(step.phase_codes, step.atten_codes)

    def _states(self, weights: np.ndarray) -> IntArray:
        return nearest_states(self._table, weights.astype(complex))

    def _trial(self, weights: ComplexArray) -> Trial:
        """At full drive, since the receivers' level is known only roughly."""
        return Trial(self._states(weights), 0.0, self._h @ weights)

    def _read(self, weights: np.ndarray) -> ComplexArray:
        fields = self._engine.take(Trial(self._states(weights), 0.0))[0]
        self._noise = float(np.sum(self._hardware.noise(self._spec.freq_hz or 0) ** 2))
        self._engine.noise = self._noise / len(fields)
        return fields

    def _step(self, weights: ComplexArray, kind: str) -> LoopStep:
        fields = self._read(weights)
        phase_codes, atten_codes = self._spec.quantizer.codes(self._states(weights))
        step = LoopStep(
            kind=kind,
            time_s=self._engine.time_s,
            phase_codes=phase_codes,
            atten_codes=atten_codes,
            fields=fields[None],
            suppression_db=float(power_db(self._unsuppressed / np.sum(np.abs(fields) ** 2))),
            gain_loss_db=np.nan,
        )
        return self._engine.record(step)


def _power(step: LoopStep) -> float:
    return float(np.sum(np.abs(step.fields) ** 2))
