"""Hu et al.'s Figs. 7 to 15 on 12 × 12 dipoles at 10 GHz, beside the default. Needs nec2c.

The system and the GA have the paper's settings. Elements have a cosine pattern, with the 4.8 dBi
that the paper's 23.4 dBi from 72 elements implies. Each figure shows the layout of median EII.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from matplotlib.colors import ListedColormap
from nec_array import panel
from paper_study import figure, heading, median_run, over_seeds, row, spread, study_options

import rfsoc_star as rs
from rfsoc_star.algorithms.alstar.hu import WEIGHTINGS
from rfsoc_star.array.types import FloatArray
from rfsoc_star.units import amplitude_db, port_index, power_db

FREQ_HZ = 10e9
SPEC = rs.AlstarSpec(main_lobe_radius=0.25, element="cosine", element_gain_db=4.8)
# Elements in each aperture. Mirrored layouts take them in fours.
SPARSITIES = {0.89: 64, 0.78: 56, 0.62: 44, 0.5: 36}
SCAN_DEG = tuple(range(-70, 71, 10))
CUT_DEG = np.linspace(-89, 89, 713)
HALVES, SHARED, SEARCH = "Halves", "Shared, weighting 1", "Default search, 0.89"

Array = tuple[rs.Coupling, rs.Geometry]
Designs = dict[str, rs.AlstarDesign]


def choose_layouts(array: Array, seeds: int) -> Designs:
    """Print each method's figures over the seeds, and return its median design."""
    solve, ga = partial(rs.solve_partition, *array), rs.PartitionGaSettings
    methods = {SEARCH: partial(solve, replace(SPEC, max_sidelobe_db=-14), 64, 64)}
    for case in WEIGHTINGS:
        methods[f"Shared, weighting {case}"] = partial(
            solve, SPEC, 72, 72, method="ga", genetic=ga(weighting=case)
        )
    for rate, count in SPARSITIES.items():
        methods[f"Sparsity {rate}"] = partial(solve, SPEC, count, count, method="ga")
    heading(
        f"Layouts at broadside over {seeds} seeds, in dB: median (range)",
        *("Layout", "Sidelobes, uniform", "Sidelobes, weights used", "EII", "Time / search's"),
    )
    designs, times = {}, []
    for name, method in methods.items():
        found, seconds = over_seeds(method, seeds)
        times.append(seconds)
        figures = [
            (each.uniform_sidelobes_db.max(), sidelobe_db(each.design), each.design.eii_db)
            for each in found
        ]
        row(name, *map(spread, np.transpose(figures)), f"{seconds / times[0]:.2f}")
        designs[name] = median_run(found, lambda each: each.design.eii_db).design
    halves = found[0].halves
    uniform = (replace(w, values=np.ones(len(w.ports), complex)) for w in (halves.tx, halves.rx))
    plain = rs.evaluate_alstar(*array, replace(SPEC, main_lobe_radius=None), *uniform)
    row(HALVES, sidelobe_db(plain), sidelobe_db(halves), halves.eii_db, "")
    print(f"\nThe ceiling for 72 + 72 elements is {halves.eii_ceiling_db:.1f} dB.")
    return {HALVES: halves} | designs


def sidelobe_db(design: rs.AlstarDesign) -> float:
    return max(design.tx_sidelobe_db, design.rx_sidelobe_db)


def scan(array: Array, design: rs.AlstarDesign) -> dict[str, FloatArray]:
    """Fig. 13's six figures, with the weights of best EII at each angle."""
    spec = replace(SPEC, tx=design.tx.ports, rx=design.rx.ports)
    found = [rs.solve_alstar(*array, replace(spec, theta_deg=theta)) for theta in SCAN_DEG]
    eii, noise, eirp, eis = np.transpose(
        [(each.eii_db, each.noise_dbm, each.eirp_dbm, each.eis_dbm) for each in found]
    )
    return {
        "EII (dB)": eii,
        "P_n (dBm)": noise,
        "EIRP (dBm)": eirp,
        "EIS (dBm)": eis,
        "G_t (dBi)": eirp - SPEC.power_dbm,
        "G_r (dBi)": noise - eis,
    }


