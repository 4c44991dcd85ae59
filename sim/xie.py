"""Xie et al.'s Figs. 7 to 11, with the settings of their Table 1.

The array is eight dipoles of 0 dBi over a ground at 10 GHz, 0.55 λ apart, of which the first four
transmit 1000 W. Needs nec2c and the [benchmark] extra.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from nec_array import Dipoles
from paper_study import figure, heading, median_run, over_seeds, row, spread, study_options
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM

import rfsoc_star as rs
from rfsoc_star.algorithms.alstar.alternate import Tapers, alternate, scattered_starts
from rfsoc_star.algorithms.alstar.brainstorm import PLAIN, brainstorm
from rfsoc_star.algorithms.alstar.job import AlstarJob
from rfsoc_star.algorithms.alstar.solve import tapers_of, uniform_idea
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.geometry import SPEED_OF_LIGHT_M_S
from rfsoc_star.array.types import FloatArray

FREQ_HZ = 10e9
SPEC = rs.AlstarSpec(
    rx="5-8",
    power_dbm=60,
    tx_dynamic_range_db=40,
    rx_dynamic_range_db=80,
    noise_floor_dbm=-81,
    trade=(0.6, 0.15, 0.25),
)
POPULATION = 60
SCAN_DEG = tuple(range(-60, 61, 10))
FIGURES = {"eii_db": "EII (dB)", "eirp_dbm": "EIRP (dBm)", "eis_dbm": "EIS (dBm)"}
COMPARED = ("ARGQBSO", "BSO", "PSO", "GA", "DE", "AO")
ABLATIONS = {
    "no preset start": {"preset_start": False},
    "k-means groups": {"random_grouping": False},
    "fixed probabilities, no quantum update": {
        "dynamic_probabilities": False,
        "quantum_update": False,
    },
}

Array = tuple[rs.Coupling, rs.Geometry]
Run = tuple[Tapers, FloatArray]
"""The best tapers, and the best fitness at the start and after each iteration."""
Runs = dict[str, tuple[list[Run], float]]


class Optimisers:
    """Table 1's six algorithms on one fitness, at broadside. Each method gives a `Run`."""

    def __init__(self, job: AlstarJob, iterations: int) -> None:
        self.objective, self.iterations = job.objective([0.0]), iterations

    def fitness(self, ideas: FloatArray) -> FloatArray:
        return self.objective.shortfall_db(*tapers_of(ideas, 4))

    def bso(self, parts: dict[str, Any], seed: int) -> Run:
        settings = rs.BrainstormSettings(population=POPULATION, iterations=self.iterations, **parts)
        rng = np.random.default_rng(seed)
        best, history = brainstorm(self.fitness, uniform_idea(4, 4), settings, rng)
        return tapers_of(best, 4), history

    def pymoo(self, name: str, seed: int) -> Run:
        """They start in [0, 1], as BSO does."""
        start = np.random.default_rng(seed).random((POPULATION, 16))
        algorithm = {
            "PSO": partial(PSO, c1=2, c2=2, adaptive=False),
            "GA": partial(
                GA, crossover=SBX(prob=1), mutation=PM(1, prob_var=0.05), eliminate_duplicates=False
            ),
            "DE": partial(DE, variant="DE/rand/1/bin", F=0.5, CR=0.5, prob_mut=0.0),
        }[name](pop_size=POPULATION, sampling=start)
        fitness = self.fitness

        class Fitness(Problem):
            def _evaluate(self, ideas: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
                out["F"] = fitness(ideas)

        problem = Fitness(n_var=16, n_obj=1, xl=-1, xu=1)
        algorithm.setup(problem, termination=("n_gen", self.iterations + 1), seed=seed)
        history = []
        for inertia in np.linspace(0.9, 0.4, self.iterations + 1):
            if name == "PSO":
                algorithm.w = inertia
            algorithm.next()
            history.append(algorithm.opt[0].F[0])
        return tapers_of(algorithm.opt[0].X, 4), np.array(history)

    def ao(self, seed: int) -> Run:
        """One start, as random as a swarm's, until a round gains under Table 1's 0.001 dB."""
        tapers = tapers_of(np.random.default_rng(seed).random(16), 4)
        history = [self.objective.shortfall_db(*tapers)]
        while len(history) <= self.iterations and -np.diff([np.inf, *history])[-1] >= 1e-3:
            tapers = alternate(self.objective, tapers, max_rounds=1)
            history.append(self.objective.shortfall_db(*tapers))
        return tapers, np.pad(history, (0, self.iterations + 1 - len(history)), mode="edge")

    def default(self, seed: int) -> Run:
        """Alternation from many starts, as `solve_alstar` runs it. It has no seed and no curve."""
        tapers = alternate(self.objective, scattered_starts(self.objective))
        return tapers, np.array([self.objective.shortfall_db(*tapers)])


def run_all(job: AlstarJob, iterations: int, seeds: int) -> Runs:
    each = Optimisers(job, iterations)
    methods: dict[str, Any] = {"Default": each.default, "AO": each.ao}
    methods["ARGQBSO"] = partial(each.bso, {})
    methods |= {name: partial(each.bso, parts) for name, parts in ABLATIONS.items()}
    methods["BSO"] = partial(each.bso, PLAIN)
    methods |= {name: partial(each.pymoo, name) for name in ("PSO", "GA", "DE")}
    heading(
        f"Figs. 7 and 8, over {seeds} seeds: median (range)",
        *("Method", "Fitness (dB)", "At the start", "Iterations to within 0.5 dB of its end"),
        *("EII (dB)", "Time / default's"),
    )
    runs: Runs = {}
    for name, method in methods.items():
        found, seconds = runs[name] = over_seeds(method, seeds)
        curves = np.array([history for _, history in found])
        settled = np.argmax(curves <= curves[:, -1:] + 0.5, axis=1)
        course = [np.median(curves[:, 0]), f"{np.median(settled):.0f}"]
        row(
            f"… with {name}" if name in ABLATIONS else name,
            spread(curves[:, -1], 2),
            *(course if curves.shape[1] > 1 else ["", ""]),
            np.median([job.figures(*tapers, 0.0)["eii_db"] for tapers, _ in found]),
            seconds / runs["Default"][1],
        )
    return runs


def draw_curves(axes: Any, runs: Runs, names: tuple[str, ...], title: str) -> None:
    for name in names:
        axes.plot(np.median([history for _, history in runs[name][0]], axis=0), label=name)
    axes.set(title=title, xlabel="Iteration", ylabel="Median fitness (dB)", ylim=(0, None))
    axes.legend(fontsize="small")


def draw_times(axes: Any, runs: Runs, names: tuple[str, ...], title: str) -> None:
    axes.bar(names, [runs[name][1] / runs["ARGQBSO"][1] for name in names])
    axes.set(title=title, ylabel="CPU time / ARGQBSO's")


def draw_comparison(job: AlstarJob, runs: Runs, out: Path) -> None:
    start, groups, late = ABLATIONS
    with figure(out / "xie-7.png", "Xie, Fig. 7: the parts of ARGQBSO", 1, 3) as axes:
        draw_curves(axes[0], runs, ("ARGQBSO", start), "(a) Preset start")
        draw_times(axes[1], runs, ("ARGQBSO", groups), "(b) Random grouping")
        draw_curves(axes[2], runs, ("ARGQBSO", late), "(c) Dynamic probabilities, quantum update")
    found = [[job.figures(*tapers, 0.0) for tapers, _ in runs[name][0]] for name in COMPARED]
    with figure(out / "xie-8.png", "Xie, Fig. 8: six algorithms, predicted", 2, 3) as axes:
        boxed = FIGURES | {"noise_dbm": "P_n (dBm)"}
        for each, (key, label) in zip(axes[:4], boxed.items(), strict=True):
            each.boxplot([[figures[key] for figures in method] for method in found])
            each.set(title="(a)", ylabel=label, xticklabels=COMPARED)
        draw_curves(axes[4], runs, COMPARED, "(b)")
        draw_times(axes[5], runs, COMPARED, "(b) PSO, GA and DE are pymoo's")


def one_taper(array: Array, spec: rs.AlstarSpec, iterations: int, seeds: int) -> rs.AlstarDesign:
    """ARGQBSO's median taper for all the scan angles, steered to broadside."""
    swarm = rs.BrainstormSettings(population=POPULATION, iterations=iterations)
    solve = partial(rs.solve_alstar, *array, spec, taper_for_deg=SCAN_DEG, method="argqbso")
    objective = AlstarJob(*array, spec, None).objective(SCAN_DEG)
    designs = over_seeds(partial(solve, swarm=swarm), seeds)[0]
    return median_run(designs, lambda d: objective.shortfall_db(d.tx.values, d.rx.values))


def steered(array: Array, spec: rs.AlstarSpec, design: rs.AlstarDesign) -> list[dict[str, float]]:
    """The figures of a broadside design's taper at each scan angle."""
    job = AlstarJob(*array, spec, None)
    scan = job.objective(SCAN_DEG)
    return [
        job.figures(design.tx.values * tx, design.rx.values * rx, theta_deg)
        for tx, rx, theta_deg in zip(scan.tx_steer, scan.rx_steer, SCAN_DEG, strict=True)
    ]


def draw_scan(axes: Any, scan: list[dict[str, float]], label: str, style: str = ".-") -> None:
    eii, eirp, eis = curves = [[figures[key] for figures in scan] for key in FIGURES]
    row(label, max(eii), max(eirp), min(eis), min(eii))
    for each, curve, name in zip(axes, curves, FIGURES.values(), strict=True):
        each.plot(SCAN_DEG, curve, style, label=label)
        each.set(xlabel="Scan angle (°)", ylabel=name)
    axes[1].legend(fontsize="small")


def draw_designs(array: Array, iterations: int, seeds: int, out: Path) -> None:
    design = one_taper(array, SPEC, iterations, seeds)
    with figure(out / "xie-9.png", "Xie, Fig. 9: one taper for every angle", 1, 2) as axes:
        for weights, name in ((design.tx, "Transmit"), (design.rx, "Receive")):
            axes[0].bar(weights.ports, np.abs(weights.values), label=name)
            axes[1].bar(weights.ports, np.angle(weights.values / weights.values[0], deg=True))
        axes[0].set(xlabel="Port", ylabel="Amplitude")
        axes[1].set(xlabel="Port", ylabel="Phase from the beam's first port (°)")
        axes[0].legend(fontsize="small")

    heading("Figs. 10 and 11: the best of the scan", "Case", *FIGURES.values(), "Worst EII")
    with figure(out / "xie-10.png", "Xie, Fig. 10: transmit power, predicted", 1, 3) as axes:
        for watts in (1, 10, 100, 1000):
            spec = replace(SPEC, power_dbm=30 + 10 * np.log10(watts))
            found = design if watts == 1000 else one_taper(array, spec, iterations, seeds)
            draw_scan(axes, steered(array, spec, found), f"{watts} W")
        shared = rs.solve_alstar(*array, SPEC, taper_for_deg=SCAN_DEG)
        draw_scan(axes, steered(array, SPEC, shared), "1000 W, the default's taper", "k:")
        own = [rs.solve_alstar(*array, replace(SPEC, theta_deg=theta)) for theta in SCAN_DEG]
        draw_scan(axes, [vars(each) for each in own], "1000 W, the default at each angle", "k--")
    with figure(out / "xie-11.png", "Xie, Fig. 11: the trade w_f, predicted", 1, 3) as axes:
        for trade in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
            spec = replace(SPEC, trade=trade)
            found = one_taper(array, spec, iterations, seeds)
            draw_scan(axes, steered(array, spec, found), f"w_f = {trade}")


@click.command(help=__doc__)
@study_options(seeds=11)
@click.option("--iterations", type=click.IntRange(1), default=200, show_default=True)
@one_thread()
def main(seeds: int, out: Path, iterations: int) -> None:
    geometry = rs.Geometry.line(8, 0.55 * SPEED_OF_LIGHT_M_S / FREQ_HZ)
    coupling = Dipoles(geometry, FREQ_HZ).coupling(np.array([FREQ_HZ]))
    print(f"Ports 4 and 5 couple at {20 * np.log10(abs(coupling.s[0, 4, 3])):.1f} dB.")
    job = AlstarJob(coupling, geometry, SPEC, None)
    draw_comparison(job, run_all(job, iterations, seeds), out)
    draw_designs((coupling, geometry), iterations, seeds, out)


if __name__ == "__main__":
    main()
