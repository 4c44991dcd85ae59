"""Keep a null while the transmit and receive paths drift."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.loop.refinement import check, learn, probe, solve
from rfsoc_star.loop.verification import Verification
from rfsoc_star.store.runs.kinds.loop import LoopStep

# The null is corrected once its power is this much over what corrections have lately reached.
_TOLERANCE = 1.5
_RELAXATION = 1.1
# A correction that leaves more than this share of the power needs more states to choose from.
_HELPED = 0.7
_WIDTH = 1000
_SOLVES = 2
_LOCAL_PROBES = 8
_SURVEY_PROBES = 6
_SURVEY_AFTER_DRIFT = np.radians(2) ** 2
_SURVEY_AFTER_READINGS = 30
_RX_DRIFT_A_READING = np.radians(0.3) ** 2


class Tracker:
    """A null shows transmit drift and hides receive drift, which only scales what is left of it.

    So each reading of the null is corrected for as it stands. A few large probes now and then
    measure the receive paths, and the transmit drift that moves the beam but not the null.
    """

    def __init__(self, beam: Verification) -> None:
        self._beam, self._model = beam, beam.planner.model
        self._model.fit()
        self._reached = beam.best_power()
        self._surveyed_at, self._readings = self._model.tx_drifted, 0
        self._start = self._model.drifts

    @property
    def drifts(self) -> list[ComplexArray]:
        """Each transmit and each receive path's gain, over what it was when tracking began."""
        pairs = zip(self._model.drifts, self._start, strict=True)
        return [np.exp(now - then) for now, then in pairs]

    def follow(self) -> LoopStep:
        """Read the null, correct it if need be, and return that reading."""
        beam, model = self._beam, self._model
        model.allow_drift(0.0, _RX_DRIFT_A_READING)
        step = check(beam, "track")
        self._readings += 1
        far_gone = model.tx_drifted - self._surveyed_at > _SURVEY_AFTER_DRIFT
        if far_gone or self._readings >= _SURVEY_AFTER_READINGS:
            probe(beam, _SURVEY_PROBES * model.learns, far=True)
            learn(beam)
            self._surveyed_at, self._readings = model.tx_drifted, 0
        if self._has_risen():
            risen = beam.best_power()
            solve(beam, _SOLVES, _WIDTH)
            if self._has_risen() and beam.best_power() >= _HELPED * risen and model.learns:
                probe(beam, _LOCAL_PROBES, far=False)
                learn(beam)
                solve(beam, _SOLVES, _WIDTH)
            if np.isfinite(power := beam.best_power()):
                self._reached = min(power, _RELAXATION * self._reached)
        beam.restore()
        return step

    def _has_risen(self) -> bool:
        return self._beam.best_power() >= _TOLERANCE * self._reached and not self._beam.at_floor()
