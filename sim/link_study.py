"""A full-duplex link on the twin: the isolation of each stage, and the wanted signal's EVM.

The bench is notebooks/link.toml, with other bandwidths and other powers of the distant radio.
"""

from __future__ import annotations

from pathlib import Path

import click
import numpy as np
from paper_study import heading, row, spread

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.connect import connect

BENCH = Path(__file__).parents[1] / "notebooks/link.toml"
# The bandwidth in MHz, and the distant radio's power in dBm.
CASES = ((20, -42), (20, -50), (100, -35))


def measure(bandwidth_mhz: int, power_dbm: int, seed: int, steps: int) -> rs.DuplexLink:
    text = BENCH.read_text("utf-8").replace('"20 MHz"', f'"{bandwidth_mhz} MHz"')
    text = text.replace('"-42dBm"', f'"{power_dbm}dBm"')
    with connect(parse_bench(text, BENCH), seed)[0] as bench:
        return rs.measure_link(bench, rs.run_star(bench, max_steps=steps, seed=seed))


@click.command(help=__doc__)
@click.option("--seeds", type=click.IntRange(1), default=3, help="How many twins to build.")
@click.option("--steps", type=click.IntRange(1), default=40, help="The closed loop's step limit.")
@click.option("--picture", type=click.Path(path_type=Path), help="The first link's constellations.")
def main(seeds: int, steps: int, picture: Path | None) -> None:
    links = {case: [measure(*case, seed, steps) for seed in range(seeds)] for case in CASES}
    names = {case: "{} MHz, {} dBm".format(*case) for case in CASES}
    heading(
        "Powers in dBm and isolation in dB: median (range)",
        *("Case", "Sent", "Passive", "Beam", "Digital", "Echo left", "Its floor", "Wanted"),
    )
    for case, found in links.items():
        figures = [(e.sent_dbm, *e.isolation_db, *e.echo_dbm[2:], e.wanted_dbm) for e in found]
        row(names[case], *map(spread, np.transpose(figures)))
    heading(
        "EVM in dB, and the share of symbols that are wrong: medians",
        *("Case", "Conventional beam", "STAR weights", "Then cancelled", "RF off"),
    )
    for case, found in links.items():
        stages = np.median([(each.evm_db, each.symbol_error_rate) for each in found], axis=0).T
        row(names[case], *(f"{evm_db:.1f}, {wrong:.1%}" for evm_db, wrong in stages))
    if picture:
        links[CASES[0]][0].plot().savefig(picture, dpi=100, metadata={"Software": ""})


if __name__ == "__main__":
    main()
