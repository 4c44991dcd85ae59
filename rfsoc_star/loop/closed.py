"""The closed loop: learn the real parts from the receivers, and solve again on what is learned."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.feedback.model import ArrayModel
from rfsoc_star.algorithms.star.design import StarDesign, StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.algorithms.star.methods import Method
from rfsoc_star.algorithms.star.solve import solve_link, warn_of_dead_ports
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.coupling import CouplingLike, as_coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InfeasibleError, InputError
from rfsoc_star.loop.answers import NoAnswerError
from rfsoc_star.loop.engine import Engine
from rfsoc_star.loop.hardware import PowerHardware, StarHardware
from rfsoc_star.loop.jobs import TWO_SIDED, job_for
from rfsoc_star.loop.memory import Memory, learned_by
from rfsoc_star.loop.receiving import TwoBeamformers
from rfsoc_star.loop.refinement import AT_LIMIT, begin, finish, probe, refine
from rfsoc_star.loop.tracking import Tracker
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.runs.kinds.loop import LoopResult, LoopStep
from rfsoc_star.units import format_direction, power_db, require_number

_FIRST_BEAM_SURVEYS = 2.5
_VETTING_PROBES = 5
_LARGE_DRIFT = np.radians(5) ** 2  # after which the gain must be surveyed again
_LEAST_VOUCHED = 5  # with fewer steps, none can be spared for a witness
# A beam of a scan needs only somewhere to start, so tighter limits are not searched.
_SCAN_EFFORT = 0.4


class ClosedLoop:
    """Drives any `StarHardware` to the deepest null that it can verify, and keeps it there.

    It applies codes, reads the receivers, learns what the parts really do, and solves again. Every
    step is planned to keep the receivers under ``spec.saturation_dbm``. The drive is lowered for a
    step that needs it if the hardware has ``back_off``, and a warning is given if the level is
    passed.

    A reading that fails is tried again, and an element that dies is named and done without; see
    `LoopResult.log`. If the readings no longer answer the codes, it raises `HardwareError`.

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
    start
        An earlier result on these parts, for this beam or any other, whose learning is carried on.
        One from another array is refused. One from other parts is found out in the first steps,
        and discarded with a warning.

    Attributes
    ----------
    design
        The open-loop answer for the present beam, on perfect parts.
    """

    def __init__(
        self,
        hardware: StarHardware | PowerHardware,
        coupling: CouplingLike,
        geometry: Geometry | None,
        spec: StarSpec,
        *,
        states: StateTable | None = None,
        seed: int = 0,
        on_step: Callable[[LoopStep], None] | None = None,
        clock: Callable[[], float] = time.monotonic,
        start: LoopResult | None = None,
    ) -> None:
        self._coupling, self._states, self._seed = as_coupling(coupling), states, seed
        link = Link(self._coupling, geometry, spec)
        self._job = job = job_for(spec, hardware)
        if job is TWO_SIDED:
            hardware = TwoBeamformers(hardware, len(link.tx))
        warn_of_dead_ports(link)
        self.design = self._designed(link, Method())
        self._rng = np.random.default_rng(seed)
        with one_thread():
            self._memory = None if start is None else Memory(start, link, job.model(link, states))
        saturation = SaturationCheck(link.spec, getattr(hardware, "back_off", None) is not None)
        self._engine = Engine(
            hardware, link.quantizer, job.objective(link).readout, saturation, on_step, clock
        )
        self._tracker: Tracker | None = None
        self._aim(link, job.model(link, states))
        # Enough large changes to see every element a few times; on a small array, every bit.
        self._is_small = len(link.tx) <= 12
        each = max((26 if self._is_small else 12) / len(link.rx), 1)
        each *= 1 + job.model.power_only  # a magnitude tells half as much
        self._survey = self._whole_survey = self._model.learns * round(each * len(link.tx))

    @one_thread()
    def converge(self, max_steps: int = 500) -> LoopResult:
        """Refine the codes until the null is under the noise, or stops improving.

        The hardware is left on the best codes that were measured to keep the limits.

        Parameters
        ----------
        max_steps
            The most times that codes are applied and read. Only a suspected fault takes a few more.
        """
        require_number("the number of steps", max_steps, 1)
        engine, beam, max_steps = self._engine, self._beam, int(max_steps)
        checks = beam.final_readings(max_steps)
        self._stopped, stopped = "it was interrupted", AT_LIMIT
        with self._verifying(), engine.budget(max_steps):
            with engine.budget(max_steps - checks - (max_steps >= _LEAST_VOUCHED)):
                if beam.found is None:
                    drifted = (self._memory.model if self._memory else self._model).tx_drifted
                    self._begin()
                    if self._model.tx_drifted - drifted > _LARGE_DRIFT:
                        self._survey = max(self._survey, self._whole_survey // 2)
                    self._survey = beam.survey(self._survey)
                else:
                    beam.inherited = beam.best.states
                far = min(self._survey, int(engine.steps_left) // (2 if self._is_small else 3))
                self._survey -= far
                stopped = refine(beam, far)
            finish(beam, checks)
        self._stopped = stopped
        return self.result()

    def scan(
        self, beams_deg: Iterable[tuple[float, float]], max_steps: int = 1000
    ) -> Iterator[LoopResult]:
        """Find and verify a null for each beam in turn. What one teaches serves all the others.

        The hardware is on each beam's codes as its result is yielded. If the steps are too few to
        read every beam, the rest are predicted, and say so in `LoopResult.verified`.

        Parameters
        ----------
        beams_deg
            Each beam's θ and φ, in degrees. The job's own direction is not used.
        max_steps
            The most times that codes are applied and read, for all the beams together.
        """
        require_number("the number of steps", max_steps, 1)
        link = self._beam.objective.link
        if link.spec.channel is not None:
            raise InputError("a job with a measured channel has no direction to scan")
        specs = [replace(link.spec, theta_deg=t, phi_deg=p) for t, p in as_directions(beams_deg)]
        links = [Link(self._coupling, link.geometry, spec) for spec in specs]
        # All are solved first, so that none is refused after the steps for others are spent.
        return self._scan([(each, self._design_for(each)) for each in links], int(max_steps))

    def track(self) -> Iterator[LoopStep]:
        """Follow drift for as long as the caller iterates.

        Each step that is yielded is one reading of the null. If that had risen, the codes have
        been corrected since.
        """
        while True:
            if self._beam.found is None:
                self.converge()
            with one_thread(), self._verifying():
                self._stopped = "tracking was stopped"
                self._tracker = self._tracker or Tracker(self._beam)
                step = self._tracker.follow()
            yield step

    @one_thread()
    def result(self) -> LoopResult:
        """The best codes so far, which are also put back on the hardware."""
        if self._beam.found is None:
            raise InputError("the loop has measured nothing yet; call converge() first")
        self._beam.restore()
        if self._tracker:
            self._model.fit()
        result = self.summary()
        assert result
        return result

    def summary(self) -> LoopResult | None:
        """`result` without touching the hardware, for use after a failure."""
        if (best := self._beam.found) is None:
            return None
        return self._result(best.states, self._model.corrected(best.fields))

    @property
    def _model(self) -> ArrayModel:
        return self._beam.planner.model

    def _aim(self, link: Link, model: ArrayModel) -> None:
        job = self._job
        self._beam = job.verification(
            self._engine, job.planner(model, job.objective(link), self._rng)
        )
        self._stopped, self._first_fault = "it was interrupted", len(self._engine.log)
        self._tracker, self._engine.highest_dbm = None, -np.inf

    @contextmanager
    def _verifying(self) -> Iterator[None]:
        try:
            with self._engine.off_on_failure():
                yield
        except NoAnswerError:
            self._beam.retract()
            raise

    def _designed(self, link: Link, how: Method) -> StarDesign:
        """Only a receive beamformer needs the two beams solved together, and not at the cost of
        saturating its elements."""
        design = solve_link(link, how, self._states, self._seed)
        if link.spec.objective != "beam":
            return design
        level = link.loudest(design.tx.values)[1]
        if self._job is TWO_SIDED and level <= SaturationCheck(link.spec, False).limit:
            return design
        apart = Link(self._coupling, link.geometry, replace(link.spec, objective="total"))
        quiet = replace(solve_link(apart, how, self._states, self._seed), spec=link.spec)
        return (
            design if self._job is TWO_SIDED and level < link.loudest(quiet.tx.values)[1] else quiet
        )

    def _design_for(self, link: Link) -> StarDesign:
        try:
            return self._designed(link, Method(effort=_SCAN_EFFORT))
        except InfeasibleError as error:
            beam = format_direction(link.spec.theta_deg, link.spec.phi_deg)
            raise InfeasibleError(f"at {beam}, {error}") from None

    def _scan(self, beams: list[tuple[Link, StarDesign]], max_steps: int) -> Iterator[LoopResult]:
        spare = max_steps
        for index, (link, self.design) in enumerate(beams):
            self._aim(link, self._model)
            left, before = len(beams) - index, self._engine.taken
            # What the first beam learns from nothing serves them all, so it gets more steps.
            extra = 0 if index or self._memory else int(_FIRST_BEAM_SURVEYS * self._survey)
            extra = min(extra, max(spare - _LEAST_VOUCHED * left, 0) // 2)
            share = max(extra + (spare - extra) // left, 1)
            result = self.converge(share) if spare > 0 else self._predicted()
            spare -= self._engine.taken - before
            yield result

    def _first_codes(self, model: ArrayModel) -> IntArray:
        planner, tx = self._job.planner(model, self._beam.objective, self._rng), self.design.tx
        return planner.first_codes(self._states_of(tx), tx.values)

    def _begin(self) -> None:
        """Read the first codes. A memory is believed only once a few probes bear it out."""
        engine, beam, memory = self._engine, self._beam, self._memory
        link = beam.objective.link
        beam.inherited = states = memory.codes_for(link.spec) if memory else None
        if states is None:
            states = self._first_codes(memory.model if memory else self._model)
        first = beam.planner.unread(states)[0]
        if not self._model.readings:
            predicted, bound = link.loudest(self._model.expected.values(states)[: len(link.tx)])
            engine.saturation.expect("even on perfect parts, the first codes", predicted)
            first = first._replace(level=bound)
        begin(beam, first, memory.once_dead if memory else [])
        if not (memory and self._model.learns):
            self._memory = None
            return
        probe(beam, min(_VETTING_PROBES, int(engine.steps_left) // 3), far=True)
        self._memory = None
        if model := memory.borne_out_by(self._model):
            beam.planner.model = model
            self._survey = max(self._survey - len(model.readings) // 3, 0)
        else:
            engine.report("the start does not fit these parts, so it was discarded")

    @one_thread()
    def _predicted(self) -> LoopResult:
        states, self._stopped = self._first_codes(self._model), "no step was left for it"
        return self._result(states, np.sqrt(self._beam.planner.unread(states)[1]))

    def _states_of(self, weights: Weights) -> IntArray:
        """For these transmit weights, with the design's receive codes if the loop sets those."""
        sides = [weights, self.design.rx][: 1 + (self._job is TWO_SIDED)]
        states = self._model.quantizer.states
        return np.concatenate([states(each.phase_codes, each.atten_codes) for each in sides])

    def _result(self, states: IntArray, fields: ComplexArray) -> LoopResult:
        engine, beam, model = self._engine, self._beam, self._model
        link, steps, powers = beam.objective.link, beam.steps, np.abs(fields) ** 2
        backoff_db = engine.saturation.backoff_for(float(np.sqrt(powers.max())))
        after_dbm = link.spec.element_dbm - backoff_db + power_db(powers.mean(axis=0))
        suppression_db = beam.objective.suppression_db(powers)
        steered = link.spec.channel is None
        tx = slice(len(link.tx))
        result = LoopResult(
            weights=link.weights("tx", model.at(states).waves[tx], states[tx]),
            open_loop_db=suppression_db,
            closed_loop_db=suppression_db,
            gain_loss_db=beam.planner.gain_loss_db(states),
            floor_db=beam.floor_db(backoff_db),
            after_dbm=after_dbm,
            stopped=self._stopped,
            freq_hz=link.band_hz,
            steps=steps,
            states=model.state_table(),
            backoff_db=backoff_db,
            # The steps may all have been read at a lower drive than the one that is left.
            highest_dbm=max(engine.highest_dbm, float(after_dbm.max())),
            tx_drift=self._tracker.drifts[0] if self._tracker else None,
            rx_drift=self._tracker.drifts[1] if self._tracker else None,
            theta_deg=link.spec.theta_deg if steered else None,
            phi_deg=link.spec.phi_deg if steered else None,
            verified=beam.found is not None,
            power_only=model.power_only,
            dead_ports=tuple(np.array(model.ports)[~model.live].tolist()),
            log=tuple(engine.log[self._first_fault :]),
            learned=learned_by(self._memory.model if self._memory else model, link, len(steps)),
        )
        result = beam.completed(result, states, fields)
        first_db = steps[0].suppression_db if steps else result.closed_loop_db
        if steps and model.power_only:  # the detectors' scales were not known then
            first_db = beam.figure_db(states, steps[0].fields)
        return replace(result, open_loop_db=first_db)


class SeededLoop(ClosedLoop):
    """Tries `stored` weights straight after its own first codes, and goes on from the better."""

    stored: Weights | None = None

    def _begin(self) -> None:
        super()._begin()
        if self.stored:
            self._beam.try_codes(self._beam.planner.unread(self._states_of(self.stored))[0])


def as_directions(beams_deg: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    try:
        directions = [(float(theta), float(phi)) for theta, phi in beams_deg]
    except (TypeError, ValueError):
        directions = []
    if not directions:
        raise InputError("give beams_deg as one or more (theta, phi), such as [(0, 0), (20, 0)]")
    return directions
