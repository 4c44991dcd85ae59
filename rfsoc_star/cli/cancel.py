"""``rfsoc-star cancel``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.output import show
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency
from rfsoc_star.view.cancellation_summary import describe_cancellation


@click.command(epilog="Example: rfsoc-star cancel tx.npy rx.npy --out left.npy --plot left.png")
@click.argument("observed", type=options.FILE)
@click.argument("received", type=options.FILE)
@options.option("--taps", type=int, help="A plain filter of so many a channel.  [default: found]")
@options.option("--lead", type=int, help="How many of those look ahead.  [default: 0]")
@options.option("--order", type=int, help="The highest order of distortion to try.")
@options.option("--train", default=0.5, help="The share of samples to fit; the rest judge it.")
@options.option("--block", type=int, help="Follow a changing channel, in blocks of this length.")
@options.option("--noise", type=options.FILE, help="Samples with the transmitter off.")
@options.option(
    "--format",
    "raw_format",
    type=click.Choice(["cf32", "cf64", "ci16", "ci8", "cu8"]),
    help="Of raw files such as .bin: cf32 is complex64, and ci16 is interleaved int16.",
)
@options.option("--rate", type=options.FREQUENCY, help="The sample rate.  [default: the files']")
@options.option("--out", type=Output("samples"), help="The cancelled samples: .npy, .mat or .cf32.")
@options.option("--plot", type=Output("plot"), help="The spectra, as PNG.")
@options.as_json
def cancel(
    observed: Path, received: Path, out: Path | None, plot: Path | None, **given: Any
) -> None:
    """Cancel self-interference digitally, from what was sent and what was received.

    The files are .npy, .npz, .mat, SigMF, CSV or raw I/Q. Name a variable as capture.mat:tx.
    """
    import rfsoc_star as rs
    from rfsoc_star.store.files import replacing
    from rfsoc_star.store.formats.samples import read_samples, write_samples
    from rfsoc_star.view.cancellation_plots import spectra

    sources = [observed, received, *filter(None, [given["noise"]])]
    sent, heard, *quiet = recordings = [read_samples(each, given["raw_format"]) for each in sources]
    rates = sorted({each.sample_rate_hz for each in recordings if each.sample_rate_hz})
    if len(rates) > 1:
        stated = " and ".join(map(format_frequency, rates))
        raise InputError(f"the files were sampled at {stated}; resample them to one rate")
    found = rs.cancel(
        sent.values,
        heard.values,
        noise=quiet[0].values if quiet else None,
        sample_rate_hz=next(rate for rate in (given["rate"], *rates, 1.0) if rate is not None),
        **{name: given[name] for name in ("taps", "lead", "order", "train", "block")},
    )
    if out:
        write_samples(out, found.residual)
    if plot:
        with replacing(plot) as scratch:
            spectra(found).savefig(scratch, format="png", dpi=130)
    show(given["as_json"], describe_cancellation(found), written=filter(None, (out, plot)))
