"""Calibration of the default twin by a probe antenna 1.5 m away, with no survey or reference."""

from __future__ import annotations

from pathlib import Path

import click
import numpy as np
from calibration_study import phase_error_deg
from paper_study import heading, row, spread
from recipe_accuracy import written_by_init

import rfsoc_star as rs
from rfsoc_star.algorithms.calibration.trust import rms
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.connect import connect
from rfsoc_star.units import amplitude_db

# On the twin, a stand-in answers in place of this address.
ANALYSER = """
[instrument.meter]
model = "keysight-x-series"
address = "TCPIP::meter.example::5025::SOCKET"
"""


def errors(text: str, seed: int) -> tuple[float, float, float]:
    """The true and the stated phase error in degrees, and the true gain error in dB, all rms."""
    bench, twin = connect(parse_bench(text, Path("bench.toml")), seed)
    assert twin
    with bench:
        found = rs.calibrate_run(rs.measure_coupling(bench)).calibration
    assert found
    truth = twin.network.chains(twin.network.design_hz)
    gain_db = float(np.nanstd(amplitude_db(found.tx / truth)))
    return phase_error_deg(found.tx, truth), rms(found.tx_sigma_deg), gain_db


@click.command(help=__doc__)
@click.option("--seeds", type=click.IntRange(1), default=5, help="How many twins to build.")
def main(seeds: int) -> None:
    coherent = written_by_init("--probe-at", "0,0,1.5") + "survey = false\n"
    by_power = coherent.replace('# meter = "NAME"', 'meter = "meter"') + ANALYSER
    heading(
        f"rms over the channels: median (range) of {seeds} twins",
        *("The probe is read", "Phase error (°)", "Stated (°)", "Gain error (dB)"),
    )
    for name, text in (("Coherently", coherent), ("By a spectrum analyser", by_power)):
        figures = np.transpose([errors(text, seed) for seed in range(seeds)])
        row(name, *(spread(each, 2) for each in figures))


if __name__ == "__main__":
    main()
