"""The figures of the objective "beam" in docs/benchmarks.md, on the models of loop_parts.py.

Every figure is the model's truth, not the loop's own report. It needs nec2c.
"""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import click
import numpy as np
from loop_benchmark import SPEC, panel, row
from loop_parts import MODELS, Beamformer, Faults, TwoSided

import rfsoc_star as rs

CIRCUIT = MODELS["circuit"]
DIGITAL = "digital receivers"
CASES: dict[str, tuple[Faults, dict[str, Any]]] = {
    "circuit": (CIRCUIT, {}),
    "steered to 30°": (CIRCUIT, {"theta_deg": 30, "phi_deg": 150}),
    "both": (MODELS["both"], {}),
    "foreign": (MODELS["foreign"], {}),
    "0.15 dB lost in every bit": (replace(CIRCUIT, loss_per_bit_db=0.15), {}),
    "20 dB less noise": (replace(CIRCUIT, noise=1e-6), {}),
    "10 dB more noise": (replace(CIRCUIT, noise=10**-4.5), {}),
    "40 MHz, sloping": (replace(CIRCUIT, slope=0.3), {"bandwidth_hz": 40e6}),
    DIGITAL: (CIRCUIT, {}),
}


def figures(name: str, steps: int, seed: int) -> list[float]:
    faults, job = CASES[name]
    spec = replace(SPEC, objective="beam", **job)
    hardware = (Beamformer if name == DIGITAL else TwoSided)(*panel(), spec, faults, seed)
    started = time.process_time()
    result = rs.ClosedLoop(hardware, *panel(), spec, seed=seed).converge(steps)
    cpu_s, rx = time.process_time() - started, result.rx
    assert rx
    if isinstance(hardware, TwoSided):
        true_db, *losses_db = hardware.isolation()
    else:
        true_db = hardware.isolation_db(lambda _: rx.values)
        losses_db = [hardware.score()[1], -20 * np.log10(abs(rx.values.mean()))]
    off_db = abs(result.closed_loop_db - true_db)
    return [result.open_loop_db, true_db, cpu_s, off_db, *losses_db, max(hardware.peaks_dbm)]


@click.command(help=__doc__)
@click.argument("cases", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--seeds", default=10, help="How many sets of parts to draw for each row.")
@click.option("--steps", default=100, help="The step limit.")
def main(cases: tuple[str, ...], seeds: int, steps: int) -> None:
    row("Case", "Open loop", "True", "Report off by", "Worst losses", "Loudest", "CPU")
    for name in cases or CASES:
        found = np.array([figures(name, steps, seed) for seed in range(seeds)])
        open_db, true_db, cpu_s = np.median(found[:, :3], axis=0)
        off_db, tx_db, rx_db, loudest_dbm = found[:, 3:].max(axis=0)
        row(
            name,
            f"{open_db:.1f}",
            f"{true_db:.1f} ({found[:, 1].min():.1f} to {found[:, 1].max():.1f})",
            f"{off_db:.1f}",
            f"{tx_db:.2f}, {rx_db:.2f}",
            f"{loudest_dbm:.1f}",
            f"{cpu_s:.1f} s",
        )


if __name__ == "__main__":
    main()
