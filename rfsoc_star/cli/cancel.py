"""``rfsoc-star cancel``."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import FILE, FREQUENCY, argument, option
from rfsoc_star.errors import InputError
from rfsoc_star.view.results.cancellation import describe_cancellation


@click.command(epilog="Example: rfsoc-star cancel tx.npy rx.npy --out left.npy --plot left.png")
@argument(
    "observed",
    type=FILE,
    help="OBSERVED holds the I/Q samples that were sent, from one transmitter or several.",
)
@argument(
    "received",
    type=FILE,
    help="RECEIVED holds the samples that were received meanwhile, at the same sample rate.",
)
@option(
    "--taps",
    type=int,
    help="Use a plain linear filter with this many taps for each transmitter.  "
    "[default: find the delay, the taps and the distortion from the samples]",
)
@option(
    "--lead",
    type=int,
    help="Let this many of those taps look ahead, for an echo that is recorded early. Without "
    "--taps, it means a filter of 8 taps.  [default: 0]",
)
@option("--order", type=int, help="Model the amplifier's distortion up to this polynomial order.")
@option(
    "--train",
    default=0.5,
    help="Fit the canceller on this fraction of the samples, and judge it on the rest.",
)
@option(
    "--block",
    type=int,
    help="Follow a changing echo: update the canceller after every block of this many samples.",
)
@option(
    "--noise",
    type=FILE,
    help="Measure the noise floor from these samples, taken with the transmitter off.",
)
@option(
    "--format",
    "raw_format",
    multiple=True,
    metavar="FORMAT",
    help="Read raw files such as .bin in this format: cf32 is complex64, ci16 is I and Q as "
    "alternating 16-bit integers, and so on for any SigMF datatype. Give one for all, or one for "
    "each recording in turn, as in cf32,ci16.",
)
@option(
    "--rate",
    type=FREQUENCY,
    help="Scale the spectra and any carrier offset by this sample rate, in Hz or as 20MHz.  "
    "[default: the files' own]",
)
@option(
    "--out",
    type=Output("samples", "run"),
    help="Write the received samples, less the echo, to this file (.npy, .mat or .cf32). A run "
    "file (.h5) holds them with the canceller and its figures.",
)
@option("--plot", type=Output("plot"), help="Draw the spectra before and after in this .png file.")
@options.force
@options.as_json
def cancel(
    observed: Path, received: Path, out: Path | None, plot: Path | None, **given: Any
) -> None:
    """Subtract the transmitter's echo from recorded samples (digital cancellation).

    The files are .npy, .npz, .mat, SigMF, WAV, CSV or raw I/Q. Name a variable as capture.mat:tx,
    channels as both.sigmf-meta:2, and I and Q in two files as rx-i.f32+rx-q.f32.
    """
    import rfsoc_star as rs
    from rfsoc_star.algorithms.cancellation.notes import Correction
    from rfsoc_star.cli.saving import require_room
    from rfsoc_star.store.files import replacing
    from rfsoc_star.store.formats.detect import is_run_name
    from rfsoc_star.store.runs.run import run_around

    require_room(out, given["force"])
    sources = [observed, received, *filter(None, [given["noise"]])]
    sent, heard, *quiet = (
        rs.read_samples(source, raw_format=raw_format)
        for source, raw_format in zip(sources, _formats(given["raw_format"]), strict=False)
    )
    if observed == received and sent.n_channels > 1:
        raise InputError(
            f"OBSERVED and RECEIVED are the same recording; pick its channels, as in {observed}:1 "
            f"{observed}:2"
        )
    with warnings.catch_warnings():
        if not given["as_json"]:  # the summary has them
            warnings.simplefilter("ignore", Correction)
        found = rs.cancel(
            sent,
            heard,
            noise=quiet[0] if quiet else None,
            sample_rate_hz=given["rate"],
            **{name: given[name] for name in ("taps", "lead", "order", "train", "block")},
        )
    if out and is_run_name(out):
        rs.write_run(out, run_around(found), overwrite=True)
    elif out:
        rs.write_samples(out, found.residual)
    if plot:
        with replacing(plot) as scratch:
            found.plot().savefig(scratch, format="png", dpi=130)
    show(given["as_json"], describe_cancellation(found), written=filter(None, (out, plot)))


def _formats(given: Sequence[str]) -> list[str | None]:
    """For the observed, the received and the noise. The last one given serves for the rest."""
    names: list[str | None] = [name for each in given for name in each.split(",")] or [None]
    if len(names) > 3:
        raise InputError("--format takes at most three: for OBSERVED, RECEIVED and --noise")
    return names + names[-1:] * 2
