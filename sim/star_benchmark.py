"""The default solver beside rounding, published methods and pymoo's GA, on 30 to 1 000 elements.

Each runs in a fresh process on one thread. CPU times are ratios to pymoo's on the same array;
memory is the process's peak. Needs the [benchmark] extra.
"""

from __future__ import annotations

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import click
import numpy as np
from star_peers import lonestar, softnull

import rfsoc_star as rs
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.geometry import wavenumber
from rfsoc_star.store.examples import EXAMPLES

FREQ_HZ = 2.4e9
EVALUATIONS = 20_000
METHODS = ("search", "round", "lonestar", "softnull", "ga")
# Transmit rows and columns, and receive columns. The first is the full-wave panel.
SHAPES = {30: (5, 6, 2), 100: (10, 10, 3), 300: (15, 20, 6), 1000: (25, 40, 10)}


def array(n_tx: int) -> tuple[rs.Coupling, rs.Geometry, rs.StarSpec]:
    """Past 30 elements, coupling falls as 1/d² with the free-space phase, as over a ground."""
    if n_tx == 30:
        name = "panel-5x8"
        return rs.read_coupling(name), rs.read_positions(name), rs.StarSpec(rx=EXAMPLES[name].rx)
    rows, tx_columns, rx_columns = SHAPES[n_tx]
    columns, k = tx_columns + rx_columns, wavenumber(FREQ_HZ)
    geometry = rs.Geometry.grid(rows, columns, np.pi / k, 1.1 * np.pi / k)
    points = geometry.positions_m
    phase = k * np.linalg.norm(points[:, None] - points, axis=2) + 3 * np.eye(len(points))
    rx = [n + 1 for n in range(len(points)) if n % columns >= tx_columns]
    return (
        rs.Coupling(np.array([FREQ_HZ]), 1.8 * np.exp(-1j * phase) / phase**2),
        geometry,
        rs.StarSpec(rx=rx),
    )


def pymoo_ga(coupling: rs.Coupling, geometry: rs.Geometry, spec: rs.StarSpec) -> float:
    """Integer codes with the usual operators, seeded with the conventional beam.

    A random start seldom finds the gain limit at all.
    """
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.optimize import minimize

    link = Link(coupling, geometry, spec)
    size, h = len(link.tx), link.h[0]

    def weights(codes: Any) -> Any:
        return spec.quantizer.nominal(codes[..., :size] - 32, codes[..., size:])

    class Codes(Problem):
        def _evaluate(self, codes: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            values = weights(codes)
            out["F"] = (np.abs(values @ h.T) ** 2).sum(axis=1)
            out["G"] = link.tx_beam.min_gain - link.tx_beam.gain(values)

    rng = np.random.default_rng(0)
    start = np.hstack([rng.integers(28, 37, (100, size)), rng.integers(0, 6, (100, size))])
    whole: dict[str, Any] = {"vtype": float, "repair": RoundingRepair()}
    algorithm = GA(pop_size=100, sampling=start, crossover=SBX(**whole), mutation=PM(**whole))
    problem = Codes(n_var=2 * size, n_obj=1, n_ieq_constr=1, xl=0, xu=63, vtype=int)
    return float(
        link.suppression_db(
            weights(minimize(problem, algorithm, ("n_eval", EVALUATIONS), seed=0).X)
        )
    )


def measure(method: str, n_tx: int) -> tuple[float, float, float]:
    """(suppression in dB, seconds, peak MiB). The fastest of a few runs leaves imports out."""
    job, seconds = array(n_tx), []
    others: dict[str, Callable[[], float]] = {
        "pymoo": lambda: pymoo_ga(*job),
        "softnull": lambda: softnull(Link(*job)),
        "lonestar": lambda: lonestar(Link(*job)),
    }
    solve_star = rs.solve_star
    solve = others.get(method, lambda: solve_star(*job, method=method).suppression_db)
    with one_thread():
        for _ in range(3 if n_tx <= 100 else 1):
            started = time.process_time()
            found = solve()
            seconds.append(time.process_time() - started)
    return found, min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


@click.command(help=__doc__)
@click.argument("sizes", nargs=-1, type=click.Choice([str(size) for size in SHAPES]))
@click.option("--method", "methods", multiple=True, type=click.Choice(METHODS), default=METHODS)
def main(sizes: tuple[str, ...], methods: tuple[str, ...]) -> None:
    print("| Elements | Method | Suppression (dB) | Time / pymoo's | Peak memory (MiB) |")
    for n_tx in map(int, sizes or SHAPES):
        results = {}
        for method in (*methods, "pymoo"):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                results[method] = fresh.submit(measure, method, n_tx).result()
        for method, (found, seconds, peak) in results.items():
            ratio = seconds / results["pymoo"][1]
            print(f"| {n_tx} | {method} | {found:.1f} | {ratio:.3f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
