"""The job of a loop that has not ended, which its run keeps so that it can be resumed."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.algorithms.nulls.design import NullSpec
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.store.runs.kinds.nulls import NULL_JOB
from rfsoc_star.store.runs.layout import Layout
from rfsoc_star.store.runs.star_layouts import JOB


@dataclass(frozen=True, kw_only=True)
class Unfinished:
    """What was asked for, and how far it got.

    Attributes
    ----------
    command : the one that resumes it.
    result : the name of the result that it makes.
    spec : the job, with its transmit ports filled in.
    nulls : the pattern nulls that are refined, in place of the STAR weights of `spec`.
    beams_deg : the directions of a scan.
    max_steps, duration_s, interval_s, seed : as given. The duration is of following drift.
    has_start : whether it was to begin from what an earlier loop learned.
    begun : whether the run's result of that name is this job's, and not an earlier one.
    beams_done : how many beams need no more steps.
    """

    command: str
    result: str
    spec: StarSpec
    nulls: NullSpec | None = None
    beams_deg: tuple[tuple[float, float], ...] = ()
    max_steps: int = 0
    duration_s: float = 0.0
    interval_s: float = 1.0
    seed: int = 0
    has_start: bool = False
    begun: bool = False
    beams_done: int = 0

    def __post_init__(self) -> None:
        beams_deg = tuple((float(theta), float(phi)) for theta, phi in self.beams_deg)
        object.__setattr__(self, "beams_deg", beams_deg)

    @property
    def directions(self) -> tuple[tuple[float, float], ...]:
        """Those of the scan, or the one of the job."""
        return self.beams_deg or ((self.spec.theta_deg, self.spec.phi_deg),)


UNFINISHED = Layout(
    Unfinished,
    {
        "": "command result max_steps duration_s interval_s seed has_start begun beams_done",
        "beam theta_phi": "beams_deg",
    },
    {"spec": JOB, "nulls": NULL_JOB},
    later="nulls",
)
