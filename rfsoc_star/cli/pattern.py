"""``rfsoc-star pattern``."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rfsoc_star.algorithms.nulls.design import Null
from rfsoc_star.cli import options, specs
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.opening import bench_of, read_setup
from rfsoc_star.cli.output import result_named, show
from rfsoc_star.cli.parameters import FILE, STEPS, Parsed, argument, flag, option
from rfsoc_star.errors import InputError
from rfsoc_star.view.axes import cost_facts
from rfsoc_star.view.facts import Fact, Section
from rfsoc_star.view.results.pattern import describe_pattern

if TYPE_CHECKING:
    from rfsoc_star.measure.plan import Setup
    from rfsoc_star.store.beams import Chosen


def _direction(text: str) -> tuple[float, float]:
    theta, at, phi = text.partition("@")
    with suppress(ValueError):
        angles = float(theta), float(phi if at else 0)
        if all(abs(angle) <= 360 for angle in angles):
            return angles
    raise InputError(f"{text!r} is not a direction such as 20, or 20@90")


@click.command(
    epilog="Example: rfsoc-star pattern bench.toml weights.csv --theta -90:90:1 --out pattern.csv"
)
@options.bench
@argument(
    "weights",
    type=FILE,
    required=False,
    help="WEIGHTS is a table of weights, a codebook or a run file, as for `apply`. Without it, the "
    "conventional beam is measured.",
)
@option(
    "--theta",
    "thetas",
    type=STEPS,
    metavar="GRID",
    default="-90:90:2",
    help="Measure at these degrees from the +z axis: start:stop:step, or a list with commas.",
)
@option(
    "--phi",
    "phis",
    type=STEPS,
    metavar="GRID",
    help="Measure these cuts, in degrees from +x.  [default: 0, or the one that is mounted]",
)
@option(
    "--out",
    type=Output("table", "run"),
    help="Write the pattern to this table (.csv, .tsv, .mat or .npz), or to a run file (.h5) that "
    "also holds the campaign.",
)
@option(
    "--elements",
    type=Output("table"),
    help="Also measure each element's own pattern, and write this table for --patterns to read.",
)
@option(
    "--null",
    "nulls",
    type=Parsed("angle", Null.parse),
    multiple=True,
    help="Give the depth at this angle or sector, in degrees, written as for `nulls`.  "
    "[default: those that a run's weights were solved for]",
)
@options.measured
@options.stored_result
@option(
    "--beam",
    type=Parsed("theta[@phi]", _direction),
    help="Take a codebook's beam in this direction, such as 20 or 20@90. With no WEIGHTS, steer "
    "the conventional beam there.",
)
@options.stored_user
@options.patterns
@options.element
@options.report
@flag("--dry-run", help="Print the plan with its time, memory and disk, and touch no hardware.")
@flag("--resume", help="Measure only what an interrupted --out lacks.")
@options.force
@options.twin_seed
@options.as_json
def pattern(bench: Path, weights: Path | None, out: Path | None, **given: Any) -> None:
    """Measure a beam's radiation pattern on a turntable.

    The bench needs a turntable and a probe antenna, as `init --turntable` gives it. The readings
    are corrected to the far field, and set beside the prediction. Until a table is complete, its
    points are kept beside it, in NAME.partial.h5.
    """
    from rfsoc_star import measure_pattern, read_run, write_report
    from rfsoc_star.loop.pattern import beam_to_measure
    from rfsoc_star.measure.plan import setup_of
    from rfsoc_star.store.formats.detect import is_run_name
    from rfsoc_star.store.runs.kinds.pattern import write_elements, write_pattern
    from rfsoc_star.store.runs.run import run_around

    elements, choice = given["elements"], (weights, given["result"], given["beam"], given["user"])
    if given["dry_run"]:
        setup = read_setup(bench)
        show(given["as_json"], _plan(setup, beam_to_measure(setup, *choice), out, given))
        return
    table = out if out and not is_run_name(out) else None
    partial = (table or elements) if table or not out else None
    run_file = partial.with_name(f"{partial.name}.partial.h5") if partial else out
    if given["resume"] and not run_file:
        raise click.UsageError("--resume needs the --out that was cut short.")
    is_taken = run_file and run_file.exists() and not (given["resume"] or given["force"])
    if is_taken and partial:
        raise InputError(
            f"{run_file} holds an unfinished pattern; give --resume, or start again with --force"
        )
    with bench_of(bench, given) as opened:
        chosen = beam_to_measure(setup := setup_of(opened), *choice)
        if is_taken and out:
            _require_nothing_lost(setup, out, chosen, weights, given["measured"])
        found = measure_pattern(
            opened,
            chosen,
            given["thetas"],
            given["phis"],
            elements=bool(elements),
            nulls=given["nulls"],
            measured=given["measured"],
            patterns=specs.patterns_from(given, opened.spec.freq_hz),
            element=given["element"],
            out=run_file,
            resume=given["resume"],
            overwrite=True,
            progress=True,
        )
    for path, write in ((table, write_pattern), (elements, write_elements)):
        if path:
            write(path, found)
    if given["report"]:
        write_report(given["report"], read_run(run_file) if run_file else run_around(found))
    if partial and run_file:
        run_file.unlink()
    written = filter(None, [out, elements, given["report"]])
    show(given["as_json"], describe_pattern(found), result_named(chosen.result), written=written)


def _require_nothing_lost(
    setup: Setup, out: Path, chosen: Chosen, weights: Path | None, measured: str | None
) -> None:
    """A run may take the pattern if it is the campaign that is used, and has none yet."""
    from rfsoc_star import read_run
    from rfsoc_star.cli.saving import require_room
    from rfsoc_star.loop.sending import campaign_at_hand

    run = read_run(measured) if measured else campaign_at_hand(setup.config, chosen)
    require_room(out, False, measured or weights, run is None or "pattern" in run.grids)


def _plan(setup: Setup, chosen: Chosen, out: Path | None, given: dict[str, Any]) -> Section:
    from rfsoc_star.drivers.switches.tree import CABLE_MOVE_S
    from rfsoc_star.loop.sending import campaign_at_hand
    from rfsoc_star.measure.dry_run import plan_campaign
    from rfsoc_star.measure.pattern import outline
    from rfsoc_star.measure.probe import probe_requests

    plans, size = outline(setup, given["thetas"], given["phis"], bool(given["elements"]), out)
    fittings = len(probe_requests(setup))
    costs = [*(plan.estimate() for plan in plans), (fittings * CABLE_MOVE_S, fittings)]
    if needs_campaign := not (given["measured"] or campaign_at_hand(setup.config, chosen)):
        campaign = plan_campaign(*setup, out=out)
        costs.append((campaign.duration_s, campaign.prompts))
    seconds, prompts = map(sum, zip(*costs, strict=True))
    counts = {
        "directions": len(plans[0].theta_deg) * len(plans[0].phi_deg),
        "points": sum(plan.count for plan in plans),
        "prompts": prompts,
    }
    facts = [Fact(name, count, name, str(count)) for name, count in counts.items()]
    first = "first, to find the bench's cables" if needs_campaign else "at hand"
    facts.append(Fact("needs_campaign", needs_campaign, "campaign", first))
    return Section("Plan", [*facts, *cost_facts(seconds, size.memory_bytes, size.disk_bytes)])
