"""The whole loop on a bench: campaign, solve, push, verify, and save."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.weights import assign_roles
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.loop.blind import BlindLoop
from rfsoc_star.loop.closed import as_directions
from rfsoc_star.loop.jobs import NEEDS_PHASES
from rfsoc_star.loop.null_runner import NullRunner, NullsLike, checked_for_nulls, null_spec_for
from rfsoc_star.loop.runner import Runner
from rfsoc_star.loop.saving import job_to_resume, resumed, run_to_resume
from rfsoc_star.measure.campaign import Plans, measure_plans
from rfsoc_star.measure.pairs import pairs_to_read, pairs_to_steer
from rfsoc_star.measure.plan import setup_of
from rfsoc_star.measure.planes import require_weights
from rfsoc_star.progress import progress_bar
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import RunLike, as_run, refuse_overwrite
from rfsoc_star.store.runs.kinds.loop import LoopResult
from rfsoc_star.store.runs.lock import writing
from rfsoc_star.store.runs.run import Run, newest_loop
from rfsoc_star.store.runs.unfinished import Unfinished
from rfsoc_star.units import require_number

_STEPS, _STEPS_A_FURTHER_BEAM = 500, 40


def run_star(
    bench: Bench,
    out: PathLike | None = None,
    *,
    spec: StarSpec | None = None,
    beams_deg: Iterable[tuple[float, float]] | None = None,
    nulls: NullsLike | None = None,
    measured: RunLike | None = None,
    start: RunLike | LoopResult | None = None,
    resume: bool = False,
    max_steps: int | None = None,
    track_s: float = 0.0,
    interval_s: float | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """Measure the coupling, solve for STAR weights, and refine them in closed loop.

    The best codes are left latched, with RF off.

    Parameters
    ----------
    bench
        An open bench that can set weights.
    out
        The run file (.h5). Each step is on disk as soon as it is taken.
    spec
        The job, if not the bench file's. Start from ``dataclasses.replace(bench.spec, ...)``.
    beams_deg
        Scan these (θ, φ) in order, in place of the job's one direction.
    nulls
        Refine pattern nulls on the bench's probe antenna, in place of STAR weights: a list such as
        ``[40, "55:60"]`` for the job's beam and sidelobe limit, or a `NullSpec`. Its ``rx`` are
        protected too; without them the drive is never lowered. It takes the bench's codes and, by
        default, the job's transmit ports, and its gain limit if the sidelobes allow that.
    measured
        An earlier run on this bench, or its file, whose campaign is used instead of a new one. Its
        other results are kept, but for any that rest on those that are replaced.
    start
        Begin from what an earlier loop learned of this bench, for any beam: a run, its file, or a
        `LoopResult`. A run also serves as `measured`, unless that is given.
    resume
        Go on with the job that `out` was cut short in, with its own beams, limits and seed. Any
        `max_steps`, `track_s` or `interval_s` replaces its own, and counts from its beginning.
    max_steps
        The most times that codes are applied and read, over all beams and not counting tracking.
        By default 500, and 40 more for each beam after the first. For nulls, it is 400 more than
        the least that they take.
    track_s
        How long to go on following drift, in seconds, on the last beam. Ctrl-C ends the tracking
        normally, so it may be ``math.inf``.
    interval_s
        The time between two readings of the null while tracking, in seconds. By default 1.
    seed
        For the solver's and the loop's random choices.
    overwrite
        Replace `out` if it exists.
    progress
        Whether to draw progress bars.

    Returns
    -------
    The run, with the open-loop answer as ``design`` and the closed loop's as ``loop``, or with a
    scan as ``measured_codebook``. A bench with no reference path gets a null whose beam direction
    is unknown, and no ``design``. Pattern nulls are ``nulls`` and ``measured_nulls``.
    """
    require_weights(bench)
    if max_steps is not None:
        require_number("the number of steps", max_steps, 1)
    given: dict[str, Any] = {
        "spec": spec and _with_ports(bench, spec),
        "beams_deg": None if beams_deg is None else tuple(dict.fromkeys(as_directions(beams_deg))),
        "nulls": None if nulls is None else null_spec_for(bench, spec or bench.spec, nulls),
        "max_steps": max_steps,
        "duration_s": track_s or None,
        "interval_s": interval_s,
        "has_start": start is not None,
    }
    with writing(out):
        earlier = run_to_resume(out) if resume else None
        job = job_to_resume(earlier, "run")
        if earlier and not job and (earlier.complete or newest_loop(earlier)):
            return _with_nothing_to_resume(earlier, out)
        if job and job.has_start and not job.begun and start is None:
            raise InputError(f"{out} was cut short before its first step; give --start again too")
        job = _checked(bench, resumed(job or _usual_job(bench, seed, given), **given))
        if not (start is None or isinstance(start, LoopResult)):
            source = as_run(start)
            name = "that run" if source is start else start
            if (start := newest_loop(source, job.directions[0])) is None:
                raise InputError(f"{name} holds no loop to start from; give it as --measured")
            measured = source if measured is None else measured
        if out is not None and not (resume or overwrite):
            refuse_overwrite(out)
        if not earlier and measured is not None:
            earlier = as_run(measured)
        elif not (earlier and (earlier.complete or job.begun)):
            if bench.wiring.can_steer:
                rx, tx = (job.nulls.rx, job.nulls.tx) if job.nulls else (None, job.spec.tx)
                roles = assign_roles(bench.geometry.n_ports, rx or job.spec.rx, tx)
                pairs = pairs_to_steer(bench, *roles)
            else:
                pairs = pairs_to_read(bench.config, bench.wiring, bench.geometry)
            plans = Plans(setup_of(bench), pairs, 0, out)
            earlier = measure_plans(bench, plans, out, resume, overwrite, progress, job=job)
        with progress_bar(None, "closing the loop", "step", progress) as bar:
            earlier = replace(earlier, unfinished=job)
            if job.nulls:
                return NullRunner(bench, earlier, bar).run(out)
            return Runner(bench, earlier, start, bar).run(out)


def _with_ports(bench: Bench, spec: StarSpec) -> StarSpec:
    return replace(spec, tx=assign_roles(bench.geometry.n_ports, spec.rx, spec.tx)[1])


def _usual_job(bench: Bench, seed: int, given: dict[str, Any]) -> Unfinished:
    steps = _STEPS + _STEPS_A_FURTHER_BEAM * len((given["beams_deg"] or ())[1:])
    return Unfinished(
        command="run",
        result="loop",
        spec=given["spec"] or _with_ports(bench, bench.spec),
        max_steps=0 if given["nulls"] else steps,
        seed=seed,
    )


def _checked(bench: Bench, job: Unfinished) -> Unfinished:
    """Before any RF."""
    spec = job.spec
    require_number("the tracking interval (s)", job.interval_s, 1e-3)
    if spec.quantizer != bench.spec.quantizer:
        raise InputError(
            f"the job's codes ({spec.quantizer}) are not the bench's; start from bench.spec"
        )
    if job.nulls:
        return checked_for_nulls(bench, job)
    if not bench.wiring.can_steer:
        if job.beams_deg or job.has_start:
            cannot = "scan beams" if job.beams_deg else "start from an earlier loop"
            raise InputError(
                f"this bench cannot {cannot}: with no reference path, its phases are unknown and "
                "change at each retune. Add one, as in the recipe direct"
            )
        BlindLoop.require(bench, spec)
    if spec.objective == "beam" and bench.wiring.power_only:
        raise InputError(NEEDS_PHASES)
    if job.beams_deg and spec.channel:
        raise InputError("a measured channel sets where the beam goes, so it cannot be scanned")
    for theta_deg, phi_deg in job.beams_deg:
        replace(spec, theta_deg=theta_deg, phi_deg=phi_deg)  # refuses an angle out of range
    result = "measured_codebook" if job.beams_deg else "loop"
    return replace(job, result=result, max_steps=int(job.max_steps))


def _with_nothing_to_resume(run: Run, out: PathLike | None) -> Run:
    said = f"there is nothing to resume in {out}"
    if run.measured_nulls and newest_loop(run) is None:
        warnings.warn(f"{said}: its loop had ended", stacklevel=3)
        return run
    if newest_loop(run) is None:
        raise InputError(f"{said}: no loop was begun there; give it as --measured to begin one")
    warnings.warn(f"{said}: its loop had ended. --start refines it further", stacklevel=3)
    return run
