"""The closed loop's figures in docs/benchmarks.md, on the hardware models of loop_parts.py.

Every figure is the model's truth, not the loop's own report. It needs nec2c.
"""

from __future__ import annotations

import itertools
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import click
import numpy as np
from loop_parts import MODELS, Beamformer, Faults
from nec_array import Dipoles

import rfsoc_star as rs
from rfsoc_star.array.geometry import SPEED_OF_LIGHT_M_S

FREQ_HZ = 2.4e9
RX = tuple(port for port in range(1, 49) if (port - 1) % 8 >= 6)
SPEC = rs.StarSpec(rx=RX, saturation_dbm=-20.0)
BUDGETS = (1, 10, 30, 60, 120)
BEAMS_DEG = [(float(theta), 0.0) for theta in range(-30, 31, 5)]
# The transmit and the receive paths' drift in a √minute, and the seconds that a step takes: on
# the bench alone, with a PC's computing, and with the board's. The last two are estimates.
DRIFTS = (
    (0.3, 0.0, 0.02),
    (1.0, 0.0, 0.02),
    (1.0, 0.0, 0.16),
    (1.0, 0.0, 1.5),
    (3.0, 0.0, 0.02),
    (0.0, 3.0, 0.02),
)


@cache
def panel() -> tuple[rs.Coupling, rs.Geometry]:
    """Six rows of eight dipoles over ground. The last two columns receive."""
    wavelength = SPEED_OF_LIGHT_M_S / FREQ_HZ
    geometry = rs.Geometry.grid(6, 8, 0.5 * wavelength, 0.55 * wavelength)
    return Dipoles(geometry, FREQ_HZ).coupling(np.linspace(2.3e9, 2.5e9, 11)), geometry


@dataclass(frozen=True)
class Trial:
    loop: rs.ClosedLoop
    hardware: Beamformer
    result: rs.LoopResult
    cpu_s: float


def converge(faults: Faults, steps: int, seed: int, **job: Any) -> Trial:
    spec = replace(SPEC, **job)
    hardware = Beamformer(*panel(), spec, faults, seed)
    started = time.process_time()
    loop = rs.ClosedLoop(hardware, *panel(), spec, seed=seed)
    result = loop.converge(steps)
    return Trial(loop, hardware, result, time.process_time() - started)


def parts(seeds: range, steps: int) -> None:
    cases: dict[str, tuple[Faults, dict[str, Any]]] = {
        **{name: (faults, {}) for name, faults in MODELS.items()},
        "200 MHz, sloping": (Faults(slope=0.3), {"bandwidth_hz": 200e6}),
    }
    row("Parts", "Ideal", "True", "Range", "Report off by", "Worst loss", "Loudest", "Steps", "CPU")
    for name, (faults, job) in cases.items():
        trials = [converge(faults, steps, seed, **job) for seed in seeds]
        true_db, loss_db = np.transpose([trial.hardware.score() for trial in trials])
        row(
            name,
            f"{np.median([trial.loop.design.suppression_db for trial in trials]):.1f}",
            f"{np.median(true_db):.1f}",
            f"{true_db.min():.1f}–{true_db.max():.1f}",
            f"{np.abs(true_db - [trial.result.closed_loop_db for trial in trials]).max():.1f}",
            f"{loss_db.max():.2f}",
            f"{max(max(trial.hardware.peaks_dbm) for trial in trials):.1f}",
            max(len(trial.result.steps) for trial in trials),
            f"{np.median([trial.cpu_s for trial in trials]):.0f} s",
        )


def budgets(seeds: range, _: int) -> None:
    row("Step limit", *BUDGETS)
    for name in ("circuit", "both"):
        scores = [
            np.median([converge(MODELS[name], steps, seed).hardware.score()[0] for seed in seeds])
            for steps in BUDGETS
        ]
        row(name, *(f"{score:.1f}" for score in scores))


def scan(seeds: range, _: int) -> None:
    row("Parts", "Seed", "Median", "Worst", "Report off by", "Worst loss", "Steps")
    for name, seed in itertools.product(("circuit", "shuffled", "both"), seeds):
        hardware, scores = Beamformer(*panel(), SPEC, MODELS[name], seed), []
        loop = rs.ClosedLoop(hardware, *panel(), SPEC, seed=seed)
        for beam_deg, result in zip(BEAMS_DEG, loop.scan(BEAMS_DEG, 1000), strict=True):
            scores.append((*hardware.score(beam_deg), result.closed_loop_db))
        true_db, loss_db, reported_db = np.transpose(scores)
        figures = np.median(true_db), true_db.min(), np.abs(reported_db - true_db).max()
        cells = (f"{each:.1f}" for each in figures)
        row(name, seed, *cells, f"{loss_db.max():.2f}", len(hardware.peaks_dbm))


