"""The CPU time and suppression of a codebook on panel-5x8, here and in another checkout.

Each tree solves the same beams, out to 45° from broadside, in a fresh process on one thread.
"""

from __future__ import annotations

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np


def measure(tree: str, count: int) -> tuple[float, list[float], list[float]]:
    """CPU seconds, and each beam's suppression on ideal hardware and under hardware error."""
    sys.path.insert(0, tree)
    import rfsoc_star as rs

    array = rs.read_coupling("panel-5x8"), rs.read_positions("panel-5x8")
    spec = rs.StarSpec(rx="7,8,15,16,23,24,31,32,39,40")
    # A sunflower spiral covers the cone evenly for any count.
    beams = [(45 * np.sqrt(index / count), 137.508 * index % 360) for index in range(count)]
    rs.solve_star(*array, spec)  # leaves imports out of the time
    started = time.process_time()
    with ThreadPoolExecutor(1) as here:
        book = rs.solve_codebook(*array, spec, beams, executor=here)
    seconds = time.process_time() - started
    return seconds, [beam.suppression_db for beam in book], [beam.with_error_db for beam in book]


@click.command(help=__doc__)
@click.argument("other", type=click.Path(exists=True, file_okay=False))
@click.option("--beams", default=1000, show_default=True)
def main(other: str, beams: int) -> None:
    results = {}
    for name, tree in (("other", other), ("this", str(Path(__file__).parents[1]))):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            results[name] = fresh.submit(measure, tree, beams).result()
    print("| Tree | Speed | Median (dB) | 10th percentile | Median under hardware error |")
    for name, (seconds, ideal_db, with_error_db) in results.items():
        print(
            f"| {name} | {results['other'][0] / seconds:.1f} | {np.median(ideal_db):.1f} "
            f"| {np.percentile(ideal_db, 10):.1f} | {np.median(with_error_db):.1f} |"
        )


if __name__ == "__main__":
    main()
