"""Zorkun et al. (2024), Figs. 6, 7, 12 and 13, on full-wave dipoles. Needs nec2c.

Each draw moves the elements within the paper's Table 2 and solves that array afresh. The
calibration has only the array as designed for its reference, and reads the scan reflections of the
beams that are judged. Patterns are NEC-2's own, in the cut through each beam. A gain is the fall
in the highest sidelobe against the uncalibrated array, and is given as the median over the draws.
"""

from __future__ import annotations

import itertools
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from calibration_study import (
    FREQ_HZ,
    HEXAGON,
    LINE_4,
    TABLE_2_M,
    channels,
    moved,
    noisy,
    phase_error_deg,
)
from matplotlib.figure import Figure
from nec_array import CUT_DEG, Dipoles

import rfsoc_star as rs
from rfsoc_star.algorithms.calibration.shrinkage import centred
from rfsoc_star.array.geometry import direction
from rfsoc_star.array.reflections import Scan
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.progress import progress_bar
from rfsoc_star.units import amplitude_db

Beam = tuple[float, float]
BEAMS = ((0.0, 0.0), (45.0, 0.0), (30.0, 60.0))
TABLE_2 = [(0.5763, 1.7619)] * 2  # dB and degrees, for the element and again for its RF chain
# Bounds on each channel, as factors that are drawn one after another.
CHANNELS = {
    "Table 2": TABLE_2,
    "Fig. 6: ±2.25 dB, ±8°": [(2.25, 8.0)],
    "±4.5 dB, ±8°": [(4.5, 8.0)],
    "±2.25 dB, ±30°": [(2.25, 30.0)],
    "±2.25 dB, ±60°": [(2.25, 60.0)],
}
FOUR_DIPOLES = {
    "Fig. 12: ±0.25 dB, ±1.1°, in place": ([(0.25, 1.1)], 0.0),
    "the same, moved within Table 2": ([(0.25, 1.1)], TABLE_2_M),
    "±1 dB, ±10°, moved": ([(1.0, 10.0)], TABLE_2_M),
    "±1 dB, ±30°, moved": ([(1.0, 30.0)], TABLE_2_M),
}
PAPERS_METHOD = {"tier 1": 1, "tier 2": 2, "all": None}
PAPERS_GAIN_DB = 2.5


@dataclass(frozen=True)
class Trial:
    """One built array with its channels, as NEC-2 solved it."""

    design: Dipoles
    reference: rs.Coupling
    beams: Sequence[Beam]
    s: ComplexArray
    fields: ComplexArray
    t: ComplexArray
    r: ComplexArray

    def calibrate(self, rng: np.random.Generator, **options: Any) -> rs.Calibration:
        """Through ideal circulators, with states that are off by 0.25 dB and 2° rms."""
        geometry, through = self.design.geometry, self.r[:, None] * self.s * self.t
        wanted = np.array([geometry.conventional_beam(FREQ_HZ, *beam) for beam in self.beams])
        codes = np.round(np.angle(wanted) * 32 / np.pi).astype(int) % 64
        errors = rs.StateError(0.25, 2).draw(rng, codes.shape) * (codes > 0)
        read = noisy((rs.Quantizer().nominal(codes, 0) * np.exp(errors)) @ through.T, rng)[None]
        scan = Scan(
            beams_deg=np.array(self.beams),
            phase_codes=codes[None],
            atten_codes=0 * codes[None],
            reading=read,
            reflection=read * np.nan,
        )
        measured = rs.Coupling(self.reference.freq_hz, noisy(through, rng))
        run = rs.Run(coupling=measured, geometry=geometry, scan=scan)
        run = rs.calibrate_run(run, reference=self.reference, use_reflections=True, **options)
        assert run.calibration
        return run.calibration

    def pattern_db(self, beam: Beam, commanded: ComplexArray) -> FloatArray:
        cut = self.fields[:, cuts_of(self.beams).index(beam[1])]
        return level_db(np.tensordot(self.t * commanded, cut, 1))


def cuts_of(beams: Sequence[Beam]) -> list[float]:
    return sorted({phi for _, phi in beams})


def level_db(field: ComplexArray) -> FloatArray:
    strength = np.linalg.norm(field, axis=1)
    return amplitude_db(strength / strength.max())


