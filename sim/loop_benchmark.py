"""The closed loop's figures in docs/benchmarks.md, on the hardware models of loop_parts.py.

Every figure is the model's truth, not the loop's own report. It needs nec2c.
"""

from __future__ import annotations

import itertools
import time
import warnings
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import click
import numpy as np
from loop_parts import MODELS, Beamformer, Faults
from nec_array import Dipoles

import rfsoc_star as rs
from rfsoc_star.array.geometry import SPEED_OF_LIGHT_M_S

FREQ_HZ = 2.4e9
RX = tuple(port for port in range(1, 49) if (port - 1) % 8 >= 6)
BUDGETS = (1, 10, 30, 60, 120)
DRIFTS_DEG = (0.3, 1.0, 3.0)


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
    spec = rs.StarSpec(**{"rx": RX, "saturation_dbm": -20.0, **job})
    hardware = Beamformer(*panel(), spec, faults, seed)
    started = time.process_time()
    loop = rs.ClosedLoop(hardware, *panel(), spec, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the table gives the loudest step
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
    for name in ("bits", "both"):
        scores = [
            np.median([converge(MODELS[name], steps, seed).hardware.score()[0] for seed in seeds])
            for steps in BUDGETS
        ]
        row(name, *(f"{score:.1f}" for score in scores))


def drift(seeds: range, steps: int) -> None:
    """One reading a second for half a minute. The null is judged just before each, at its worst."""
    row("Transmit", "Receive", "Converged", "Held", "Fixed codes", "Worst loss", "Steps", "Found")
    for tx_deg, rx_deg in (*((rate, 0.0) for rate in DRIFTS_DEG), (0.0, 3.0)):
        faults = replace(MODELS["interaction"], tx_drift_deg=tx_deg, rx_drift_deg=rx_deg)
        figures = np.array([_tracked(converge(faults, steps // 3, seed)) for seed in seeds])
        settled, held, fixed, _, each, tx_found, rx_found = np.median(figures, axis=0)
        row(
            tx_deg,
            rx_deg,
            *(f"{level_db:.1f}" for level_db in (settled, held, fixed)),
            f"{figures[:, 3].max():.2f}",
            f"{each:.1f}",
            f"{tx_found:.1f}°, {rx_found:.1f}°",
        )


def _tracked(trial: Trial, seconds: int = 30) -> tuple[float, ...]:
    hardware, settled, scores = trial.hardware, trial.hardware.score()[0], []
    for _ in itertools.islice(trial.loop.track(), seconds):
        hardware.wait(1.0)
        scores.append(hardware.score())
    result = trial.loop.result()
    hardware.apply(trial.result.weights.phase_codes, trial.result.weights.atten_codes)
    found = (getattr(result, name, np.nan) for name in ("tx_drift", "rx_drift"))
    return (
        settled,
        np.median(scores, axis=0)[0],
        hardware.score()[0],
        np.max(scores, axis=0)[1],
        (len(result.steps) - len(trial.result.steps)) / seconds,
        *(float(np.std(np.angle(gains, deg=True))) for gains in found),
    )


def row(*cells: object) -> None:
    click.echo(f"| {' | '.join(map(str, cells))} |")


TABLES = {"parts": parts, "budgets": budgets, "drift": drift}


@click.command(help=__doc__)
@click.argument("tables", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--seeds", default=3, help="How many sets of parts to draw for each row.")
@click.option("--steps", default=500, help="The step limit.")
def main(tables: tuple[str, ...], seeds: int, steps: int) -> None:
    for name in tables or TABLES:
        TABLES[name](range(seeds), steps)
        click.echo()


if __name__ == "__main__":
    main()
