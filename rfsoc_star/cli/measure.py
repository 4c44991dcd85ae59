"""``rfsoc-star measure``."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import timedelta
from pathlib import Path
from typing import Any

import click
import numpy as np

from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import flag, option
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import amplitude_db
from rfsoc_star.view.coupling import describe_data
from rfsoc_star.view.facts import Fact, Section, level, plain_origin

_AGAINST_FIRST = ", in the raw readings, against their own level"


@click.command(epilog="Example: rfsoc-star measure bench.toml --out run.h5")
@options.bench
@option("--out", type=Output("run"), help="Write the readings to this run file (.h5).")
@flag("--dry-run", help="Print the plan and its duration, and touch no hardware.")
@option(
    "--with",
    "vna",
    metavar="NAME",
    help="Measure with this network analyser of the bench file, in place of the board.",
)
@option(
    "--standards",
    type=click.IntRange(0),
    default=0,
    help="First fit an open, a short and a load to this many ports at a time, "
    "to correct the reflections.",
)
@flag("--resume", help="Measure only what an interrupted run lacks.")
@options.force
@options.twin_seed
@options.as_json
def measure(bench: Path, out: Path | None, vna: str | None, **given: Any) -> None:
    """Measure the coupling between an array's ports.

    The bench file says which pairs and frequencies to measure, and whether to read a probe antenna
    and the reflections of whole beams too.
    """
    from rfsoc_star import open_bench, read_run
    from rfsoc_star.measure.campaign import measure_repeats

    if given["dry_run"]:
        show(given["as_json"], _plan(bench, vna, given["standards"]))
        return
    if out is None:
        raise click.UsageError("Missing option '--out'.")
    with open_bench(bench, seed=given["seed"], measure_with=vna) as opened:
        written = measure_repeats(
            opened,
            out,
            standards=given["standards"],
            resume=given["resume"],
            overwrite=given["force"],
            progress=True,
        )
    run = read_run(out)
    sections = [describe_data(run)]
    if len(written) > 1:
        sections.append(_drift(run, map(read_run, written[1:])))
    show(given["as_json"], *sections, written=written)


def _plan(bench: Path, vna: str | None, standards: int) -> Section:
    from rfsoc_star.bench.parts import assemble
    from rfsoc_star.bench.safety import PowerBudget
    from rfsoc_star.connect import bench_geometry, read_bench
    from rfsoc_star.measure.plan import plan_campaign

    config = read_bench(bench, vna)
    PowerBudget(config, parts := assemble(config))
    plan, campaign = (
        plan_campaign(config, parts, bench_geometry(config, parts), standards),
        config.campaign,
    )
    total_s = plan.duration_s + (campaign.repeats - 1) * max(campaign.every_s, plan.duration_s)
    counts = {
        name: value for name, value in vars(plan).items() if name not in ("duration_s", "masked")
    }
    facts = [
        Fact(name, count, name.replace("_", " "), str(count)) for name, count in counts.items()
    ]
    facts.append(Fact("repeats", campaign.repeats, "repeats", str(campaign.repeats)))
    facts.append(
        Fact(
            "duration_s",
            total_s,
            "duration",
            f"about {timedelta(seconds=round(total_s))}, estimated",
        )
    )
    facts += [Fact("masked", plan.masked), *(Fact("", None, "warning", why) for why in plan.masked)]
    return Section("Plan", facts)


def _drift(first: Run, later: Iterable[Run]) -> Section:
    before = np.nan_to_num(
        first.coupling.s if first.campaign is None else first.campaign.coupling.s
    )
    after = (np.nan_to_num(run.campaign.coupling.s) for run in later if run.campaign)
    change_db = [
        float(amplitude_db(np.linalg.norm(s - before) / np.linalg.norm(before))) for s in after
    ]
    facts = [
        level("", db, f"repeat {index}", _AGAINST_FIRST) for index, db in enumerate(change_db, 2)
    ]
    return Section(
        f"Change since the first, {plain_origin(first.origin)}",
        [Fact("drift_db", change_db), *facts],
    )
