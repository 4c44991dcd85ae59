"""``rfsoc-star cancel``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfsoc_star.cli import options
from rfsoc_star.cli.output import refuse_replacing_input, show
from rfsoc_star.view.alstar_summary import describe_cancellation


@click.command(epilog="Example: rfsoc-star cancel observed.npy received.npy --taps 16 --plot c.png")
@click.argument("observed", type=options.FILE)
@click.argument("received", type=options.FILE)
@options.option("--taps", default=8, help="For each observation channel.")
@options.option("--lead", default=0, help="How many of them look ahead.")
@options.option("--train", default=0.5, help="The share of samples to fit; the rest judge it.")
@options.option("--rate", type=options.FREQUENCY, default="1Hz", help="The sample rate.")
@options.option("--out", type=options.FILE, help="The cancelled samples, as .npy.")
@options.option("--plot", type=options.FILE, help="The spectra, as PNG.")
@options.as_json
def cancel(
    observed: Path, received: Path, out: Path | None, plot: Path | None, **given: Any
) -> None:
    """Cancel self-interference digitally. Both files are .npy arrays of (channels, samples)."""
    import numpy as np

    import rfsoc_star as rs
    from rfsoc_star.store.files import replacing
    from rfsoc_star.store.formats.matrices import read_npy
    from rfsoc_star.view.alstar_plots import spectra

    for path in (out, plot):
        refuse_replacing_input(path, observed, received)
    found = rs.cancel(
        read_npy(observed),
        read_npy(received),
        taps=given["taps"],
        lead=given["lead"],
        train=given["train"],
        sample_rate_hz=given["rate"],
    )
    if out:
        with replacing(out) as scratch, scratch.open("wb") as stream:
            np.save(stream, found.residual)
    if plot:
        with replacing(plot) as scratch:
            spectra(found).savefig(scratch, format="png", dpi=130)
    show(given["as_json"], describe_cancellation(found), written=filter(None, (out, plot)))
