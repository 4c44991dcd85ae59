"""``rfsoc-star online``."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.opening import bench_of
from rfsoc_star.cli.output import result_named, show
from rfsoc_star.cli.parameters import DURATION, FILE, option
from rfsoc_star.errors import InputError
from rfsoc_star.store.runs.kinds.online import write_drift
from rfsoc_star.units import require_number
from rfsoc_star.view.results.online import describe_online


@click.command(epilog="Example: rfsoc-star online bench.toml weights.csv --measured run.h5")
@options.bench
@options.stored_weights
@click.option(
    "--measured",
    type=FILE,
    required=True,
    help="Take the coupling from this run file, which was measured on the same bench.",
)
@option(
    "--duration",
    type=DURATION,
    help="Go on for this long, in seconds or as 10min.  [default: until Ctrl-C]",
)
@option(
    "--interval",
    type=DURATION,
    help="Measure this often, in seconds or as 500ms.  [default: 1s]",
)
@option(
    "--out",
    type=Output("table", "run"),
    help="Write each port's phase drift over time to this table (.csv, .tsv, .mat or .npz), or "
    "every step to a run file (.h5) that also holds the campaign, and is saved as it goes.",
)
@options.resume
@options.choice_of_weights
@options.targets
@options.force
@options.twin_seed
@options.as_json
def online(bench: Path, weights: Path, measured: Path, out: Path | None, **given: Any) -> None:
    """Keep a beam steady while the transmitters' gains and phases drift.

    While the array transmits, it measures the wave that comes back from each antenna, works out
    the drift from those waves, and corrects the phase shifters and attenuators. The drive is
    lowered if a receiver would saturate.
    """
    import rfsoc_star as rs
    from rfsoc_star.cli.saving import require_room, would_lose
    from rfsoc_star.loop.saving import Saver, job_to_resume, resumed, run_to_resume
    from rfsoc_star.loop.sending import job_of
    from rfsoc_star.store.formats.detect import is_run_name
    from rfsoc_star.store.runs.unfinished import Unfinished

    run_out, job = out if out and is_run_name(out) else None, None
    if not given["resume"]:
        chosen, run = specs.chosen_weights(weights, given), rs.read_run(measured)
        require_room(out, given["force"], measured, would_lose(run, run, "online"))
    else:
        run = run_to_resume(run_out)
        if not (job := job_to_resume(run, "online")):
            if run.online is None:
                raise InputError(
                    f"there is nothing to resume in {out}: `online` was not begun there"
                )
            warnings.warn(f"there is nothing to resume in {out}: `online` had ended", stacklevel=2)
            show(given["as_json"], describe_online(run.online))
            return
        # The weights to hold are those that were, and not what the drift has made of them.
        is_own = job.begun and out and weights.exists() and weights.samefile(out)
        source = replace(run, online=None) if is_own and not given["result"] else weights
        chosen = replace(specs.chosen_weights(source, given), place=str(weights))
    start = run.online if job and job.begun else None
    steps: list[rs.DriftStep] = []
    with bench_of(bench, given) as opened:
        chosen = specs.aimed(chosen, given, opened.spec.freq_hz)
        spec = replace(job_of(opened, chosen), tx=chosen.beam.tx.ports)
        job = job or Unfinished(command="online", result="online", spec=spec, duration_s=math.inf)
        times = {"duration_s": given["duration"] or None, "interval_s": given["interval"]}
        job = resumed(job, spec=spec, **times)
        require_number("the interval (s)", job.interval_s, 1e-3)
        follower = rs.OnlineCalibration(opened, run, chosen, start=start)

        def gather() -> dict[str, Any]:
            return {"online": follower.result()} if steps else {}

        def on_step(step: rs.DriftStep) -> None:
            steps.append(step)
            saver.step(step)

        left_s = job.duration_s - (start.steps[-1].time_s if start else 0)
        try:
            with Saver(run_out, replace(run, unfinished=job), gather) as saver:
                follower.follow(left_s, job.interval_s, on_step)
        finally:
            if out and steps and not run_out:
                write_drift(out, follower.result())
    sections = describe_online(follower.result()), result_named(chosen.result)
    show(given["as_json"], *sections, written=filter(None, [out]))
