"""Which objective, model and planner serve a job, on the hardware that is at hand."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from rfsoc_star.algorithms.feedback.model import ArrayModel
from rfsoc_star.algorithms.feedback.objective import Objective, WorstReceiver
from rfsoc_star.algorithms.feedback.planner import Planner
from rfsoc_star.algorithms.feedback.power import PowerModel, PowerPlanner
from rfsoc_star.algorithms.feedback.receive import BeamformerOutput
from rfsoc_star.algorithms.feedback.two_sided import TwoSidedModel
from rfsoc_star.algorithms.feedback.two_sided_planner import TwoSidedPlanner
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.errors import InputError
from rfsoc_star.loop.hardware import reads_only_power, reads_phasors
from rfsoc_star.loop.receiving import CombinedInSoftware, ThroughBeamformer
from rfsoc_star.loop.verification import Verification


class Job(NamedTuple):
    objective: Callable[[Link], Objective]
    verification: type[Verification] = Verification
    model: type[ArrayModel] = ArrayModel
    planner: Callable[..., Planner] = Planner


NEEDS_PHASES = (
    'the objective "beam" needs the receivers\' phases, and these read only power; use "total" or '
    '"peak"'
)
TWO_SIDED = Job(BeamformerOutput, ThroughBeamformer, TwoSidedModel, TwoSidedPlanner)
_JOBS = {
    "total": Job(Objective),
    "peak": Job(WorstReceiver),
    "beam": Job(Objective, CombinedInSoftware),
}


def job_for(spec: StarSpec, hardware: Any) -> Job:
    if spec.continuous:
        raise InputError("the closed loop works on codes, not on continuous weights")
    is_two_sided = bool(getattr(hardware, "apply_receive", None))
    if is_two_sided and spec.objective != "beam":
        raise InputError(
            "this hardware has apply_receive(), so it reads one combined output, but the objective "
            f'"{spec.objective}" needs each receiver\'s. Give the StarSpec objective="beam", or '
            "read every receiver and leave out apply_receive()"
        )
    if reads_only_power(hardware):
        if spec.objective == "beam":
            raise InputError(NEEDS_PHASES)
        return _JOBS[spec.objective]._replace(model=PowerModel, planner=PowerPlanner)
    if hardware is not None and not reads_phasors(hardware):  # None serves to see the design
        raise InputError(
            "this hardware has no way to read its receivers. Give it measure(freq_hz), which "
            "returns their complex waves, or measure_power(freq_hz), which returns their |wave|²"
        )
    return TWO_SIDED if is_two_sided else _JOBS[spec.objective]
