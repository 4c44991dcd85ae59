"""Luyen's Figs. 4 to 8 on line-8, and the bat algorithm beside the default. Needs nec2c.

Weights are designed from S alone and judged on NEC-2's own patterns. A sidelobe level is that of
the highest peak but the main lobe's.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from nec_array import CUT_DEG, Dipoles
from paper_study import figure, heading, median_run, over_seeds, row, spread, study_options
from scipy.signal import find_peaks

import rfsoc_star as rs
from rfsoc_star.algorithms.nulls.bat import PatternFit, fly
from rfsoc_star.algorithms.nulls.radiation import open_circuit_matrix
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.units import amplitude_db

FREQ_HZ = 2.4e9
COUPLING, GEOMETRY = rs.read_coupling("line-8"), rs.read_positions("line-8")
OFFSETS_RAD = np.pi * (np.arange(8) - 3.5)
IDEAL = np.exp(1j * np.outer(np.sin(np.radians(CUT_DEG)), OFFSETS_RAD))
CURRENTS = open_circuit_matrix(COUPLING.at(FREQ_HZ), 50)
CHEBYSHEV_DB = -30.0
# Each figure's nulls, with the depth and the sidelobe level that the paper reports for it.
CASES = {
    6: ("40°", ["40"], None, -28.4),
    7: ("40° and 62°", ["40", "62"], -41.0, -26.8),
    8: ("40° to 45°", ["40:45"], -37.0, -28.7),
}
NULL_WEIGHTS = (1, 2, 5, 10, 20, 50, 100, 1000, 10_000)


def level_db(fields: ComplexArray, weights: ComplexArray) -> FloatArray:
    level = amplitude_db(fields @ weights)
    return level - level.max()


def peaks_db(level: FloatArray) -> FloatArray:
    """Every lobe's peak in order of angle, with those at the horizon."""
    return level[find_peaks(np.r_[-np.inf, level, -np.inf])[0] - 1]


def judge(fields: ComplexArray, design: rs.NullDesign) -> tuple[float, float]:
    """The shallowest point of the nulls and the highest sidelobe, in dB."""
    level = level_db(fields, design.weights.values)
    nulled = [
        level[(first <= CUT_DEG) & (last >= CUT_DEG)] for first, last, _ in design.sectors_deg
    ]
    return np.concatenate(nulled).max(), np.sort(peaks_db(level))[-2]


def by_bat(nulls: list[str], continuous: bool = True, **options: Any) -> rs.NullDesign:
    spec = rs.NullSpec(nulls=nulls, max_sidelobe_db=CHEBYSHEV_DB, continuous=continuous)
    return rs.solve_nulls(COUPLING, GEOMETRY, spec, method="bat", **options)


def draw_three_ways(axes: Any, fields: ComplexArray, compensated: ComplexArray) -> None:
    wanted = CURRENTS @ compensated
    axes.plot(CUT_DEG, level_db(IDEAL, wanted), "k:", label="No coupling")
    axes.plot(CUT_DEG, level_db(fields, wanted), label="Coupled")
    axes.plot(CUT_DEG, level_db(fields, compensated), label="Coupled and compensated")
    axes.set(xlabel="θ (°)", ylabel="Pattern (dB)", ylim=(-80, 2))
    axes.legend(fontsize="small", loc="lower center")


def convergence_and_chebyshev(fields: ComplexArray, seeds: int, out: Path) -> None:
    settings = rs.BatSettings(iterations=200)
    sines = np.sin(np.radians(np.arange(-90, 91)))
    fit = PatternFit(OFFSETS_RAD, sines, np.empty(0), CHEBYSHEV_DB, settings)
    histories = np.array(
        [fly(fit, settings, np.random.default_rng(s), random_start=True)[1] for s in range(seeds)]
    )
    print(
        f"Fig. 4: the fitness after 100 iterations is {np.median(histories[:, 100]):.1e} in the "
        f"median, and under 0.005 in {(histories[:, 100] < 0.005).sum()} runs of {seeds}."
    )
    taper = fit.weights(fit.chebyshev)
    compensated = np.linalg.solve(CURRENTS, taper)
    heading(
        "Fig. 5: the Chebyshev pattern's sidelobes in dB", "Weights", "First", "Second", "Third"
    )
    for name, weights in (("Coupled", taper), ("Compensated", compensated)):
        row(name, *peaks_db(level_db(fields, weights)[CUT_DEG >= 0])[1:4])

    with figure(out / "luyen-4-5.png", "Luyen, predicted", 1, 2) as (fitness, pattern):
        fitness.semilogy(histories.T, color="0.8")
        fitness.semilogy(np.median(histories, axis=0), label=f"Median of {seeds}")
        fitness.plot(100, 0.005, "k*", label="The paper")
        fitness.set(title="Fig. 4: from a random start", xlabel="Iteration", ylabel="Eq. 11")
        fitness.legend(fontsize="small")
        draw_three_ways(pattern, fields, compensated)
        pattern.set_title("Fig. 5: Chebyshev weights")


