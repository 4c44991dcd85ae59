"""A campaign's software time against another release's, and its time and memory as it grows.

Each case runs in a process of its own. Times are CPU times, so other work moves them little.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import h5py
import numpy as np

import rfsoc_star as rs
from rfsoc_star.connect import connect, read_bench

_ON_NO_DEVICE = """
[array]
positions = "panel-5x8"
freq = "2.3GHz"
rx = "7,8"
element_power = "-10dBm"
[reader]
driver = "instant"
backend = "hardware"
sweeps = {sweeps}
[router]
driver = "instant"
[paths]
file = "paths.csv"
[campaign]
start = "2.3GHz"
stop = "2.45GHz"
points = {points}
"""
_JOINED: dict[str, int] = {}


class InstantReader(rs.Reader):
    """It takes no time, so that all that is left is the campaign's own."""

    def __init__(self, sweeps: bool) -> None:
        receivers = ("RX1", "RX2", "RX3", "RX4")
        self.abilities = rs.ReaderAbilities(sources=("TX",), receivers=receivers, sweeps=sweeps)
        self._s, self._rng = rs.read_coupling("panel-5x8").s[0], np.random.default_rng(0)

    def tune(self, freq_hz: Sequence[float]) -> None:
        self._turn = np.exp(-2e-8j * np.array(freq_hz))

    def read(self, drive: Mapping[str, Any], receivers: Sequence[str]) -> np.ndarray:
        through = self._s[[_JOINED[each] - 1 for each in receivers], _JOINED["TX"] - 1]
        noise = 1e-6 * self._rng.normal(size=(len(receivers), len(self._turn)))
        return np.outer(through, self._turn) + noise

    def rf_off(self) -> None:
        return


class InstantRouter(rs.Router):
    def __init__(self) -> None:
        reach = {f"RX{n + 1}": range(10 * n + 1, 10 * n + 11) for n in range(4)}
        self.abilities = rs.RouterAbilities(reach={"TX": range(1, 41), **reach})

    def join(self, placement: Mapping[str, int]) -> None:
        _JOINED.update(placement)


def write_bench(bench: str, points: int) -> None:
    """`bench` is ``tones``, ``sweeps``, or an array and a recipe."""
    if bench in ("tones", "sweeps"):
        text = _ON_NO_DEVICE.format(sweeps=json.dumps(bench == "sweeps"), points=points)
        Path("bench.toml").write_text(text, "utf-8")
        paths = ["tx1", *(f"rx{port}" for port in range(1, 41))]
        rows = [f"{path},{freq_hz},1,0" for path in paths for freq_hz in (2e9, 3e9)]
        Path("paths.csv").write_text("\n".join(["path,freq_hz,re,im", *rows]), "utf-8")
        return
    array, recipe = bench.split()
    flags = f"--coupling {array} --recipe {recipe} --freq 2.3GHz --sweep 2.3GHz:2.45GHz:{points}"
    command = [sys.executable, "-m", "rfsoc_star", "init", *flags.split()]
    subprocess.run(command, check=True, capture_output=True)


def measure_here(bench: str, points: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    rs.register_driver("reader", "instant", InstantReader)
    rs.register_driver("router", "instant", InstantRouter)
    write_bench(bench, points)
    opened, twin = connect(read_bench("bench.toml"))
    in_twin_s = [0.0]

    def timed(owner: Any, name: str) -> None:
        call = getattr(owner, name)

        def wrapper(*arguments: Any) -> Any:
            started = time.thread_time()
            value = call(*arguments)
            in_twin_s[0] += time.thread_time() - started
            return value

        setattr(owner, name, wrapper)

    if twin:
        timed(twin.overlay, "capture")
        timed(twin.logic, "drive")
    with opened:
        started = time.process_time()
        count = int(rs.measure_coupling(opened, "run.h5").coupling.mask.sum())
        elapsed_s = time.process_time() - started
    sizes: list[int] = []
    with h5py.File("run.h5") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return {
        "points": count,
        "seconds": elapsed_s,
        "software_s": elapsed_s - in_twin_s[0],
        "peak_mb": int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3,
        "stored_mb": sum(sizes) / 1e6,
        "file_mb": Path("run.h5").stat().st_size / 1e6,
    }


def measure(bench: str, points: int, tree: Path | None = None) -> dict[str, float]:
    tree = tree or Path(rs.__file__).parents[1]
    command = [sys.executable, str(Path(__file__).resolve()), "--case", bench, str(points)]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(tree.resolve()), "OMP_NUM_THREADS": "1"}
        return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


def software_time(against: Path) -> None:
    print("| Bench | Points | Software, µs a point | Against the other release |")
    print("|---" * 4 + "|")
    for bench, points in (("panel-5x8 hybrid", 3), ("tones", 5), ("sweeps", 201)):
        runs = [[measure(bench, points, tree) for tree in (None, against)] for _ in range(3)]
        ours, theirs = (min(run[side]["software_s"] for run in runs) for side in (0, 1))
        count = runs[0][0]["points"]
        print(f"| {bench} | {count} | {1e6 * ours / count:.1f} | {ours / theirs:.2f} |", flush=True)


def growth() -> None:
    print("| Bench | Points | Time, against a tenth of them | Peak, MB | Stored, MB | File, MB |")
    print("|---" * 6 + "|")
    for bench, points in (
        ("line-8 hybrid", 200),
        ("line-8 vna-hands", 801),
        ("line-8 separate", 801),
        ("panel-5x8 vna-switched", 801),
        ("sweeps", 10_001),
    ):
        small, large = measure(bench, round(points / 10)), measure(bench, points)
        sizes = " | ".join(f"{large[each]:.0f}" for each in ("peak_mb", "stored_mb", "file_mb"))
        ratio = large["seconds"] / small["seconds"]
        print(f"| {bench} | {large['points']} | {ratio:.1f} | {sizes} |", flush=True)


@click.command()
@click.option("--against", type=Path, help="Compare the time with the release in this folder.")
@click.option("--case", type=(str, int), hidden=True)
def main(against: Path | None, case: tuple[str, int] | None) -> None:
    if case:
        print(json.dumps(measure_here(*case)))
    elif against:
        software_time(against)
    else:
        growth()


if __name__ == "__main__":
    main()
