"""How far `verify_calibration` lowers a beam's sidelobes on the twin, under Zorkun's errors.

The true field is NEC-2's for `line-8`. Each figure is the median and the range over the seeds.
"""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

import rfsoc_star as rs
from rfsoc_star.algorithms.patterns.cut import Cut
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.bench.recipes.book import bench_template
from rfsoc_star.bench.recipes.layout import Layout
from rfsoc_star.connect import connect

FREQ_HZ, NEC_FILE = 2.4e9, Path(__file__).parent / "benches/line-8.patterns.csv"
# The bounds on the channels' gain in dB and phase in degrees.
ERRORS = {"Table 2": (1.15, 3.5), "Fig. 6": (2.25, 8.0), "±4.5 dB, ±8°": (4.5, 8.0)}
JOBS: list[tuple[str, dict[str, Any]]] = [
    ("Fig. 6", {}),
    ("±4.5 dB, ±8°", {}),
    ("Table 2", {"max_sidelobe_db": -25}),
    ("Fig. 6", {"max_sidelobe_db": -25}),
    ("Fig. 6", {"max_sidelobe_db": -25, "trim": False}),
    ("Fig. 6", {"max_sidelobe_db": -25, "beam_deg": (20, 0)}),
    ("±4.5 dB, ±8°", {"max_sidelobe_db": -25}),
]


def trial(errors: str, seed: int, **options: Any) -> dict[str, float]:
    """A quieter ADC stands in for the averaging, which is slow to simulate."""
    layout = Layout(
        n_ports=8,
        positions="line-8",
        coupling="line-8",
        spec=rs.StarSpec(rx="7,8", freq_hz=FREQ_HZ),
        seed=seed,
        turntable="newport-esp",
        probe_m=(0, 0, 4),
    )
    text = re.sub(r"averages = (256|2)\b", "averages = 1", bench_template(layout))
    text = text.replace('"200 MHz"', "0") + f'patterns = "{NEC_FILE}"\nnoise_dbfs_hz = -168\n'
    text += "channel_gain_db = {}\nchannel_phase_deg = {}\n".format(*ERRORS[errors])
    bench, twin = connect(parse_bench(text, Path("bench.toml")))
    assert twin
    nec, true_db = rs.read_patterns(NEC_FILE), []
    with bench:
        found = rs.verify_calibration(bench, **options).verified_calibration
        assert found
        assert found.after
        for pattern in (found.before, found.after):
            bench.send(pattern.weights)
            with bench.transmitting():
                waves = twin.network.port_waves("DAC_A", FREQ_HZ, returning=False)
            cut = Cut(nec.theta_deg, nec.fields @ waves, 0)
            true_db.append(cut.sidelobe[1] - cut.peak_db)
    misses = np.subtract([found.before.sidelobe_db, found.after.sidelobe_db], true_db)
    return {
        "before": true_db[0],
        "after": true_db[1],
        "fall": true_db[0] - true_db[1],
        "error of the report": np.abs(misses).max(),
    }


@click.command(help=__doc__)
@click.option("--seeds", default=6, help="How many sets of channels and parts to try.")
@click.option("--job", "jobs", multiple=True, type=click.IntRange(0, len(JOBS) - 1))
def main(seeds: int, jobs: tuple[int, ...]) -> None:
    warnings.simplefilter("ignore")
    for errors, options in [JOBS[index] for index in jobs] or JOBS:
        rows = [trial(errors, seed, **options) for seed in range(seeds)]
        seen = {key: [row[key] for row in rows] for key in rows[0]}
        text = (f"{k} {np.median(v):.1f} ({min(v):.1f} to {max(v):.1f})" for k, v in seen.items())
        click.echo(f"{errors}, {options}: {', '.join(text)}")


if __name__ == "__main__":
    main()
