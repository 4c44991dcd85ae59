"""Send weights, and measure their pattern on the turntable."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.algorithms.nulls.design import Null, NullSpec
from rfsoc_star.algorithms.patterns.prediction import excitation_matrix, require_element
from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.geometry import direction
from rfsoc_star.array.types import FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import HardwareError, InputError, StarError
from rfsoc_star.loop.apply import apply_ready
from rfsoc_star.loop.sending import (
    ReadyBeam,
    campaign_at_hand,
    job_of,
    make_ready,
    require_sendable,
)
from rfsoc_star.measure.campaign import Plans, measure_plans
from rfsoc_star.measure.engine import acquire, with_room_for
from rfsoc_star.measure.pairs import pairs_to_steer
from rfsoc_star.measure.pattern import (
    EchoPlan,
    PatternPlan,
    elements_alone,
    outline,
    plans_for,
    probe_connected,
)
from rfsoc_star.measure.pattern_result import as_columns, fields_from, is_heard, stray_level
from rfsoc_star.measure.plan import Setup, setup_of
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.beams import Chosen, WeightsLike, choose_beam
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import RunLike, as_run, read_run, refuse_overwrite
from rfsoc_star.store.runs.kinds.pattern import MeasuredPattern
from rfsoc_star.store.runs.lock import writing
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import parse_ports, port_index


def measure_pattern(
    bench: Bench,
    weights: WeightsLike | None,
    theta_deg: ArrayLike,
    phi_deg: ArrayLike | None = None,
    *,
    elements: bool = False,
    nulls: Sequence[Null | float | str] = (),
    measured: RunLike | None = None,
    patterns: EmbeddedPatterns | None = None,
    element: str = "current",
    result: str | None = None,
    beam_deg: tuple[float, float] | None = None,
    user: int | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> MeasuredPattern:
    """Put transmit weights on a bench, turn the array, and read its field at the probe antenna.

    The weights are sent as by `apply_weights`, so the drive is lowered if a receiver would
    saturate. The readings are corrected from the probe's distance to the far field. The weights
    are left set, with RF off.

    Parameters
    ----------
    bench
        An open bench with a ``[positioner]`` and a ``[probe]``.
    weights
        Transmit `Weights`, or a result, a `Run`, a run file or a table that holds some. None is the
        conventional beam.
    theta_deg, phi_deg
        The angles along each cut, and the cuts, in degrees. By default there is one cut: φ = 0, or
        that which the array is mounted for.
    elements
        Also measure each element's own pattern, at the same stops of the turntable.
    nulls
        Directions or sectors whose depth is wanted, as for `NullSpec`. By default, those that
        the weights were solved for.
    measured
        A campaign on this bench, or its file, which gives its cables. Without it, a run given as
        `weights` serves if it is of this bench, and otherwise one is made.
    patterns, element
        For the prediction: embedded patterns, or else the model of `NullSpec.element`.
    result, beam_deg, user
        Choose another result, or a codebook's beam by its (θ, φ) or its user, as in `read_weights`.
        With no weights, `beam_deg` steers the conventional beam.
    out
        A run file (.h5) for the campaign and the pattern. Each point is saved as it is read.
    resume
        Measure only what `out` lacks.
    overwrite
        Replace `out` if it exists.
    progress
        Whether to draw a progress bar.

    Returns
    -------
    The far field with its prediction, its figures and the range's own floor.

    Raises
    ------
    HardwareError
        A fault outlasted the retries, or the probe hears nothing. RF is off, and what was measured
        is in `out`.
    """
    setup, freq_hz = setup_of(bench), bench.spec.freq_hz or 0
    chosen = beam_to_measure(setup, weights, result, beam_deg, user)
    first = outline(setup, theta_deg, phi_deg, elements, out)[0][0]
    require_sendable(bench, chosen)
    require_element(element)
    sectors_deg = _sectors(chosen, weights, nulls)
    toward = direction(first.theta_deg, first.phi_deg[:, None])
    patterns = patterns or chosen.beam.aim.get("patterns")
    embedded = patterns.at(toward, bench.geometry, freq_hz) if patterns else None
    if resume and out is None:
        raise InputError("resuming needs the run file to resume")

    with writing(out):
        run = read_run(out) if resume and out is not None and Path(out).exists() else None
        if out is not None and not (run or overwrite):
            refuse_overwrite(out)
        if not (run and (run.complete or PatternPlan.name in run.grids)):
            at_hand = measured or campaign_at_hand(bench.config, chosen)
            run = as_run(at_hand or _campaign(bench, chosen, elements, out, resume, progress))
            run = without_readings(run)
        ready = make_ready(bench, chosen, run)
        alone, beam = _with_channels(bench, ready, elements), apply_ready(bench, ready).weights
        plans = plans_for(setup, (first.theta_deg, first.phi_deg), beam, alone, elements)
        recorder = Recorder(_with_room(run, plans), out)
        stray = _read(bench, plans, recorder, progress)

        matrix, model = excitation_matrix(run.coupling.at(freq_hz), element)
        incident = as_columns(plans[0])
        currents = (matrix @ incident).T
        predicted = bench.geometry.response(freq_hz, toward) @ currents[0]
        if embedded is not None:
            predicted, model = embedded @ incident[:, 0], "the elements' embedded patterns"
        pattern = MeasuredPattern(
            origin=bench.origin,
            source=ready.source,
            geometry=bench.geometry,
            weights=beam,
            freq_hz=freq_hz,
            predicted=predicted,
            model=model,
            sectors_deg=sectors_deg,
            **fields_from(plans[0], recorder.run.grids, currents, stray),
        )
        recorder.finish(recorder.run.with_results(pattern=pattern))
    return pattern


def beam_to_measure(
    setup: Setup,
    weights: WeightsLike | None,
    result: str | None,
    beam_deg: tuple[float, float] | None,
    user: int | None,
) -> Chosen:
    if weights is not None:
        theta_deg, phi_deg = beam_deg or (None, None)
        return choose_beam(weights, result, theta_deg, phi_deg, user)
    if result or user:
        raise InputError("a result or a user is chosen from stored weights; give those too")
    spec = setup.config.spec
    ports, aim = parse_ports(spec.tx or ()), beam_deg or (spec.theta_deg, spec.phi_deg)
    values = setup.geometry.select(ports).response(spec.freq_hz or 0, direction(*aim)).conj()
    return replace(choose_beam(Weights(ports, values), None, *aim), place="the conventional beam")


def _campaign(
    bench: Bench, chosen: Chosen, elements: bool, out: PathLike | None, resume: bool, progress: bool
) -> Run:
    ports = bench.wiring.transmit_ports if elements else chosen.beam.tx.ports
    pairs = pairs_to_steer(bench, parse_ports(job_of(bench, chosen).rx), ports)
    return measure_plans(bench, Plans(setup_of(bench), pairs, 0, out), out, resume, True, progress)


def _read(bench: Bench, plans: list[PatternPlan], recorder: Recorder, progress: bool) -> float:
    """Fill the run's grids, leave the beam set, and return the `stray_level`."""
    beam = plans[0].settings[0]
    try:
        with probe_connected(bench, plans[0].setup):
            stray = stray_level(bench, beam)
            # The echo first, since a probe that hears nothing then shows within a few moves.
            for plan in reversed(plans):
                if not is_heard(acquire(bench, plan, recorder, progress), stray):
                    recorder.run = without_readings(recorder.run)
                    raise HardwareError(
                        "the probe antenna hears only noise; check its cable, its switch input and "
                        "its polarisation"
                    )
        bench.send(beam)
    except BaseException as error:
        with suppress(StarError):  # the journal has the points, and the first failure counts
            recorder.log(f"stopped: {error or type(error).__name__}")
            recorder.finish(recorder.run)
        raise
    return stray


