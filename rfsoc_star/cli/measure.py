"""``rfsoc-star measure``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import calibration_options, options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.opening import bench_of, read_setup
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import flag, option
from rfsoc_star.errors import HardwareError
from rfsoc_star.view.axes import cost_facts, exhibit_axes
from rfsoc_star.view.coupling import describe_data
from rfsoc_star.view.facts import Fact, Section

_COUNTS = (
    "frequencies", "points", "steps", "fewest_steps", "switch_settings", "captures", "prompts"
)  # fmt: skip


@click.command(epilog="Example: rfsoc-star measure bench.toml --out run.h5")
@options.bench
@option("--out", type=Output("run"), help="Write the readings to this run file (.h5).")
@flag("--dry-run", help="Print the plan with its time, memory and disk, and touch no hardware.")
@option(
    "--with",
    "vna",
    metavar="NAME",
    help="Measure with this network analyser of the bench file, in place of the board.",
)
@calibration_options.standards
@flag("--resume", help="Measure only what a run lacks, and again what is flagged as bad.")
@options.force
@options.twin_seed
@options.as_json
def measure(bench: Path, out: Path | None, vna: str | None, **given: Any) -> None:
    """Measure the coupling between an array's ports.

    The bench file says which pairs and frequencies to measure, and whether to read a probe antenna
    and the reflections of whole beams too.
    """
    from rfsoc_star import measure_coupling
    from rfsoc_star.measure.repeats import repeat_paths

    if given["dry_run"]:
        show(given["as_json"], _plan(bench, vna, given["standards"], out))
        return
    if out is None:
        raise click.UsageError("Missing option '--out'.")
    with bench_of(bench, given, vna) as opened:
        run = measure_coupling(
            opened,
            out,
            standards=given["standards"],
            resume=given["resume"],
            overwrite=given["force"],
            progress=True,
        )
        written = repeat_paths(out, opened.config.campaign.repeats)
    assert run.campaign
    if not run.campaign.has_a_good_pair:
        raise HardwareError(f"no reading in {out} can be used; mend the cause, and use --resume")
    further = (section for _, section, _ in exhibit_axes(run))
    show(given["as_json"], describe_data(run), *further, written=written)


def _plan(bench: Path, vna: str | None, standards: int, out: Path | None) -> Section:
    from rfsoc_star.measure.dry_run import plan_campaign
    from rfsoc_star.measure.plan import in_brief

    config, parts, geometry = read_setup(bench, vna)
    plan = plan_campaign(config, parts, geometry, standards, out or bench)
    counts = {name: getattr(plan, name) for name in _COUNTS} | {"repeats": config.campaign.repeats}
    facts = [
        Fact(name, count, name.replace("_", " "), str(count)) for name, count in counts.items()
    ]
    facts += cost_facts(plan.total_s, plan.memory_bytes, plan.disk_bytes)
    facts += [Fact("masked", plan.masked), Fact("cautions", plan.cautions)]
    facts += [Fact("", None, "warning", why) for why in (*in_brief(plan.masked), *plan.cautions)]
    return Section("Plan", facts)
