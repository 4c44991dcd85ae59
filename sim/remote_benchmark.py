"""What the link to a remote bench costs, and how soon the agent turns RF off.

The board is a local process with a twin, behind a delay. A local step's time is that of the
twin's physics, and the rest is the link's.
"""

from __future__ import annotations

import os
import signal
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
from remote_board import Board

import rfsoc_star as rs
from rfsoc_star.bench.recipes.book import bench_template
from rfsoc_star.bench.recipes.layout import Layout
from rfsoc_star.store.examples import EXAMPLES
from rfsoc_star.units import parse_ports


def write_bench(overlay: str) -> None:
    name = "panel-5x8"
    spec = rs.StarSpec(rx=EXAMPLES[name].rx, freq_hz=2.4e9)
    layout = Layout(n_ports=40, positions=name, coupling=name, spec=spec, overlay=overlay)
    Path("bench.toml").write_text(bench_template(layout), "utf-8")


def connect_to_a_board(latency_s: float) -> Board:
    board = Board(Path("board").resolve(), latency_s)
    os.environ["RFSOC_STAR_SSH"] = str(board.ssh)
    return board


def opened(latency_s: float | None) -> Any:
    if latency_s is None:
        return rs.open_bench("bench.toml")
    connect_to_a_board(latency_s)
    return rs.open_bench("bench.toml", remote="board")


def counted(bench: Any, job: Callable[..., rs.Run], **how: Any) -> tuple[rs.Run, int]:
    """The result, and its round trips."""
    link = getattr(bench, "link", None)
    before = link.round_trips if link else 0
    return job(bench, **how), link.round_trips - before if link else 0


def step_ms(bench: rs.Bench, count: int = 200) -> float:
    """The median time to set new codes and read the receivers, as a loop does."""
    tx, rng, times_s = parse_ports(bench.spec.tx or ()), np.random.default_rng(0), []
    for codes in rng.integers(0, 64, (count, 2, len(tx))):
        started_s = time.perf_counter()
        with bench.together():
            bench.apply(tx, codes[0], codes[1])
            bench.measure(bench.spec.rx)
        times_s.append(time.perf_counter() - started_s)
    return 1e3 * float(np.median(times_s))


def print_loops(measured: rs.Run, steps: int) -> None:
    print(
        "| Latency | Round trips a step | ms to set and read | Local weights |\n|---|---|---|---|"
    )
    weights = []
    for name, latency_s in {"local": None, "1 ms": 1e-3, "20 ms": 20e-3}.items():
        with opened(latency_s) as bench:
            run, trips = counted(bench, rs.run_star, measured=measured, max_steps=steps)
            assert run.loop
            weights.append(run.loop.weights.values)
            same = "yes" if np.array_equal(weights[0], weights[-1]) else "NO"
            print(f"| {name} | {trips / len(run.loop.steps):.2f} | {step_ms(bench):.1f} | {same} |")


def seconds_to_rf_off(stop: signal.Signals) -> float:
    board = connect_to_a_board(0.02)
    with board.transmitting_pc() as pc:
        pc.send_signal(stop)
        return board.time_until_rf(False)


@click.command(help=__doc__)
@click.option("--steps", default=200, show_default=True)
@click.option("--repeats", default=5, show_default=True)
def main(steps: int, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for overlay in ("wideband", "base"):
            write_bench(overlay)
            with opened(0.0) as bench:
                measured, trips = counted(bench, rs.measure_coupling)
            print(f"A campaign on the {overlay} overlay: {trips} round trips")
        print_loops(measured, steps)
        for name, stop in (("killed", signal.SIGKILL), ("frozen", signal.SIGSTOP)):
            times_s = [seconds_to_rf_off(stop) for _ in range(repeats)]
            print(f"RF off after the PC is {name}: {min(times_s):.2f} to {max(times_s):.2f} s")


if __name__ == "__main__":
    main()
