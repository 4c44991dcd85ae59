"""Many independent solves or trials, on any `concurrent.futures` executor.

No task's seed depends on where it runs and its linear algebra runs on one
thread, so every executor gives the same result.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from rfsoc_star.algorithms.star.design import Codebook, StarDesign, StarSpec, Tradeoff
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.algorithms.star.solve import solve_star
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InfeasibleError, InputError
from rfsoc_star.progress import progress_bar
from rfsoc_star.units import require_number

Result = TypeVar("Result")
_TRIALS_PER_TASK = 2000


def solve_codebook(
    coupling: Coupling,
    geometry: Geometry,
    spec: StarSpec,
    beams_deg: Iterable[tuple[float, float]],
    *,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Codebook:
    """Solve `spec` for each (θ, φ). `options` go to `solve_star`."""
    specs = [replace(spec, theta_deg=float(theta), phi_deg=float(phi)) for theta, phi in beams_deg]
    return Codebook(tuple(_solve_each(coupling, geometry, specs, options, executor, progress)))


def solve_tradeoff(
    coupling: Coupling,
    geometry: Geometry,
    spec: StarSpec,
    gain_losses_db: Iterable[float],
    *,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Tradeoff:
    """Solve `spec` at each limit on gain loss. `options` go to `solve_star`."""
    specs = [replace(spec, max_gain_loss_db=float(loss_db)) for loss_db in gain_losses_db]
    return Tradeoff(_solve_each(coupling, geometry, specs, options, executor, progress))


def monte_carlo(
    coupling: Coupling,
    geometry: Geometry,
    design: StarDesign,
    trials: int = 1000,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool = False,
) -> FloatArray:
    """The suppression in dB of each of `trials` builds with random ``spec.state_error``."""
    require_number("the number of trials", trials, 1, 1e7)
    link = Link(coupling, geometry, design.spec)
    tasks = [
        partial(
            _trials, link, design.tx.values, min(_TRIALS_PER_TASK, trials - first), (seed, first)
        )
        for first in range(0, trials, _TRIALS_PER_TASK)
    ]
    return np.concatenate(_run(tasks, executor, "trials", progress))


@one_thread()
def _trials(link: Link, weights: ComplexArray, count: int, seed: tuple[int, int]) -> FloatArray:
    errors = link.spec.state_error.draw(np.random.default_rng(seed), (count, len(weights)))
    return link.suppression_db(weights * np.exp(errors))


def _solve_each(
    coupling: Coupling,
    geometry: Geometry,
    specs: list[StarSpec],
    options: dict[str, Any],
    executor: Executor | None,
    progress: bool,
) -> list[StarDesign]:
    if not specs:
        raise InputError("the grid is empty")
    link = Link(coupling, geometry, specs[0])
    # Every task is sent its own copy of the data, so send no more frequencies than it needs.
    needed = coupling if link.spec.bandwidth_hz else link.centre
    tasks = [partial(_solve_one, needed, geometry, spec, options) for spec in specs]
    return _run(tasks, executor, "solving", progress)


def _solve_one(
    coupling: Coupling, geometry: Geometry, spec: StarSpec, options: dict[str, Any]
) -> StarDesign:
    try:
        return solve_star(coupling, geometry, spec, **options)
    except InfeasibleError as error:
        raise InfeasibleError(
            f"at θ = {spec.theta_deg:g}°, φ = {spec.phi_deg:g}°, {error}"
        ) from None


def _run(
    tasks: Sequence[Callable[[], Result]], executor: Executor | None, label: str, progress: bool
) -> list[Result]:
    if executor is None and len(tasks) == 1:
        return [tasks[0]()]
    with ExitStack() as stack:
        stack.enter_context(one_thread())  # threads of this process share one setting
        if executor is None:
            executor = stack.enter_context(
                ProcessPoolExecutor(min(len(tasks), os.cpu_count() or 1))
            )
        futures = [executor.submit(task) for task in tasks]
        stack.callback(lambda: [future.cancel() for future in futures])
        bar = stack.enter_context(progress_bar(len(tasks), label, "task", progress))
        results = []
        for future in futures:
            results.append(future.result())
            bar.update()
        return results
