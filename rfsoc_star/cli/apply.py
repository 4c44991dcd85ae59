"""``rfsoc-star apply``."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options, specs
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import DURATION, FILE, argument, option
from rfsoc_star.view.loop_summary import describe_applied

_ELSEWHERE_DB = 6.0  # so far over the job's limit, the beam is likely aimed elsewhere


@click.command(epilog="Example: rfsoc-star apply bench.toml weights.csv --measured run.h5")
@options.bench
@argument(
    "weights",
    type=FILE,
    help="WEIGHTS is a table of weights, a codebook (weights for many beams) or a run file.",
)
@options.measured
@options.bench_steering
@options.targets
@option(
    "--user",
    type=click.IntRange(min=1),
    help="Set this user's beam, counted from 1, from a codebook that was made with --channel. A "
    "table does not hold the channels, so give --channel with it.",
)
@option(
    "--hold",
    type=DURATION,
    help="Then keep transmitting for this long, in seconds or as 2min.",
)
@options.twin_seed
@options.as_json
def apply(bench: Path, weights: Path, hold: float | None, user: int | None, **given: Any) -> None:
    """Set stored weights on the hardware, and measure how well they work.

    --theta and --phi, or --user, choose a codebook's beam. The angles, or --channel, also aim the
    conventional beam that suppression is measured against; a run file holds its own aim. The
    weights are left set, with RF off.
    """
    from rfsoc_star import apply_weights, open_bench, read_run
    from rfsoc_star.store.formats.beams import read_stored_beam

    if user and (given["theta"] is not None or given["phi"] is not None):
        raise click.UsageError("--user chooses the beam; drop --theta and --phi.")
    stored = read_stored_beam(weights, given["theta"], given["phi"], user)
    measured = read_run(given["measured"]) if given["measured"] else stored.run
    with open_bench(bench, seed=given["seed"]) as opened:
        if not given["measured"] and measured and measured.bench != opened.config.text:
            measured = None
        aim = stored.steering | specs.targets_from(given, opened.spec.freq_hz)
        if user:
            aim["channel"] = _channel_of(user, aim.get("channel"))
        spec = replace(opened.spec, **aim)
        applied = apply_weights(opened, stored.weights, measured=measured, spec=spec, progress=True)
        if applied.gain_loss_db > spec.max_gain_loss_db + _ELSEWHERE_DB:
            warnings.warn(
                f"these weights give up {applied.gain_loss_db:.0f} dB of gain. If they were made "
                "for another direction or a user, give the same --theta and --phi, or --channel",
                stacklevel=2,
            )
        if hold:
            with opened.transmitting():
                opened.sleep(hold)
    show(given["as_json"], describe_applied(applied))


def _channel_of(user: int, channel: Sequence[Any] | None) -> Any:
    """From the channels of all the users, or of this one alone."""
    if channel is None:
        raise click.UsageError("A table does not hold the users' channels; give --channel too.")
    if 1 < len(channel) < user:
        raise click.UsageError(f"--channel has {len(channel)} users, so none is user {user}.")
    return channel[user - 1 if len(channel) > 1 else 0]
