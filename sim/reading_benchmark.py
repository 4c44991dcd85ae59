"""The closed loop's figures in docs/benchmarks.md on power detectors, and on vector modulators.

Every figure is the truth of a model in loop_parts.py, not the loop's own report. It needs nec2c.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import click
import numpy as np
from loop_benchmark import SPEC, panel, row
from loop_parts import MODELS, Beamformer, Detectors, Faults, VectorModulators

import rfsoc_star as rs

STEPS = 600
CIRCUIT = MODELS["circuit"]


def on_detectors(
    seed: int, faults: Faults = CIRCUIT, job: Any = (), file_error: float = 0.0, **detectors: float
) -> tuple[Beamformer, rs.ClosedLoop]:
    """The loop is given a coupling whose every pair is off by the share `file_error`, rms."""
    spec, (coupling, geometry) = replace(SPEC, **dict(job)), panel()
    parts = Beamformer(coupling, geometry, spec, faults, seed)
    errors = np.random.default_rng(seed).normal(size=(*coupling.s.shape[1:], 2)) @ [1, 1j] / 2**0.5
    given = replace(coupling, s=coupling.s * (1 + file_error * errors))
    return parts, rs.ClosedLoop(Detectors(parts, **detectors), given, geometry, spec, seed=seed)


def on_modulators(seed: int, signed: bool = False) -> tuple[Beamformer, rs.ClosedLoop]:
    parts = VectorModulators(*panel(), SPEC, Faults(), seed, signed=signed)
    return parts, rs.ClosedLoop(parts, *panel(), SPEC, states=parts.table, seed=seed)


CASES: dict[str, Callable[[int], tuple[Beamformer, rs.ClosedLoop]]] = {
    "circuit": on_detectors,
    "steered": partial(on_detectors, job={"theta_deg": 25.0}),
    "foreign": partial(on_detectors, faults=MODELS["foreign"]),
    "noisy": partial(on_detectors, noise_db=0.5),
    "scales": partial(on_detectors, scale_db=2.0),
    "floor": partial(on_detectors, floor=1e-8),
    "simulated": partial(on_detectors, file_error=0.1),
    "band": partial(on_detectors, faults=Faults(slope=0.3), job={"bandwidth_hz": 200e6}),
    "offset": on_modulators,
    "signed": partial(on_modulators, signed=True),
}


@click.command(help=__doc__)
@click.argument("cases", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--seeds", default=3, help="How many sets of parts to draw for each row.")
def main(cases: tuple[str, ...], seeds: int) -> None:
    row("Case", "Suppression", "Report off by", "Worst gain loss", "Loudest")
    for name in cases or CASES:
        figures = []
        for parts, loop in map(CASES[name], range(seeds)):
            reported_db = loop.converge(STEPS).closed_loop_db
            figures.append((*parts.score(), reported_db, max(parts.peaks_dbm)))
        true_db, loss_db, reported_db, peak_dbm = np.transpose(figures)
        row(
            name,
            f"{np.median(true_db):.1f} ({true_db.min():.1f} to {true_db.max():.1f})",
            f"{np.abs(reported_db - true_db).max():.1f}",
            f"{loss_db.max():.2f}",
            f"{peak_dbm.max():.1f}",
        )


if __name__ == "__main__":
    main()
