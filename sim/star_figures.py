"""The solver's and the closed loop's figures in docs/benchmarks.md. It needs nec2c."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from nec_array import CUT_DEG, Dipoles, panel

import rfsoc_star as rs
from rfsoc_star.demo import run_demo
from rfsoc_star.store.examples import EXAMPLES
from rfsoc_star.units import amplitude_db

RX = EXAMPLES["panel-5x8"].rx
LOSSES_DB = (2.5, 2.8, 3.0, 3.2, 3.5, 4.0, 6.0)
STEERED = {"theta_deg": 30, "phi_deg": 180}
CASES: dict[str, dict[str, Any]] = {
    "Tone, broadside": {},
    "Tone, θ = 30°, φ = 180°": STEERED,
    "Broadside, sidelobes under −11 dB": {"max_sidelobe_db": -11},
    "Steered, sidelobes under −11 dB": STEERED | {"max_sidelobe_db": -11},
    "200 MHz": {"bandwidth_hz": 200e6},
    "Phase only": {"quantizer": rs.Quantizer(atten_max_db=0)},
}


def solver_row(name: str, coupling: rs.Coupling, geometry: rs.Geometry, **job: Any) -> None:
    spec = rs.StarSpec(**job)
    designs = [rs.solve_star(coupling, geometry, spec, seed=seed) for seed in range(10)]
    first, found = designs[0], [design.suppression_db for design in designs]
    rounded = rs.solve_star(coupling, geometry, spec, method="round").suppression_db
    try:
        projected = f"{rs.solve_star(coupling, geometry, spec, method='svd').suppression_db:.1f}"
    except rs.StarError:
        projected = "none"
    bound = "exact null" if first.bound_db == float("inf") else f"{first.bound_db:.2f}"
    print(
        f"| {name} | {found[0]:.2f} | {min(found):.1f}–{max(found):.1f} | {rounded:.1f} "
        f"| {projected} | {bound} | {first.with_error_db:.1f} |"
    )


def loss_row(name: str, coupling: rs.Coupling, geometry: rs.Geometry, rx: Any) -> None:
    """Each limit is solved on its own, so nothing is carried from one to the next."""
    specs = [rs.StarSpec(rx=rx, max_gain_loss_db=loss_db) for loss_db in LOSSES_DB]
    found = [rs.solve_star(coupling, geometry, spec).suppression_db for spec in specs]
    print(f"| {name} | {' | '.join(f'{level_db:.1f}' for level_db in found)} |", flush=True)


def pattern_rows() -> None:
    """The gain loss by NEC-2's own far field, of weights solved without it and with it."""
    array = rs.read_coupling("line-8"), rs.read_positions("line-8")
    fields = Dipoles(array[1], 2.4e9, height=None).solve(2.4e9, patterns=True)[1]
    patterns = rs.EmbeddedPatterns(CUT_DEG, 0 * CUT_DEG, fields.T)
    print("\n| θ | True loss, array factor | True loss, patterns | Suppression, patterns |")
    for theta_deg in (-40, -20, 0, 20, 40):
        plain = rs.StarSpec(rx="7,8", theta_deg=theta_deg)
        designs = [rs.solve_star(*array, job) for job in (plain, replace(plain, patterns=patterns))]
        field = patterns.fields[np.argmin(np.abs(patterns.theta_deg - theta_deg)), :6]
        losses_db = [-amplitude_db(field @ d.tx.values / np.abs(field).sum()) for d in designs]
        print(
            f"| {theta_deg} | {losses_db[0]:.2f} | {losses_db[1]:.2f} "
            f"| {designs[1].suppression_db:.1f} |"
        )


@click.command(help=__doc__)
@click.option("--mwa", nargs=2, help="The MWA tile's Touchstone file and positions.")
@click.option("--hfss", help="ddm_pass2_s256.s256p from scurry311/DBF-Spare.")
@click.option("--loop/--no-loop", default=True, help="Also run the closed loop on the twin.")
def main(mwa: tuple[str, str] | None, hfss: str | None, loop: bool) -> None:
    small = rs.read_coupling("panel-5x8"), rs.read_positions("panel-5x8")
    large, halves = panel(16, 16), [n + 1 for n in range(256) if n % 16 > 7]
    print("| Case | Seed 0 | Seeds 0–9 | Rounding | SVD | Bound | Under hardware error |")
    for name, job in CASES.items():
        solver_row(name, *small, rx=RX, **job)
    if mwa:
        tile = rs.read_coupling(mwa[0]), rs.read_positions(mwa[1])
        solver_row("MWA tile, 149.76 MHz, 12 + 4", *tile, rx="13-16", freq_hz=149.76e6)
    solver_row("16 × 16 dipoles, 128 + 128", *large, rx=halves)

    print(f"\n| Loss allowed (dB) | {' | '.join(map(str, LOSSES_DB))} |")
    loss_row("panel-5x8", *small, RX)
    loss_row("16 × 16 dipoles", *large, halves)
    if hfss:
        loss_row("HFSS patches", rs.read_coupling(hfss), rs.Geometry.grid(16, 16, 0.015), "129-256")
    pattern_rows()
    if loop:
        loop_rows()


def loop_rows() -> None:
    print("\n| Seed | Open loop | Closed loop | True | True gain loss | Floor | Steps |")
    for seed in range(5):
        with tempfile.TemporaryDirectory() as out:
            demo = run_demo(
                "panel-5x8", None, rs.StarSpec(rx=RX), Path(out), seed=seed, max_steps=500
            )
        loop = demo.run.loop
        assert loop
        print(
            f"| {seed} | {loop.open_loop_db:.1f} | {loop.closed_loop_db:.1f} "
            f"| {demo.true_suppression_db:.1f} | {demo.true_gain_loss_db:.2f} "
            f"| {loop.floor_db:.1f} | {len(loop.steps)} |"
        )


if __name__ == "__main__":
    main()
