"""Keep a null while the transmit and receive paths drift."""

from __future__ import annotations

import itertools

import numpy as np

from rfsoc_star.algorithms.feedback.planner import Planner
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.loop.experiment import Experiment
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

    So each reading of the null corrects the transmit paths. A few large probes now and then
    measure the receive paths, and the transmit drift that moves the beam but not the null.
    """

    def __init__(self, experiment: Experiment, planner: Planner) -> None:
        self._experiment, self._planner = experiment, planner
        planner.revise(final=True)
        self._groups = itertools.cycle(planner.groups)
        self._reached = experiment.best_power()
        self._surveyed_at, self._readings = experiment.drifted, 0
        self._start = planner.model.tx_drift.copy(), planner.model.rx_drift.copy()

    @property
    def tx_drift(self) -> ComplexArray:
        """Each transmit path's gain over what it was when tracking began."""
        return np.exp(self._planner.model.tx_drift - self._start[0])

    @property
    def rx_drift(self) -> ComplexArray:
        return np.exp(self._planner.model.rx_drift - self._start[1])

    def follow(self) -> LoopStep:
        """Read the null, correct it if need be, and return that reading."""
        experiment, planner = self._experiment, self._planner
        planner.model.allow_drift(0.0, _RX_DRIFT_A_READING)
        step = experiment.check("track")
        self._readings += 1
        far_gone = experiment.drifted - self._surveyed_at > _SURVEY_AFTER_DRIFT
        if planner.learns and (far_gone or self._readings >= _SURVEY_AFTER_READINGS):
            planner.model.learn_jointly(next(self._groups))
            experiment.probe(_SURVEY_PROBES, far=True)
            experiment.check("check")
            self._surveyed_at, self._readings = experiment.drifted, 0
        if self._has_risen():
            risen = experiment.best_power()
            experiment.solve(_SOLVES, _WIDTH)
            if self._has_risen() and experiment.best_power() >= _HELPED * risen and planner.learns:
                experiment.probe(_LOCAL_PROBES, far=False)
                experiment.solve(_SOLVES, _WIDTH)
            if np.isfinite(power := experiment.best_power()):
                self._reached = min(power, _RELAXATION * self._reached)
        experiment.restore()
        return step

    def _has_risen(self) -> bool:
        experiment = self._experiment
        return experiment.best_power() >= _TOLERANCE * self._reached and not experiment.at_floor()