def ideal_db(design: Dipoles, beam: Beam) -> FloatArray:
    """The array factor times one element's pattern."""
    alone = replace(design, geometry=rs.Geometry(np.zeros((1, 3))))
    response = design.geometry.response(FREQ_HZ, direction(CUT_DEG, beam[1]))
    factor = response @ design.geometry.conventional_beam(FREQ_HZ, *beam)
    return level_db(factor[:, None] * alone.solve_cuts(FREQ_HZ, [beam[1]])[1][0, 0])


def sidelobes_db(level: FloatArray, skip: int = 0) -> tuple[float, float]:
    """The highest on either side, past the `skip` nearest. A rise to the horizon counts as one."""
    padded = np.pad(level, 1, constant_values=-np.inf)
    peaks, main = np.flatnonzero((level > padded[:-2]) & (level >= padded[2:])), level.argmax()
    left, right = peaks[peaks < main][::-1][skip:], peaks[peaks > main][skip:]
    return level[left].max(initial=-np.inf), level[right].max(initial=-np.inf)


def trial_of(
    design: Dipoles,
    reference: rs.Coupling,
    beams: Sequence[Beam],
    solved: tuple[ComplexArray, ComplexArray],
    bounds: Sequence[tuple[float, float]],
    rng: np.random.Generator,
) -> Trial:
    t, r = np.prod([channels(rng, design.geometry.n_ports, *each) for each in bounds], axis=0)
    return Trial(design, reference, beams, *solved, t, r)


def draw_patterns(axes: Any, trial: Trial, beam: Beam, found: dict[str, rs.Calibration]) -> None:
    wanted = trial.design.geometry.conventional_beam(FREQ_HZ, *beam)
    axes.plot(CUT_DEG, ideal_db(trial.design, beam), color="0.8", linewidth=4, label="ideal")
    axes.plot(CUT_DEG, trial.pattern_db(beam, wanted), "k--", linewidth=1, label="not calibrated")
    for name in PAPERS_METHOD:
        level = trial.pattern_db(beam, found[name].compensation @ wanted)
        axes.plot(CUT_DEG, level, linewidth=1, label=name)
    axes.set(xlim=(-90, 90), ylim=(-45, 2), xlabel="θ (°)", ylabel="pattern (dB)")


def draw_errors(axes: Any, trial: Trial, found: rs.Calibration) -> None:
    for label, errors in (("before", trial.t), ("left by tier 2", trial.t / found.tx)):
        errors = centred(errors)
        axes.plot(np.angle(errors, deg=True), amplitude_db(errors), "o", markersize=4, label=label)
    axes.set(xlabel="each channel's phase error (°)", ylabel="gain error (dB)")
    axes.legend()


def calibrations(trial: Trial, rng: np.random.Generator, tiers: bool) -> dict[str, rs.Calibration]:
    """By default, and as the paper does: undoing the coupling too, by tiers or with all pairs."""
    return {"default": trial.calibrate(rng)} | {
        name: trial.calibrate(rng, tier=tier, undo_coupling=True)
        for name, tier in PAPERS_METHOD.items()
        if tiers
    }


