"""The solver's and the closed loop's figures in docs/benchmarks.md. 128 + 128 needs nec2c."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import click
from nec_array import panel

import rfsoc_star as rs
from rfsoc_star.demo import run_demo
from rfsoc_star.store.examples import EXAMPLES

RX = EXAMPLES["panel-5x8"].rx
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


@click.command(help=__doc__)
@click.option("--mwa", nargs=2, help="The MWA tile's Touchstone file and positions.")
def main(mwa: tuple[str, str] | None) -> None:
    print("| Case | Seed 0 | Seeds 0–9 | Rounding | SVD | Bound | Under hardware error |")
    for name, job in CASES.items():
        solver_row(
            name, rs.read_coupling("panel-5x8"), rs.read_positions("panel-5x8"), rx=RX, **job
        )
    if mwa:
        tile = rs.read_coupling(mwa[0]), rs.read_positions(mwa[1])
        solver_row("MWA tile, 149.76 MHz, 12 + 4", *tile, rx="13-16", freq_hz=149.76e6)
    solver_row(
        "16 × 16 dipoles, 128 + 128", *panel(16, 16), rx=[n + 1 for n in range(256) if n % 16 > 7]
    )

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
