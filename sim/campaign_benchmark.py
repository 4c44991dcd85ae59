"""A campaign's captures, software overhead, time and memory, at 40 000 and 400 000 points.

Each size runs in a process of its own. Times are CPU times, so other work does not move them.
"""

from __future__ import annotations

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.bench.recipes.book import bench_template
from rfsoc_star.bench.recipes.layout import Layout
from rfsoc_star.connect import connect


@dataclass(frozen=True)
class Result:
    points: int
    captures: int
    fewest_captures: int
    software_s: float
    twin_s: float
    sweeping_mib: float
    peak_mib: float
    file_mib: float


def memory_mib(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) / 1024


def measure(frequencies: int) -> Result:
    spec = rs.StarSpec(rx="7,8,15,16,23,24,31,32,39,40", freq_hz=2.3e9)
    text = bench_template(
        Layout(n_ports=40, positions="panel-5x8", coupling="panel-5x8", spec=spec)
    ).replace("# points = 11", f'start = "2.3GHz"\nstop = "2.45GHz"\npoints = {frequencies}')
    bench, twin = connect(parse_bench(text, Path("bench.toml")))
    assert twin
    in_twin_s = [0.0]

    def timed(owner: Any, name: str) -> None:
        call = getattr(owner, name)

        def wrapper(*arguments: Any) -> Any:
            started = time.process_time()
            value = call(*arguments)
            in_twin_s[0] += time.process_time() - started
            return value

        setattr(owner, name, wrapper)

    timed(twin.overlay, "capture")
    timed(twin.logic, "drive")
    resident: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        out, started = Path(folder, "run.h5"), time.process_time()
        run = rs.measure_coupling(
            bench, out, on_saved=lambda _: resident.append(memory_mib("VmRSS"))
        )
        elapsed_s, points = time.process_time() - started, int(np.sum(run.coupling.mask))
        return Result(
            points=points,
            captures=twin.overlay.captures,
            fewest_captures=points * bench.config.campaign.averages,
            software_s=elapsed_s - in_twin_s[0],
            twin_s=in_twin_s[0],
            sweeping_mib=max(resident),
            peak_mib=memory_mib("VmHWM"),
            file_mib=out.stat().st_size / 2**20,
        )


@click.command()
@click.option("--frequencies", default=25, help="In the smaller campaign.")
def main(frequencies: int) -> None:
    print(
        "| Points | Captures over the minimum | Software, ms a point "
        "| Time a point against the first | MiB while sweeping | MiB at the end | File, MiB |"
    )
    print("|---" * 7 + "|")
    first_s = None
    for count in (frequencies, 10 * frequencies):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            result = process.submit(measure, count).result()
        each_s = (result.software_s + result.twin_s) / result.points
        first_s = first_s or each_s
        print(
            f"| {result.points} | {result.captures / result.fewest_captures - 1:.1%} "
            f"| {1e3 * result.software_s / result.points:.2f} | {each_s / first_s:.2f} "
            f"| {result.sweeping_mib:.0f} | {result.peak_mib:.0f} | {result.file_mib:.0f} |"
        )


if __name__ == "__main__":
    main()
