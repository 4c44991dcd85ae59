"""A null with no phase reference: it holds within one tuning, and its beam points anywhere."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.codes import NominalTable, nearest_states
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.array.weights import Weights, assign_roles
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.measure.planes import require_steering
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.runs.kinds.loop import LoopResult, LoopStep
from rfsoc_star.units import amplitude_db, from_db, power_db

_LEAST_AVERAGES = 16
_WORTHWHILE = 0.8  # of the power before
_NUDGE = 0.05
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
        if not is_digital or spec.theta_deg or spec.channel or spec.patterns:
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
        self._bench, self._spec, self._on_step = bench, spec, on_step
        self._table = NominalTable(spec.quantizer, np.ones(len(self._tx), complex))
        self._started_s, self._stopped = bench.monotonic(), "it was interrupted"
        self._saturation = SaturationCheck(spec, bench.can_back_off)
        self._to_port = from_db(bench.config.safety.receive_loss_db)
        self._steps: list[LoopStep] = []
        self._best: LoopStep | None = None

    def converge(self, max_steps: int) -> LoopResult:
        self._bench.ensure_tuned(self._spec.freq_hz or 0)
        alone = [self._read(weights) for weights in np.eye(len(self._tx))]
        self._h = np.transpose(alone)
        self._unsuppressed = float(np.sum(np.abs(self._h) ** 2))
        self._anchor = min(range(len(self._tx)), key=self._power_left)
        self._best = self._step(self._null_with(self._anchor), "solve")
        self._stopped = self._refine(max_steps - 2)
        if max_steps > 1:  # the best of several noisy readings flatters itself
            self._best = self._step(self._weights(self._best), "check")
        return self.result()

    def track(self) -> Iterator[LoopStep]:
        assert self._best
        target, self._stopped = _power(self._best) + self._noise, "tracking was stopped"
        while True:
            self._best = seen = self._step(self._weights(self._best), "track")
            if _power(seen) > _TRACK_TOLERANCE * target:
                self._measure_slopes(seen)
                self._refine(3)
                self.result()
            yield seen

    def result(self) -> LoopResult:
        """The best weights so far, which are also put back on the bench."""
        assert self._best
        self._bench.apply(self._tx, self._best.phase_codes, self._best.atten_codes)
        result = self.summary()
        assert result
        return result

    def summary(self) -> LoopResult | None:
        if (best := self._best) is None:
            return None
        codes: dict[str, Any] = {"phase_codes": best.phase_codes, "atten_codes": best.atten_codes}
        return LoopResult(
            weights=Weights(self._tx, self._weights(best), role="tx", **codes),
            open_loop_db=self._steps[0].suppression_db,
            closed_loop_db=best.suppression_db,
            gain_loss_db=np.nan,
            floor_db=float(power_db(self._unsuppressed / self._noise)),
            after_dbm=self._spec.element_dbm + amplitude_db(self._to_port * best.fields[0]),
            stopped=self._stopped,
            freq_hz=np.array([self._spec.freq_hz]),
            steps=tuple(self._steps),
            states=None,
            origin=self._bench.origin,
        )

    def _refine(self, steps: int) -> str:
        assert self._best
        for _ in range(steps):
            if (before := _power(self._best)) < 2 * self._noise:
                return "it reached the measurement floor"
            weights = self._corrected(self._weights(self._best), self._best.fields[0], self._anchor)
            self._best = min(self._best, self._step(weights, "solve"), key=_power)
            if _power(self._best) > _WORTHWHILE * before:
                return "it made no more progress"
        return "it came to its step limit"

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

    def _codes(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._spec.quantizer.codes(nearest_states(self._table, weights.astype(complex)))

    def _read(self, weights: np.ndarray) -> ComplexArray:
        self._bench.apply(self._tx, *self._codes(weights))
        averages = max(self._bench.config.loop_averages, _LEAST_AVERAGES)
        reading = self._bench.measure(self._rx, averages)
        self._noise = float(np.sum(reading.sigma**2))
        return reading.value

    def _step(self, weights: ComplexArray, kind: str) -> LoopStep:
        fields, (phase_codes, atten_codes) = self._read(weights), self._codes(weights)
        step = LoopStep(
            kind=kind,
            time_s=self._bench.monotonic() - self._started_s,
            phase_codes=phase_codes,
            atten_codes=atten_codes,
            fields=fields[None],
            suppression_db=float(power_db(self._unsuppressed / np.sum(np.abs(fields) ** 2))),
            gain_loss_db=np.nan,
        )
        self._saturation.heard(self._to_port * np.abs(fields).max(), 0.0)
        self._steps.append(step)
        self._on_step(step)
        return step


def _power(step: LoopStep) -> float:
    return float(np.sum(np.abs(step.fields) ** 2))