def restart(seeds: range, steps: int) -> None:
    """Overnight, every path moves by 2° and 0.1 dB rms. Then a new loop has 30 steps."""
    row("Yesterday", "Its codes today", "From nothing", "With start", "Report off by", "Loss")
    for seed in seeds:
        trial, rng = converge(MODELS["circuit"], steps, seed), np.random.default_rng(seed)
        hardware = trial.hardware
        levels_db = [hardware.score()[0]]
        for paths in (hardware.tx_paths, hardware.rx_paths):
            paths *= np.exp(rs.StateError(0.1, 2).draw(rng, len(paths)))
        levels_db.append(hardware.score()[0])
        for start in (None, trial.result):
            result = rs.ClosedLoop(hardware, *panel(), SPEC, seed=seed, start=start).converge(30)
            levels_db.append(hardware.score()[0])
        levels_db.append(abs(result.closed_loop_db - levels_db[-1]))
        row(*(f"{each:.1f}" for each in levels_db), f"{hardware.score()[1]:.2f}")


def drift(seeds: range, _: int) -> None:
    """A reading after each second's pause. The null is judged as each is taken, at its worst."""
    row("Transmit", "Receive", "Step", "Held", "Fixed codes", "Worst loss", "Steps", "Found", "CPU")
    for tx_deg, rx_deg, step_s in DRIFTS:
        faults = replace(MODELS["circuit"], tx_drift_deg=tx_deg, rx_drift_deg=rx_deg, step_s=step_s)
        figures = np.array([_tracked(converge(faults, 150, seed)) for seed in seeds])
        held, fixed, _, each, tx_found, rx_found, cpu_s = np.median(figures, axis=0)
        row(
            tx_deg,
            rx_deg,
            step_s,
            *(f"{level_db:.1f}" for level_db in (held, fixed)),
            f"{figures[:, 2].max():.2f}",
            f"{each:.1f}",
            f"{tx_found:.1f}°, {rx_found:.1f}°",
            f"{1000 * cpu_s:.0f} ms a step",
        )


def _tracked(trial: Trial, readings: int = 40) -> tuple[float, ...]:
    hardware, scores, started = trial.hardware, [], time.process_time()
    taken = len(hardware.peaks_dbm)
    for _ in itertools.islice(trial.loop.track(), readings):
        hardware.wait(1.0)
        later = deepcopy(hardware)
        later.measure(FREQ_HZ)  # the null goes on fading while the next step is taken
        scores.append(later.score())
    result, taken = trial.loop.result(), len(hardware.peaks_dbm) - taken
    hardware.apply(trial.result.weights.phase_codes, trial.result.weights.atten_codes)
    true_db, loss_db = np.transpose(scores)
    found: Any = result.tx_drift, result.rx_drift
    return (
        -10 * np.log10(np.mean(10 ** (-true_db / 10))),
        hardware.score()[0],
        loss_db.max(),
        taken / readings,
        *(float(np.std(np.angle(gains, deg=True))) for gains in found),
        (time.process_time() - started) / taken,
    )


def _timed(seed: int) -> tuple[float, float]:
    converge(MODELS["circuit"], 1, seed)  # leaves imports out of the time
    trial = converge(MODELS["circuit"], 300, seed)
    return trial.cpu_s, trial.hardware.score()[0]


def speed(seeds: range, other: str) -> None:
    """The two trees take turns, each in a fresh process."""
    trees, context, figures = (
        (other, str(Path(__file__).parents[1])),
        multiprocessing.get_context("spawn"),
        [],
    )
    for seed, tree in itertools.product(seeds, trees):
        sys.path.insert(0, tree)  # which the new process inherits
        with ProcessPoolExecutor(1, context) as fresh:
            figures.append(fresh.submit(_timed, seed).result())
    row("Tree", "CPU", "Suppression")
    means = np.reshape(figures, (-1, 2, 2)).mean(axis=0)
    for name, (cpu_s, true_db) in zip(("other", "this"), means, strict=True):
        row(name, f"{cpu_s / means[0, 0]:.2f}", f"{true_db:.1f}")


def row(*cells: object) -> None:
    click.echo(f"| {' | '.join(map(str, cells))} |")


TABLES = {"parts": parts, "budgets": budgets, "scan": scan, "restart": restart, "drift": drift}


@click.command(help=__doc__)
@click.argument("tables", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--seeds", default=3, help="How many sets of parts to draw for each row.")
@click.option("--steps", default=500, help="The step limit of `parts` and `restart`.")
@click.option(
    "--against",
    type=click.Path(exists=True, file_okay=False),
    help="In place of the tables, time 300 steps here and in this other checkout.",
)
def main(tables: tuple[str, ...], seeds: int, steps: int, against: str | None) -> None:
    if against:
        speed(range(seeds), against)
        return
    for name in tables or TABLES:
        TABLES[name](range(seeds), steps)
        click.echo()


if __name__ == "__main__":
    main()