def hexagon_study(draws: int, panels: Any) -> None:
    geometry, reference = HEXAGON.geometry, HEXAGON.coupling(np.array([FREQ_HZ]))
    radius = np.linalg.norm(geometry.positions_m, axis=1)
    taper = np.cos(0.42 * np.pi * radius / radius.max())
    # Each beam's taper, and how many sidelobes next to the main lobe are passed over.
    shapes = {"uniform": (1.0, 0), "outer": (1.0, 1), "tapered": (taper, 0)}
    levels: dict[Any, list[float]] = defaultdict(list)
    phases_deg, inverse_gap = [], 0.0
    with progress_bar(draws, "hexagon", "draw", True) as bar:
        for seed in range(draws):
            rng = np.random.default_rng(seed)
            solved = moved(HEXAGON, TABLE_2_M, rng).solve_cuts(FREQ_HZ, cuts_of(BEAMS))
            for index, (case, bounds) in enumerate(CHANNELS.items()):
                trial = trial_of(HEXAGON, reference, BEAMS, solved, bounds, rng)
                found = calibrations(trial, rng, tiers=index == 0 or (seed, index) == (0, 1))
                judged = found if index == 0 else {"default": found["default"]}
                matrices = {"none": np.eye(61)} | {n: c.compensation for n, c in judged.items()}
                for beam, shape, name in itertools.product(BEAMS, shapes, matrices):
                    amplitudes, skip = shapes[shape]
                    wanted = amplitudes * geometry.conventional_beam(FREQ_HZ, *beam)
                    level = trial.pattern_db(beam, matrices[name] @ wanted)
                    levels[case, name, shape, beam].append(max(sidelobes_db(level, skip)))
                if index == 0:
                    estimates = np.ones(61, complex), found["default"].tx
                    phases_deg.append([phase_error_deg(each, trial.t) for each in estimates])
                    direct = rs.invert(found["all"].error_matrix, "direct").matrix
                    inverse_gap = max(inverse_gap, np.abs(direct - matrices["all"]).max())
                if (seed, index) == (0, 1):
                    draw_errors(panels["6"], trial, found["tier 2"])
                    for key, beam in zip(("7a", "7b", "7c"), BEAMS, strict=True):
                        draw_patterns(panels[key], trial, beam, found)
            bar.update()

    print("| Channels | Method | Gain (dB), uniform | Outer lobes | Tapered | With 2.5 dB |")
    for case, name in dict.fromkeys(key[:2] for key in levels if key[1] != "none"):
        gains = np.array(
            [
                [np.subtract(levels[case, "none", s, b], levels[case, name, s, b]) for b in BEAMS]
                for s in shapes
            ]
        )
        cells = [" / ".join(f"{gain:+.2f}" for gain in row) for row in np.median(gains, axis=2)]
        shares = ", ".join(f"{np.mean(row >= PAPERS_GAIN_DB):.0%}" for row in gains)
        print(f"| {case} | {name} | {' | '.join(cells)} | {shares} |")
    print("Median sidelobes (dB) of uniform beams under Table 2:")
    for name in ("none", "default", "all"):
        print(
            f"  {name}:",
            *(f"{np.median(levels['Table 2', name, 'uniform', b]):.2f}" for b in BEAMS),
        )
    print("  ideal:", *(f"{max(sidelobes_db(ideal_db(HEXAGON, beam))):.2f}" for beam in BEAMS))
    print(
        "Phase error under Table 2: {:.2f}° before, {:.2f}° after".format(*np.median(phases_deg, 0))
    )
    print(f"IMA differs from direct inversion by at most {inverse_gap:.1e}")


def four_dipole_study(draws: int, panels: Any) -> None:
    """The paper used two pairs of unlike dipoles and gives no sizes; one pair is 4% longer here."""
    beam, built = BEAMS[0], replace(LINE_4, length=(0.46, 0.46, 0.48, 0.48))
    reference = LINE_4.coupling(np.array([FREQ_HZ]))
    print(
        "| Four dipoles | Method | Highest sidelobe (dB) | Left against right (dB) | Squint (°) |"
    )
    for index, (case, (bounds, most_m)) in enumerate(FOUR_DIPOLES.items()):
        figures = defaultdict(list)
        for seed in range(draws):
            rng = np.random.default_rng(seed)
            solved = moved(built, most_m, rng).solve_cuts(FREQ_HZ, [0.0])
            trial = trial_of(LINE_4, reference, [beam], solved, bounds, rng)
            found = calibrations(trial, rng, tiers=True)
            matrices = {"none": np.eye(4)} | {n: c.compensation for n, c in found.items()}
            for name, matrix in matrices.items():
                level = trial.pattern_db(beam, matrix.sum(axis=1))
                left, right = sidelobes_db(level)
                squint_deg = np.average(CUT_DEG, weights=np.maximum(level + 1, 0))
                figures[name].append((max(left, right), abs(left - right), abs(squint_deg)))
            if (seed, index) == (0, 1):
                draw_errors(panels["12"], trial, found["tier 2"])
                draw_patterns(panels["13"], trial, beam, found)
        for name, rows in figures.items():
            print(f"| {case} | {name} |", *(f"{value:.1f} |" for value in np.median(rows, axis=0)))


@click.command(help=__doc__)
@click.option("--draws", default=20, type=click.IntRange(1))
@click.option("--out", type=click.Path(path_type=Path), default="out/zorkun.png")
def main(draws: int, out: Path) -> None:
    warnings.simplefilter("ignore", UserWarning)
    figure = Figure(figsize=(14, 8), constrained_layout=True)
    panels = figure.subplot_mosaic([["7a", "7b", "7c"], ["6", "12", "13"]])
    for key, axes in panels.items():
        axes.set_title(f"As Fig. {key}, simulated: the first draw")
    four_dipole_study(draws, panels)
    hexagon_study(draws, panels)
    panels["7a"].legend()
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=110)


if __name__ == "__main__":
    main()
