"""Xie et al.'s study on line-8: alternation beside the swarms, and ARGQBSO's ablation.

Every swarm gets 50 000 evaluations of the same batched fitness. Needs the [benchmark] extra.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import rfsoc_star as rs
from rfsoc_star.algorithms.alstar.job import AlstarJob
from rfsoc_star.algorithms.alstar.solve import tapers_of
from rfsoc_star.algorithms.threads import one_thread

ARRAY = rs.read_coupling("line-8"), rs.read_positions("line-8")
XIE = rs.AlstarSpec(
    rx="5-8", power_dbm=60, tx_dynamic_range_db=40, rx_dynamic_range_db=80, noise_floor_dbm=-81
)
PARTS = ("preset_start", "random_grouping", "dynamic_probabilities", "quantum_update")


def ours(method: str, **parts: Any) -> Callable[[int], float]:
    swarm = rs.BrainstormSettings(**parts)
    return lambda seed: (
        rs.solve_alstar(*ARRAY, XIE, method=method, swarm=swarm, seed=seed).shortfall_db
    )


def pymoos(algorithm: Any) -> Callable[[int], float]:
    objective = AlstarJob(*ARRAY, XIE, None).objective([0.0])

    class Tapers(Problem):
        def _evaluate(self, ideas: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            out["F"] = objective.shortfall_db(*tapers_of(ideas, 4))

    problem = Tapers(n_var=16, n_obj=1, xl=-1, xu=1)
    return lambda seed: minimize(problem, algorithm(pop_size=100), ("n_eval", 50_000), seed=seed).F[
        0
    ]


@click.command(help=__doc__)
@click.option("--seeds", default=20)
@one_thread()
def main(seeds: int) -> None:
    methods = {"alternation": ours("ao"), "ARGQBSO": ours("argqbso")}
    methods |= {
        f"… without {part.replace('_', ' ')}": ours("argqbso", **{part: False}) for part in PARTS
    }
    methods |= {"BSO": ours("bso"), "PSO": pymoos(PSO), "GA": pymoos(GA), "DE": pymoos(DE)}
    print(
        "| Method | EII short of its ceiling (dB): best / median / worst | Time / alternation's |"
    )
    unit_s = 0.0
    for name, solve in methods.items():
        found, seconds = [], []
        for seed in range(seeds):
            started = time.perf_counter()
            found.append(solve(seed))
            seconds.append(time.perf_counter() - started)
        unit_s = unit_s or float(np.median(seconds))
        spread = " / ".join(f"{value:.3f}" for value in np.percentile(found, [0, 50, 100]))
        print(f"| {name} | {spread} | {np.median(seconds) / unit_s:.0f} |", flush=True)

    print("\n| w_f | EII (dB) | EIRP (dBm) | EIS (dBm) |")
    for trade in ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), (0.6, 0.15, 0.25)):
        design = rs.solve_alstar(*ARRAY, replace(XIE, trade=trade))
        print(f"| {trade} | {design.eii_db:.2f} | {design.eirp_dbm:.2f} | {design.eis_dbm:.2f} |")


if __name__ == "__main__":
    main()
