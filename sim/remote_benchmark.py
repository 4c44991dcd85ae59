"""What the link to a remote bench costs, and how soon the agent turns RF off.

The board is a local process with a twin, behind a delay. The twin's readings take no real time,
so a step's time is its computing and its link.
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


def write_bench(overlay: str) -> None:
    name = "panel-5x8"
    spec = rs.StarSpec(rx=EXAMPLES[name].rx, freq_hz=2.4e9)
    layout = Layout(n_ports=40, positions=name, coupling=name, spec=spec, overlay=overlay)
    Path("bench.toml").write_text(bench_template(layout), "utf-8")


def connect_to_a_board(latency_s: float) -> Board:
    board = Board(Path("board").resolve(), latency_s)
    os.environ["RFSOC_STAR_SSH"] = str(board.ssh)
    return board


def cost(bench: Any, job: Callable[[], rs.Run]) -> tuple[rs.Run, int, float]:
    """The result, the round trips and the seconds."""
    link = getattr(bench, "link", None)
    before, started_s = link.round_trips if link else 0, time.monotonic()
    run = job()
    return run, link.round_trips - before if link else 0, time.monotonic() - started_s


def link_row(latency_s: float | None, steps: int) -> tuple[list[float], rs.Run]:
    if latency_s is not None:
        connect_to_a_board(latency_s)
    with rs.open_bench("bench.toml", remote="" if latency_s is None else "board") as bench:
        measured, *campaign = cost(bench, lambda: rs.measure_coupling(bench))
        run, *loop = cost(bench, lambda: rs.run_star(bench, measured=measured, max_steps=steps))
    assert run.loop
    taken = len(run.loop.steps)
    return [*campaign, loop[0] / taken, 1e3 * loop[1] / taken], run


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
        print(
            "| Overlay | Latency | Campaign, round trips | Campaign, s | Round trips a step "
            "| ms a step | Same weights |\n|---|---|---|---|---|---|---|"
        )
        for overlay in ("wideband", "base"):
            write_bench(overlay)
            rows = {"local": None, "1 ms": 1e-3, "20 ms": 20e-3}
            found = {name: link_row(latency_s, steps) for name, latency_s in rows.items()}
            local: Any = found["local"][1].loop
            for name, (row, run) in found.items():
                same = run.loop and np.array_equal(run.loop.weights.values, local.weights.values)
                figures = "{:.0f} | {:.1f} | {:.2f} | {:.1f}".format(*row)
                print(f"| {overlay} | {name} | {figures} | {'yes' if same else 'NO'} |")
        for name, stop in (("killed", signal.SIGKILL), ("frozen", signal.SIGSTOP)):
            times_s = [seconds_to_rf_off(stop) for _ in range(repeats)]
            print(f"RF off after the PC is {name}: {min(times_s):.2f} to {max(times_s):.2f} s")


if __name__ == "__main__":
    main()