def _with_channels(bench: Bench, ready: ReadyBeam, every: bool) -> list[Weights]:
    """`elements_alone`, each with its wave at the antenna and a drive that saturates no receiver.

    Those whose channel is dead or unknown are left out, or refused if `every` one is wanted.
    """
    point, found = ready.measured.coupling.at(ready.spec.freq_hz or 0), []
    assert point.channels is not None
    channels, saturation = point.channels[0], SaturationCheck(ready.spec, bench.can_back_off)
    waves = np.abs(point.with_leakage().s[0, port_index(parse_ports(ready.spec.rx))] * channels)
    # A pair that a campaign of near neighbours left out couples less than those that it read.
    levels = np.nan_to_num(waves, nan=np.nan_to_num(waves).max()).max(axis=0)
    for each in elements_alone(setup_of(bench)):
        channel, (level,) = channels[index := port_index(each.ports)], levels[index]
        if abs(channel[0]) > 0:
            found.append(replace(each, values=channel, backoff_db=saturation.backoff_for(level)))
        elif every:
            raise InputError(
                f"the transmit channel of port {each.ports[0]} is dead or was not measured, so its "
                "own pattern cannot be"
            )
        if every:
            saturation.expect("one element alone", level)
    return found


def without_readings(run: Run) -> Run:
    ours = PatternPlan.name, EchoPlan.name
    return replace(run, grids={name: each for name, each in run.grids.items() if name not in ours})


def _with_room(run: Run, plans: Sequence[PatternPlan]) -> Run:
    """Readings that it has already must be of the same codes."""
    for plan in plans:
        held, wanted = run.grids.get(plan.name), plan.grid()
        codes = ("phase_codes", "atten_codes") if held else ()
        if held and not all(np.array_equal(held[n].values, wanted[n].values) for n in codes):
            raise InputError(
                "that run's pattern was begun with other weights or elements; give the same as "
                "then, or do not resume"
            )
    return with_room_for(replace(run, pattern=None), plans)


def _sectors(
    chosen: Chosen, weights: WeightsLike, nulls: Sequence[Null | float | str]
) -> FloatArray:
    """(nulls, 3): the first θ, the last θ and φ."""
    if not len(nulls):
        design = getattr(chosen.run, chosen.result, weights)
        return np.reshape(getattr(design, "sectors_deg", []), (-1, 3))
    return NullSpec(nulls=nulls, phi_deg=chosen.beam.aim.get("phi_deg", 0.0)).sectors_deg
