"""The whole loop on a bench: campaign, solve, push, verify, and save."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.weights import assign_roles
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.loop.baseline import confirm_suppression
from rfsoc_star.loop.blind import BlindLoop
from rfsoc_star.loop.closed import ClosedLoop
from rfsoc_star.loop.hardware import BenchHardware, require_own_campaign
from rfsoc_star.measure.campaign import campaign_for, measure_coupling
from rfsoc_star.measure.planes import require_weights
from rfsoc_star.progress import progress_bar
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import RunLike, as_run, write_run
from rfsoc_star.store.runs.kinds.loop import LoopStep, with_receive_weights
from rfsoc_star.store.runs.lock import writing
from rfsoc_star.store.runs.run import Run, at_measured_power
from rfsoc_star.units import require_number

_SAVE_EVERY_READINGS = 600


def run_star(
    bench: Bench,
    out: PathLike | None = None,
    *,
    spec: StarSpec | None = None,
    measured: RunLike | None = None,
    max_steps: int = 500,
    track_s: float = 0.0,
    interval_s: float = 1.0,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """Measure the coupling, solve for STAR weights, and refine them in closed loop.

    The best codes are left latched, with RF off.

    Parameters
    ----------
    bench
        An open bench that can set weights.
    out
        The run file (.h5). It is saved after the campaign, and again however the loop ends.
    spec
        The job, if not the bench file's. Start from ``dataclasses.replace(bench.spec, ...)``.
    measured
        An earlier run on this bench, or its file, whose campaign is used instead of a new one. Its
        other results are kept, but for any that rest on its own design or loop.
    max_steps
        The most times that codes are applied and read, not counting tracking.
    track_s
        How long to go on following drift, in seconds. Ctrl-C ends the tracking normally, so it may
        be ``math.inf``.
    interval_s
        The time between two readings of the null while tracking, in seconds.
    seed
        For the solver's and the loop's random choices.
    overwrite
        Replace `out` if it exists.
    progress
        Whether to draw progress bars.

    Returns
    -------
    The run, with the open-loop answer as ``design`` and the closed loop's as ``loop``. A bench with
    no reference path gets a null whose beam direction is unknown, and no ``design``.
    """
    spec = spec or bench.spec
    require_number("the number of steps", max_steps, 1)
    require_number("the tracking interval (s)", interval_s, 1e-3)
    require_weights(bench)
    if spec.quantizer != bench.spec.quantizer:
        raise InputError(
            f"the job's codes ({spec.quantizer}) are not the bench's; start from bench.spec"
        )
    rx, tx = assign_roles(bench.geometry.n_ports, spec.rx, spec.tx)
    if not bench.wiring.knows_phase:
        BlindLoop.require(bench, spec)

    with ExitStack() as held:
        held.enter_context(writing(out))
        if measured is not None:
            earlier = as_run(measured)
        elif bench.wiring.knows_phase:
            earlier = campaign_for(bench, rx, tx, out, overwrite, progress)
        else:
            earlier = measure_coupling(bench, out, overwrite=overwrite, progress=progress)
        spec = at_measured_power(spec, earlier.levels)
        bar = held.enter_context(progress_bar(None, "closing the loop", "step", progress))
        loop, hardware = _loop_for(bench, earlier, spec, seed, lambda _: bar.update())
        if measured is not None and out is not None:  # only now, so that a refusal leaves no file
            write_run(out, earlier, overwrite=overwrite)
        confirmed: dict[str, float] = {}

        def save() -> Run:
            result = loop.summary()
            if result and hardware and loop.design:
                result = hardware.with_bench_facts(result, loop.design)
                result = with_receive_weights(result, loop.design, earlier.coupling, bench.geometry)
            run = earlier.with_results(command="run", design=loop.design, loop=result)
            identities = bench.identities | run.instruments
            run = replace(run, levels=run.levels | confirmed, instruments=identities)
            if out is not None:
                write_run(out, run, overwrite=True)
            return run

        try:
            weights = loop.converge(max_steps).weights
            if hardware:
                confirmed |= confirm_suppression(bench, earlier.coupling, spec, weights)
            if track_s > 0:
                until = bench.monotonic() + track_s
                with suppress(KeyboardInterrupt):
                    for count, step in enumerate(loop.track()):
                        bar.set_postfix_str(f"{step.suppression_db:.1f} dB", refresh=False)
                        if bench.monotonic() >= until:
                            break
                        if out is not None and count % _SAVE_EVERY_READINGS == 0:
                            save()
                        bench.sleep(interval_s)
                loop.result()
        finally:
            run = save()
    assert run.loop
    if not (hardware and run.design):
        warnings.warn(
            "the beam's direction is unknown, since this bench has no reference path; the null "
            "holds only until the board is retuned or closed",
            stacklevel=2,
        )
    elif run.loop.closed_loop_db > hardware.leakage_floor_db(run.loop, run.design):
        warnings.warn(
            f"a null deeper than {run.loop.floor_db:.0f} dB cannot be verified through these "
            "switches: what leaks through them has been nulled too",
            stacklevel=2,
        )
    return run


def _loop_for(
    bench: Bench, measured: Run, spec: StarSpec, seed: int, on_step: Callable[[LoopStep], None]
) -> tuple[ClosedLoop | BlindLoop, BenchHardware | None]:
    if not bench.wiring.knows_phase:
        return BlindLoop(bench, spec, on_step), None
    require_own_campaign(bench, measured)
    link = Link(measured.coupling, bench.geometry, spec)
    hardware = BenchHardware.for_link(bench, measured, link)
    loop = ClosedLoop(
        hardware,
        measured.coupling,
        bench.geometry,
        spec,
        states=hardware.states(link.freq_hz),
        seed=seed,
        on_step=on_step,
        clock=bench.monotonic,
    )
    return loop, hardware
