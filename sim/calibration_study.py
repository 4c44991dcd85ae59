"""Zorkun et al.'s study, on a full-wave hexagon of 61 dipoles: what each tier of neighbours buys.

Errors are uniform within the paper's Table 2. With --moved, each seed also displaces the elements
by up to 9.8 mm and solves that array afresh; its true coupling is then the reference, as the
paper's is pre-measured. Patterns are NEC-2's own in the φ = 0 cut, except for the beam at
φ = 60°, which only the (I − S) model can judge. Needs nec2c.
"""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import Any

import click
import numpy as np
from matplotlib.figure import Figure
from nec_array import CUT_DEG, Dipoles

import rfsoc_star as rs
from rfsoc_star.array.geometry import SPEED_OF_LIGHT_M_S, direction
from rfsoc_star.progress import progress_bar
from rfsoc_star.units import amplitude_db, from_db, power_db

FREQ_HZ = 2.4e9
GEOMETRY = rs.Geometry.hexagon(4, SPEED_OF_LIGHT_M_S / FREQ_HZ / 2)
BEAMS = ((0, 0), (45, 0), (30, 60))
TIERS = {"tier 1": 1, "tier 2": 2, "all": None}
TABLE_2 = (0.5763, 1.7619)  # dB and degrees, for the element and again for its RF chain
WORST_CASE = (2.25, 8.0)
MOVED_M = 9.8157e-3
NOISE = from_db(-70)
RADIUS = np.linalg.norm(GEOMETRY.positions_m, axis=1)
TAPER = np.cos(0.42 * np.pi * RADIUS / RADIUS.max())


def solved(geometry: rs.Geometry) -> tuple[Any, Any]:
    s, fields = Dipoles(geometry, FREQ_HZ, axis_deg=30).solve(FREQ_HZ, patterns=True)
    return s, fields.T


def draw(rng: np.random.Generator, gain_db: float, phase_deg: float) -> Any:
    level, turn = rng.uniform(-1, 1, (2, 61))
    return from_db(gain_db * level) * np.exp(1j * np.radians(phase_deg) * turn)


def sidelobe_db(field: Any) -> float:
    level = amplitude_db(field)
    peaks = np.sort(level[1:-1][(level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:])])
    return float(peaks[-2] - peaks[-1])


def error_energy(field: Any, ideal: Any) -> float:
    return (
        1
        - abs(np.vdot(ideal, field)) ** 2 / np.vdot(ideal, ideal).real / np.vdot(field, field).real
    )


@click.command(help=__doc__)
@click.option("--seeds", default=100)
@click.option("--moved", is_flag=True)
@click.option("--out", type=click.Path(path_type=Path), default="out/calibration_study.png")
def main(seeds: int, moved: bool, out: Path) -> None:
    model = solved(GEOMETRY)
    element = solved(rs.Geometry(np.zeros((1, 3))))[1][:, 0]
    figure = Figure(figsize=(13, 4), constrained_layout=True)
    panels = dict(zip(BEAMS, figure.subplots(1, 3), strict=True))
    changes, cuts, worst_difference = defaultdict(list), defaultdict(list), 0.0
    with progress_bar(seeds, "seeds", "seed", True) as bar:
        for seed in range(seeds):
            rng, geometry = np.random.default_rng(seed), GEOMETRY
            if moved:
                geometry = rs.Geometry(
                    GEOMETRY.positions_m[:, :2] + MOVED_M * rng.uniform(-1, 1, (61, 2))
                )
            s, fields = solved(geometry) if moved else model
            for case in ("Table 2", "worst case"):
                t, r = (
                    draw(rng, *TABLE_2) * draw(rng, *TABLE_2)
                    if case == "Table 2"
                    else draw(rng, *WORST_CASE)
                    for _ in "tr"
                )
                noise = NOISE * (rng.normal(size=s.shape) + 1j * rng.normal(size=s.shape)) / 2**0.5
                measured = rs.Coupling(np.array([FREQ_HZ]), r[:, None] * s * t + noise)
                matrices = {"none": np.eye(61, dtype=complex)}
                for name, tier in TIERS.items():
                    found = rs.calibrate(
                        measured, GEOMETRY, reference=rs.Coupling(measured.freq_hz, s), tier=tier
                    )
                    matrices[name] = found.compensation
                    if not np.isnan(found.tx).any():
                        direct = rs.invert(found.error_matrix, "direct").matrix
                        worst_difference = max(
                            worst_difference, np.abs(direct - found.compensation).max()
                        )
                for beam in BEAMS:
                    wanted = GEOMETRY.conventional_beam(FREQ_HZ, *beam) * (
                        1 if case == "Table 2" else TAPER
                    )
                    cut = direction(CUT_DEG, beam[1])
                    rows = (
                        fields
                        if beam[1] == 0
                        else geometry.response(FREQ_HZ, cut) @ (np.eye(61) - s)
                    )
                    ideal = (element if beam[1] == 0 else 1) * (
                        GEOMETRY.response(FREQ_HZ, cut) @ wanted
                    )
                    patterns = {
                        name: rows @ (t * (matrix @ wanted)) for name, matrix in matrices.items()
                    }
                    for name, field in patterns.items():
                        if case == "Table 2":
                            changes[beam, name].append(
                                sidelobe_db(field) - sidelobe_db(patterns["none"])
                            )
                        else:
                            cuts[beam, name].append(error_energy(field, ideal))
                    if seed == 0 and case == "worst case":
                        for name, field in ({"ideal": ideal} | patterns).items():
                            panels[beam].plot(
                                CUT_DEG, amplitude_db(field / np.abs(field).max()), label=name
                            )
                        panels[beam].set(
                            ylim=(-60, 2), xlabel="θ (°)", title=f"θ = {beam[0]}°, φ = {beam[1]}°"
                        )
            bar.update()

    print("| Beam | Sidelobe change (dB): tier 1 / 2 / all | Error energy cut (dB)  |")
    for beam in BEAMS:
        change = " / ".join(f"{np.mean(changes[beam, name]):+.2f}" for name in TIERS)
        cut_db = " / ".join(
            f"{power_db(np.mean(cuts[beam, 'none']) / np.mean(cuts[beam, name])):.1f}"
            for name in TIERS
        )
        print(f"| {beam[0]}°, {beam[1]}° | {change} | {cut_db} |")
    print(f"IMA differs from direct inversion by at most {worst_difference:.1e}")
    panels[BEAMS[0]].set_ylabel("pattern (dB)")
    panels[BEAMS[0]].legend()
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=110)


if __name__ == "__main__":
    main()
