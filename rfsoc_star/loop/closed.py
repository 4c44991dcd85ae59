"""The closed loop: learn the real parts from the receivers, and solve again on what is learned."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from rfsoc_star.algorithms.feedback.model import ArrayModel
from rfsoc_star.algorithms.feedback.planner import Planner
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.algorithms.star.solve import solve_star
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.coupling import CouplingLike, as_coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InputError
from rfsoc_star.loop.experiment import Experiment
from rfsoc_star.loop.hardware import StarHardware
from rfsoc_star.loop.tracking import Tracker
from rfsoc_star.loop.visits import Visit
from rfsoc_star.store.runs.kinds.loop import LoopResult, LoopStep
from rfsoc_star.units import from_db, power_db, require_number

LOOP_OBJECTIVES = ("total", "peak")
_REPEATS = 3
_FINAL_READINGS = 10
_FIRST_ROUND, _LARGEST_ROUND = 4, 24
_SOLVES_A_ROUND = 3
_WORTHWHILE = from_db(-0.3) ** 2
_PATIENCE = 7  # rounds, for each group of elements


class ClosedLoop:
    """Drives any `StarHardware` to the deepest null that it can verify, and keeps it there.

    It applies codes, reads the receivers, learns what the parts really do, and solves again. Every
    step is planned to keep the receivers under ``spec.saturation_dbm``. The drive is lowered for a
    step that needs it if the hardware has ``back_off``, and a warning is given if the level is
    passed.

    Parameters
    ----------
    hardware
        What applies the codes and reads the receivers.
    coupling
        The array's S at the antenna ports, measured or simulated.
    geometry
        The ports' positions. It may be None if `spec` has a channel or patterns.
    spec
        The receivers, the beam, its limits and the codes that the parts take.
    states
        What every state is expected to give, where the nominal formula does not say.
    seed
        For the solver's and the probes' random choices.
    on_step
        Called with each `LoopStep` as it is logged.
    clock
        Gives the steps' times in seconds. No decision depends on it.

    Attributes
    ----------
    design
        The open-loop answer, from which the loop starts.
    """

    def __init__(
        self,
        hardware: StarHardware,
        coupling: CouplingLike,
        geometry: Geometry | None,
        spec: StarSpec,
        *,
        states: StateTable | None = None,
        seed: int = 0,
        on_step: Callable[[LoopStep], None] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        if spec.continuous or spec.objective not in LOOP_OBJECTIVES:
            raise InputError("the closed loop works on codes, for the total or the peak objective")
        coupling = as_coupling(coupling)
        self.design = solve_star(coupling, geometry, spec, states=states, seed=seed)
        self._link = link = Link(coupling, geometry, spec)
        self._planner = Planner(link, states, np.random.default_rng(seed))
        self._experiment = Experiment(hardware, link, self._planner, on_step, clock)
        self._tracker: Tracker | None = None
        self._stopped = "it was interrupted"
        # Enough large changes to see every element a few times; on a small array, every bit.
        wanted = 26 if self._planner.model.is_small else 12
        each = max(1.3, wanted / len(link.rx))
        self._far_probes_left = self._planner.learns * round(len(link.tx) * each)

    @one_thread()
    def converge(self, max_steps: int = 500) -> LoopResult:
        """Refine the codes until the null is under the noise, or stops improving.

        The hardware is left on the best codes that were measured to keep the limits.

        Parameters
        ----------
        max_steps
            The most times that codes are applied and read.
        """
        require_number("the number of steps", max_steps, 1)
        experiment, max_steps = self._experiment, int(max_steps)
        last = len(experiment.steps) + max_steps
        self._stopped = "it was interrupted"
        if experiment.best is None:
            self._start(max_steps)
        checks = min(1 + max_steps // 20, _FINAL_READINGS)
        stopped = self._refine(last - checks)
        experiment.confirm(min(checks, last - len(experiment.steps)))
        self._stopped = stopped
        return self.result()

    def track(self) -> Iterator[LoopStep]:
        """Follow drift for as long as the caller iterates.

        Each step that is yielded is one reading of the null. If that had risen, the codes have
        been corrected since.
        """
        if self._experiment.best is None:
            self.converge()
        self._stopped = "tracking was stopped"
        self._tracker = self._tracker or Tracker(self._experiment, self._planner)
        while True:
            with one_thread():
                step = self._tracker.follow()
            yield step

    def result(self) -> LoopResult:
        """The best codes so far, which are also put back on the hardware."""
        if self._experiment.best is None:
            raise InputError("the loop has measured nothing yet; call converge() first")
        self._experiment.restore()
        return self._result(self._experiment.best)

    def summary(self) -> LoopResult | None:
        """`result` without touching the hardware, for use after a failure."""
        best = self._experiment.best
        return None if best is None else self._result(best)

    def _start(self, max_steps: int) -> None:
        self._experiment.start(self._states_of(self.design.tx), min(_REPEATS, max_steps))

    def _states_of(self, weights: Weights) -> IntArray:
        return self._link.quantizer.states(weights.phase_codes, weights.atten_codes)

    def _result(self, best: Visit) -> LoopResult:
        link, planner, experiment = self._link, self._planner, self._experiment
        backoff_db = experiment.backoff_for(best)
        power = (np.abs(best.fields) ** 2).mean(axis=0)
        after_dbm = link.spec.element_dbm - backoff_db + power_db(power)
        return LoopResult(
            weights=link.weights("tx", planner.model.at(best.states).waves, best.states),
            open_loop_db=experiment.steps[0].suppression_db,
            closed_loop_db=experiment.suppression_db(best.fields),
            gain_loss_db=planner.gain_loss_db(best.states),
            floor_db=experiment.floor_db(best),
            after_dbm=after_dbm,
            stopped=self._stopped,
            freq_hz=link.band_hz,
            steps=tuple(experiment.steps),
            states=planner.state_table(),
            backoff_db=backoff_db,
            # The steps may all have been read at a lower drive than the one that is left.
            highest_dbm=max(experiment.highest_dbm, float(after_dbm.max())),
            tx_drift=self._tracker.tx_drift if self._tracker else None,
            rx_drift=self._tracker.rx_drift if self._tracker else None,
        )

    def _refine(self, last: int) -> str:
        """Probe and solve in rounds of growing length until step `last`; say why that ended."""
        experiment, planner = self._experiment, self._planner
        far_share = 2 if planner.model.is_small else 3
        far_left = min(self._far_probes_left, (last - len(experiment.steps)) // far_share)
        self._far_probes_left -= far_left
        patience = _PATIENCE * len(planner.groups) if planner.learns else 2
        # The faults' sizes are revised as the far probes end, and later too where that is quick.
        revisions = 3 if planner.model.is_small else 1
        count, stalled, record = 0, 0, np.inf
        for group in itertools.cycle(planner.groups):
            spare = last - len(experiment.steps)
            if spare <= 0:
                return "it came to its step limit"
            planner.teach(partial(ArrayModel.learn_jointly, elements=group))
            count = min(count, max(spare - _SOLVES_A_ROUND - 1, 0)) * planner.learns
            far = min(count, far_left)
            far_left -= far
            probed = experiment.probe(far, far=True)
            probed += experiment.probe(count - far, far=False)
            if count and far_left <= _LARGEST_ROUND and revisions:
                revisions -= not far_left
                planner.revise(final=not revisions)
            solved = experiment.solve(
                min(_SOLVES_A_ROUND, spare - probed - 1), _width(count, stalled)
            )
            if not far_left and experiment.at_floor():
                return "it reached the measurement floor"
            if count and not probed and not solved and not far:
                return "no further step would keep the receivers under their saturation level"
            if not count and spare <= _SOLVES_A_ROUND + 1 and not solved:
                return "it came to its step limit"
            stalled += not far
            if (power := experiment.best_power()) < _WORTHWHILE * record:
                stalled, record = 0, power
            if stalled > patience:
                break
            count = min(max(_FIRST_ROUND, count * 3 // 2), _LARGEST_ROUND)
        return "it made no more progress"


class SeededLoop(ClosedLoop):
    """Tries `stored` weights straight after the solver's, and goes on from the better."""

    stored: Weights | None = None

    def _start(self, max_steps: int) -> None:
        super()._start(max_steps - bool(self.stored) or 1)
        if self.stored and max_steps > 1:
            self._experiment.try_codes(self._states_of(self.stored))


def _width(probes: int, stalled: int) -> int:
    """A wide search pays only once there is much to search on, or a narrow one has stalled."""
    return (400 + 10 * probes**2) * max(1, stalled - 1)