def nulls_as_in_the_paper(fields: ComplexArray, seeds: int, out: Path) -> None:
    heading(
        "Figs. 6 to 8, on continuous weights, in dB: median (range)",
        *("Nulls", "Depth", "Sidelobes", "Sidelobes as the design reports them"),
    )
    with figure(out / "luyen-6-8.png", "Luyen, the median run, predicted", 1, 3) as axes:
        for each, (number, (name, nulls, *_)) in zip(axes, CASES.items(), strict=True):
            designs = over_seeds(partial(by_bat, nulls), seeds)[0]
            figures = [(*judge(fields, design), design.sidelobe_db) for design in designs]
            row(name, *map(spread, np.transpose(figures)))
            drawn = median_run(designs, lambda design: judge(fields, design)[1])
            draw_three_ways(each, fields, drawn.weights.values)
            each.set_title(f"Fig. {number}: {name}")


def depth_against_sidelobes(fields: ComplexArray, seeds: int, out: Path) -> None:
    """Eq. 11's N trades one for the other, so compare sidelobes at the paper's own depth."""
    heading("At the paper's depth, in dB", "Nulls", "Depth", "Sidelobes", "The paper's", "N")
    # These searches are easier than the paper's, and a fifth of its bats settle them.
    flock = rs.BatSettings(population=100)
    with figure(out / "luyen-trade.png", "Luyen's eq. 11 as N varies, predicted") as (axes,):
        for name, nulls, depth_db, sidelobe_db in CASES.values():
            if depth_db is None:
                continue
            medians = []
            for weight in NULL_WEIGHTS:
                solve = partial(by_bat, nulls, bat=replace(flock, null_weight=weight))
                designs = over_seeds(solve, seeds)[0]
                medians.append(np.median([judge(fields, design) for design in designs], axis=0))
            depths, sidelobes = np.transpose(medians)
            along = -np.minimum.accumulate(depths)
            ours, weight_there = (np.interp(-depth_db, along, y) for y in (sidelobes, NULL_WEIGHTS))
            row(name, depth_db, ours, sidelobe_db, f"{weight_there:.0f}")
            (line,) = axes.plot(depths, sidelobes, ".-", label=name)
            axes.plot(depth_db, sidelobe_db, "*", color=line.get_color(), ms=12, label="The paper")
        axes.set(xlabel="Null depth (dB)", ylabel="Sidelobes (dB)")
        axes.legend(fontsize="small")


def beside_the_default(fields: ComplexArray, seeds: int) -> None:
    heading(
        "On 6-bit, 0.5 dB codes, in dB: median (range)",
        *("Nulls", "Method", "Depth", "Sidelobes", "Time / bat's"),
    )
    for name, nulls, *_ in (CASES[7], CASES[8]):
        spec = rs.NullSpec(nulls=nulls, max_sidelobe_db=-28.5, main_lobe_deg=22.5)
        runs = {
            "search": over_seeds(partial(rs.solve_nulls, COUPLING, GEOMETRY, spec), seeds),
            "bat": over_seeds(partial(by_bat, nulls, continuous=False), seeds),
        }
        for method, (designs, seconds) in runs.items():
            figures = np.transpose([judge(fields, design) for design in designs])
            row(name, method, *map(spread, figures), f"{seconds / runs['bat'][1]:.2f}")


@click.command(help=__doc__)
@study_options(seeds=5)
def main(seeds: int, out: Path) -> None:
    fields = Dipoles(GEOMETRY, FREQ_HZ, height=None).solve(FREQ_HZ, patterns=True)[1].T
    convergence_and_chebyshev(fields, seeds, out)
    nulls_as_in_the_paper(fields, seeds, out)
    depth_against_sidelobes(fields, seeds, out)
    beside_the_default(fields, seeds)


if __name__ == "__main__":
    main()