def draw_scans(array: Array, designs: Designs, out: Path) -> None:
    scans = {name: scan(array, design) for name, design in designs.items()}
    near = np.abs(SCAN_DEG) <= 30
    heading(
        "Fig. 13: means within 30° of broadside, and P_n over the floor at broadside",
        *("Layout", "EII (dB)", "G_t (dBi)", "G_r (dBi)", "P_n (dB)"),
    )
    with figure(out / "hu-13.png", "Hu, Fig. 13: across the scan, predicted", 2, 3) as axes:
        for name, curves in scans.items():
            means = (curves[key][near].mean() for key in ("EII (dB)", "G_t (dBi)", "G_r (dBi)"))
            row(name, *means, curves["P_n (dBm)"][SCAN_DEG.index(0)] - SPEC.noise_floor_dbm)
            for each, letter, (label, curve) in zip(axes, "abcdef", curves.items(), strict=True):
                each.plot(SCAN_DEG, curve, ".-", label=name)
                each.set(title=f"({letter})", xlabel="Scan angle (°)", ylabel=label)
        axes[0].legend(fontsize="x-small")


def gain_dbi(geometry: rs.Geometry, weights: rs.Weights, phi_deg: float) -> FloatArray:
    field = rs.Pattern(geometry, weights, FREQ_HZ).field(CUT_DEG, phi_deg) * len(weights.ports)
    element_db = SPEC.element_gain_db + power_db(np.cos(np.radians(CUT_DEG)))
    return amplitude_db(field / np.linalg.norm(weights.values)) + element_db


def draw_layout(axes: Any, name: str, design: rs.AlstarDesign) -> None:
    roles = np.zeros(144)
    roles[port_index(design.tx.ports)], roles[port_index(design.rx.ports)] = 1, 2
    axes.imshow(roles.reshape(12, 12), cmap=ListedColormap(["w", "C3", "C0"]), vmin=0, vmax=2)
    axes.set(title=name, xticks=[], yticks=[], xlabel="Red transmits and blue receives")


def draw_patterns(geometry: rs.Geometry, designs: Designs, path: Path, title: str) -> None:
    """A row for each layout: its elements, then both beams beside those of the halves."""
    names = [name for name in designs if name != HALVES]
    with figure(path, f"Hu, {title}, with the weights used, predicted", len(names), 3) as axes:
        for name, (layout, *cuts) in zip(names, axes.reshape(-1, 3), strict=True):
            draw_layout(layout, name, designs[name])
            for each, side, label in zip(cuts, ("tx", "rx"), ("G_t", "G_r"), strict=True):
                for shown, colour in ((HALVES, "0.6"), (name, "C2")):
                    for phi_deg, style in ((0, "-"), (90, "--")):
                        gain = gain_dbi(geometry, getattr(designs[shown], side), phi_deg)
                        legend = f"{shown}, φ = {phi_deg}°"
                        each.plot(CUT_DEG, gain, style, color=colour, label=legend)
                each.set(xlabel="θ (°)", ylabel=f"{label} (dBi)", ylim=(-25, 25))
            cuts[0].legend(fontsize="x-small", loc="lower center")


@click.command(help=__doc__)
@study_options(seeds=3)
def main(seeds: int, out: Path) -> None:
    array = panel(12, 12, FREQ_HZ)
    designs = choose_layouts(array, seeds)
    shared = {name: d for name, d in designs.items() if name.startswith((HALVES, "Shared"))}
    sparse = {name: d for name, d in designs.items() if name.startswith((HALVES, "Sparsity"))}
    draw_patterns(array[1], shared, out / "hu-7-12.png", "Figs. 7 to 12")
    draw_patterns(array[1], sparse, out / "hu-14-15.png", "Figs. 14 and 15")
    scanned = {name: designs[name] for name in (HALVES, SHARED, *sparse, SEARCH)}
    draw_scans(array, scanned, out)


if __name__ == "__main__":
    main()
