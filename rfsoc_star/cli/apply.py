"""``rfsoc-star apply``."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.opening import bench_of
from rfsoc_star.cli.output import result_named, show
from rfsoc_star.cli.parameters import DURATION, option
from rfsoc_star.view.facts import Fact
from rfsoc_star.view.results.applied import describe_applied

_ELSEWHERE_DB = 6.0  # so far over the job's limit, the beam is likely aimed elsewhere


@click.command(epilog="Example: rfsoc-star apply bench.toml weights.csv --measured run.h5")
@options.bench
@options.stored_weights
@options.measured
@options.choice_of_weights
@options.targets
@option(
    "--hold",
    type=DURATION,
    help="Then keep transmitting for this long, in seconds or as 2min.",
)
@option(
    "--out",
    type=Output("table", "run"),
    help="Write the weights as they were sent to this table (.csv, .tsv, .mat or .npz), or to a "
    "run file (.h5) that also holds the campaign and what they measured.",
)
@options.force
@options.twin_seed
@options.as_json
def apply(bench: Path, weights: Path, hold: float | None, out: Path | None, **given: Any) -> None:
    """Set stored weights on the hardware, and measure how well they work.

    Suppression is measured against a conventional beam with the same aim. A run file holds its
    own; for a table, give --theta and --phi or --channel, unless it is the bench file's. The drive
    is lowered if a receiver would saturate. The weights are left set, with RF off.
    """
    from rfsoc_star import read_run, write_weights
    from rfsoc_star.cli.saving import require_room, save_run, would_lose
    from rfsoc_star.loop.apply import apply_ready
    from rfsoc_star.loop.sending import campaign_at_hand, make_ready
    from rfsoc_star.store.formats.detect import is_run_name

    chosen = specs.chosen_weights(weights, given)
    measured = read_run(given["measured"]) if given["measured"] else None
    with bench_of(bench, given) as opened:
        measured = measured or campaign_at_hand(opened.config, chosen)
        loses = not measured or would_lose(measured, measured, "applied")
        require_room(out, given["force"], given["measured"] or weights, loses)
        chosen = specs.aimed(chosen, given, opened.spec.freq_hz)
        ready = make_ready(opened, chosen, measured, progress=True)
        applied = apply_ready(opened, ready)
        is_aimed = chosen.run and not (given["channel_files"] or given["patterns"])
        if not is_aimed and applied.gain_loss_db > ready.spec.max_gain_loss_db + _ELSEWHERE_DB:
            warnings.warn(
                f"these weights give up {applied.gain_loss_db:.0f} dB of gain. If they were made "
                "for another direction or a user, give the same --theta and --phi, or --channel",
                stacklevel=2,
            )
        if out and is_run_name(out):
            save_run(out, ready.measured, ready.measured.with_results(applied=applied))
        elif out:
            receive = [] if ready.translated else chosen.beam.apertures[1:]
            receive = [applied.rx_weights] if applied.rx_weights else receive
            write_weights(out, applied.weights, *receive)
        if hold:
            with opened.transmitting():
                opened.sleep(hold)
        wiring = opened.wiring
    section = describe_applied(applied)
    # A table does not record its objective, so the bench file's decides.
    could_combine = not (ready.spec.objective == "beam" or wiring.combiner or wiring.power_only)
    if could_combine and not chosen.run and chosen.beam.rx():
        why = 'not measured; for a table, that needs objective = "beam" in the bench file'
        section.facts.append(Fact("", None, "beam-to-beam isolation", why))
    show(
        given["as_json"],
        section,
        result_named(chosen.result),
        written=filter(None, [out]),
    )
