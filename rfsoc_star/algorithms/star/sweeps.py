"""Many independent solves or trials, on any `concurrent.futures` executor.

No task's seed depends on where it runs and its linear algebra runs on one
thread, so every executor gives the same result.
"""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from rfsoc_star.algorithms.star.design import Codebook, StarDesign, StarSpec, Tradeoff
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.algorithms.star.methods import Method
from rfsoc_star.algorithms.star.solve import solve_link, warn_of_dead_ports
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.algorithms.workers import process_pool
from rfsoc_star.array.coupling import Coupling, CouplingLike, as_coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InfeasibleError, InputError
from rfsoc_star.progress import progress_bar
from rfsoc_star.units import format_direction, require_number

Result = TypeVar("Result")
_TRIALS_PER_TASK = 2000
_MOST_TASKS = 100
# One narrow pass comes within about 2 dB of a whole search, in a fraction of the time.
_CODEBOOK_EFFORT = 0.1


def solve_codebook(
    coupling: CouplingLike,
    geometry: Geometry | None,
    spec: StarSpec,
    beams_deg: Iterable[tuple[float, float]] = (),
    *,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Codebook:
    """Find STAR weights for each beam of a scan, or for each user of a measured channel.

    Each beam gets a tenth of the search that the same `effort` gives in `solve_star`.

    Parameters
    ----------
    coupling : Coupling or skrf.Network
        The S-parameters between all the array's ports.
    geometry : Geometry or None
        The elements' positions. They are not needed if the job has a channel or patterns.
    spec : StarSpec
        The job, whose own direction is not used.
    beams_deg : iterable of (float, float)
        Each beam's θ and φ, in degrees. Leave it out if the job has a channel.
    executor : concurrent.futures.Executor, optional
        Where to run the work; the result is the same. By default, one process for each core.
    progress : bool
        Show a progress bar.
    **options
        The keyword arguments of `solve_star`.

    Returns
    -------
    Codebook
        One design for each beam or user.

    Raises
    ------
    InfeasibleError
        If any beam cannot meet the limits. It names the beam.
    """
    coupling = as_coupling(coupling)
    specs = [replace(spec, theta_deg=float(theta), phi_deg=float(phi)) for theta, phi in beams_deg]
    names = [f"at {format_direction(beam.theta_deg, beam.phi_deg)}" for beam in specs]
    if spec.channel is not None:
        if specs:
            raise InputError("a channel's codebook has a beam for each user, so it takes no angles")
        specs = [replace(spec, channel=row) for row in spec.channel]
        names = [f"for user {index + 1}" for index in range(len(specs))]
    effort = Method(effort=options.get("effort", 1.0)).effort
    options["effort"] = max(_CODEBOOK_EFFORT * effort, 0.01)
    jobs = list(zip(names, specs, strict=True))
    return Codebook(tuple(_solve_each(coupling, geometry, jobs, options, executor, progress)))


def solve_tradeoff(
    coupling: CouplingLike,
    geometry: Geometry | None,
    spec: StarSpec,
    gain_losses_db: Iterable[float],
    *,
    skip_infeasible: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Tradeoff:
    """Find STAR weights at each of several limits on gain loss, to show what the gain buys.

    Where a tighter limit's weights do better, a looser limit takes them, so the curve never falls.

    Parameters
    ----------
    coupling : Coupling or skrf.Network
        The S-parameters between all the array's ports.
    geometry : Geometry or None
        The elements' positions. They are not needed if the job has a channel or patterns.
    spec : StarSpec
        The job, whose own `max_gain_loss_db` is not used.
    gain_losses_db : iterable of float
        The limits to try, in dB.
    skip_infeasible : bool
        Leave out, with a warning, the limits that cannot be met, unless none can.
    executor : concurrent.futures.Executor, optional
        Where to run the work; the result is the same. By default, one process for each core.
    progress : bool
        Show a progress bar.
    **options
        The keyword arguments of `solve_star`.

    Returns
    -------
    tuple of StarDesign
        One design for each limit, in order. Its ``plot()`` draws the curve.

    Raises
    ------
    InfeasibleError
        If any limit cannot be met. It names the limit.
    """
    coupling = as_coupling(coupling)
    specs = [replace(spec, max_gain_loss_db=float(loss_db)) for loss_db in gain_losses_db]
    jobs = [(f"within {point.max_gain_loss_db:g} dB", point) for point in specs]
    designs = _solve_each(coupling, geometry, jobs, options, executor, progress, skip_infeasible)
    merit = attrgetter("isolation_with_error_db" if spec.objective == "beam" else "objective_db")

    def best_within(own: StarDesign) -> StarDesign:
        allowed = [d for d in designs if d.spec.max_gain_loss_db <= own.spec.max_gain_loss_db]
        return replace(max([own, *allowed], key=merit), spec=own.spec, bound_db=own.bound_db)

    return Tradeoff(map(best_within, designs))


def monte_carlo(
    coupling: CouplingLike,
    geometry: Geometry | None,
    design: StarDesign,
    trials: int = 1000,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool = False,
) -> FloatArray:
    """Predict how a design's suppression varies with random errors in the hardware.

    Each trial gives every transmit weight its own error, drawn from ``design.spec.state_error``.

    Parameters
    ----------
    coupling : Coupling or skrf.Network
        The S-parameters between all the array's ports.
    geometry : Geometry or None
        The elements' positions. They are not needed if the job has a channel or patterns.
    design : StarDesign
        The weights to try.
    trials : int
        The number of trials.
    seed : int
        Seeds the random numbers. The same seed gives the same result.
    executor : concurrent.futures.Executor, optional
        Where to run the work; the result is the same. By default, one process for each core.
    progress : bool
        Show a progress bar.

    Returns
    -------
    float array, shape (trials,)
        Each trial's suppression, in dB.
    """
    coupling = as_coupling(coupling)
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
    geometry: Geometry | None,
    jobs: list[tuple[str, StarSpec]],
    options: dict[str, Any],
    executor: Executor | None,
    progress: bool,
    skip_infeasible: bool = False,
) -> list[StarDesign]:
    """Each job's name goes into its errors."""
    if not jobs:
        raise InputError("there is nothing to solve; give at least one beam or limit")
    link = Link(coupling, geometry, jobs[0][1])
    warn_of_dead_ports(link)
    # Every task is sent its own copy of the data, so send no more frequencies than it needs.
    needed = coupling if link.spec.bandwidth_hz else link.centre
    states, seed = options.pop("states", None), options.pop("seed", 0)
    how = Method(options.pop("method", Method.name), **options)
    solve = partial(solve_link, how=how, states=states, seed=seed)
    size = math.ceil(len(jobs) / _MOST_TASKS)
    tasks = [
        partial(_solve_some, needed, geometry, jobs[first : first + size], solve, skip_infeasible)
        for first in range(0, len(jobs), size)
    ]
    found = [each for some in _run(tasks, executor, "solving", progress) for each in some]
    failures = [each for each in found if isinstance(each, InfeasibleError)]
    if len(failures) == len(found):
        raise failures[-1]
    if failures:
        warnings.warn(f"{len(failures)} of {len(found)} left out: {failures[-1]}", stacklevel=3)
    return [
        replace(design, spec=replace(design.spec, patterns=link.spec.patterns), geometry=geometry)
        for design in found
        if isinstance(design, StarDesign)
    ]


def _solve_some(
    coupling: Coupling,
    geometry: Geometry | None,
    jobs: list[tuple[str, StarSpec]],
    solve: Callable[[Link], StarDesign],
    keep_failures: bool,
) -> list[StarDesign | InfeasibleError]:
    """The designs go back without the patterns and positions, which the caller has."""
    found: list[StarDesign | InfeasibleError] = []
    for name, spec in jobs:
        try:
            design = solve(Link(coupling, geometry, spec))
        except InfeasibleError as error:
            failure = InfeasibleError(f"{name}, {error}")
            if not keep_failures:
                raise failure from None
            found.append(failure)
        else:
            found.append(replace(design, spec=replace(design.spec, patterns=None), geometry=None))
    return found


def _run(
    tasks: Sequence[Callable[[], Result]], executor: Executor | None, label: str, progress: bool
) -> list[Result]:
    if executor is None and len(tasks) == 1:
        return [tasks[0]()]
    with ExitStack() as stack:
        stack.enter_context(one_thread())  # threads of this process share one setting
        if executor is None:
            executor = stack.enter_context(process_pool(min(len(tasks), os.cpu_count() or 1)))
        futures = [executor.submit(task) for task in tasks]
        stack.callback(lambda: [future.cancel() for future in futures])
        bar = stack.enter_context(progress_bar(len(tasks), label, "task", progress))
        results = []
        for future in futures:
            results.append(future.result())
            bar.update()
        return results
