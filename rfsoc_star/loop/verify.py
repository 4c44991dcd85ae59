"""Measure, calibrate, and check the calibration on the turntable."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.algorithms.calibration.predistortion import tapered_beam
from rfsoc_star.algorithms.patterns.cut import Cut
from rfsoc_star.algorithms.patterns.prediction import require_element
from rfsoc_star.array.coupling import CouplingLike, as_coupling
from rfsoc_star.array.geometry import direction, wavenumber
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.codes import on_bench_codes
from rfsoc_star.bench.turntable import within_travel
from rfsoc_star.errors import InputError
from rfsoc_star.loop.hardware import require_own_campaign
from rfsoc_star.loop.pattern import measure_pattern, without_readings
from rfsoc_star.loop.trimming import trimmed
from rfsoc_star.measure.calibrate import calibrate_run
from rfsoc_star.measure.pattern import PatternPlan, outline
from rfsoc_star.measure.plan import setup_of
from rfsoc_star.measure.planes import require_weights
from rfsoc_star.measure.repeats import measure_coupling
from rfsoc_star.store.beams import choose_beam
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import RunLike, as_run, read_run, refuse_overwrite, write_run
from rfsoc_star.store.runs.kinds.pattern import MeasuredPattern
from rfsoc_star.store.runs.kinds.verified_calibration import VerifiedCalibration
from rfsoc_star.store.runs.lock import writing
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import format_ports, port_index

_WIDEST_STEP_DEG = 2.0


def verify_calibration(
    bench: Bench,
    out: PathLike | None = None,
    *,
    beam_deg: tuple[float, float] | None = None,
    max_sidelobe_db: float | None = None,
    theta_deg: ArrayLike | None = None,
    reference: CouplingLike | None = None,
    element: str = "current",
    trim: bool = True,
    standards: int = 0,
    measured: RunLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Run:
    """Measure the coupling, calibrate, and measure a beam's pattern before and after compensation.

    The beam is on every port that can transmit. Its compensated weights are left set, with RF off.

    Parameters
    ----------
    bench
        An open bench that can set weights, with a ``[positioner]`` and a ``[probe]``.
    out
        The run file (.h5). Each reading is on disk as soon as it is taken.
    beam_deg
        The beam's θ and φ in degrees, if not the bench file's. The cut is that at this φ.
    max_sidelobe_db
        Taper the beam for sidelobes of this level, in dB. By default it is uniform, and its first
        sidelobes then hide all but large errors.
    theta_deg
        The angles along the cut, in degrees. By default from −90 to 90, at about three to a lobe.
    reference, element
        As in `calibrate_run`.
    trim
        Read each element alone at a few codes near its compensated weight, and send the closest.
        Otherwise the parts' own errors stay in the beam, since a calibration does not see them.
    standards
        As in `measure_coupling`.
    measured
        An earlier run on this bench, or its file, whose campaign is used instead of a new one.
    resume
        Measure only what `out` lacks. Any calibration that it has already is kept.
    overwrite
        Replace `out` if it exists.
    progress
        Whether to draw progress bars.
    **settings
        Others of `calibrate_run`, such as ``route``, ``tier`` and ``undo_coupling``.

    Returns
    -------
    The run, with its ``calibration``, and both patterns as ``verified_calibration``.
    """
    require_weights(bench)
    require_element(element)
    freq_hz, geometry = bench.spec.freq_hz or 0, bench.geometry
    aim = beam_deg or (bench.spec.theta_deg, bench.spec.phi_deg)
    within_travel(bench.positioner.abilities, *aim)
    cut_deg = _usual_cut(bench) if theta_deg is None else theta_deg
    cut_deg = outline(setup_of(bench), cut_deg, aim[1], False, out)[0][0].theta_deg
    fed = tuple(sorted(bench.wiring.transmit_ports))
    tapered_beam(geometry.select(fed), freq_hz, direction(*aim), max_sidelobe_db)
    settings |= {"reference": None if reference is None else as_coupling(reference)}
    if resume and out is None:
        raise InputError("resuming needs the run file to resume")

    def saved(run: Run) -> Run:
        if out is not None:
            write_run(out, run, overwrite=True)
        return run

    def pattern_of(run: Run, name: str, weights: Weights) -> MeasuredPattern:
        chosen = replace(choose_beam(weights, None, *aim), place=f"the {name} beam")
        files: dict[str, Any] = {"measured": run, "out": out, "resume": out is not None}
        return measure_pattern(
            bench, chosen, cut_deg, aim[1], element=element, progress=progress, **files
        )

    with writing(out):
        run = read_run(out) if resume and out is not None and Path(out).exists() else None
        if out is not None and not (run or overwrite):
            refuse_overwrite(out)
        if run and run.results and not run.calibration:
            raise InputError(
                f"there is nothing to resume in {out}, and calibrating it would drop its results; "
                "give it as --measured, with another --out"
            )
        if not (run and run.calibration):
            if measured is None:
                if reference is None:
                    _require_both_directions(bench)
                how: dict[str, Any] = {"resume": run is not None, "overwrite": run is None}
                how |= {"repeats": 1, "standards": standards, "progress": progress}
                measured = measure_coupling(bench, out, **how)
            run = calibrate_run(as_run(measured), freq_hz=freq_hz, element=element, **settings)
            require_own_campaign(bench, run)
            run = saved(replace(without_readings(run), pattern=None))
        assert run.calibration
        ports = tuple(port for port in fed if not np.isnan(run.calibration.tx[port - 1]))
        aperture = geometry.select(ports)
        wanted = tapered_beam(aperture, freq_hz, direction(*aim), max_sidelobe_db)
        commanded = run.calibration.predistort(Weights(ports, wanted)).values[port_index(ports)]
        plain = _on_codes(bench, run, _through_channels(bench, run, ports, wanted))

        if not (verified := run.verified_calibration):
            ideal = Cut(cut_deg, aperture.response(freq_hz, direction(cut_deg, aim[1])) @ wanted, 9)
            verified = VerifiedCalibration(
                theta_deg=aim[0],
                phi_deg=aim[1],
                ideal_sidelobe_db=ideal.sidelobe[1] - ideal.peak_db,
                before=pattern_of(run, "uncalibrated", plain),
            )
            run = saved(without_readings(run).with_results(verified_calibration=verified))
        elif not _is_of(verified.before, plain, cut_deg):
            raise InputError(
                f"{out} was begun for another beam or other angles; give the same as then, or do "
                "not resume"
            )
        if verified.after:
            return run
        compensated = _to_send(bench, run, _through_channels(bench, run, ports, commanded), trim)
        verified = replace(verified, after=pattern_of(run, "compensated", compensated))
        return saved(without_readings(run).with_results(verified_calibration=verified))


def _require_both_directions(bench: Bench) -> None:
    if unfed := set(range(1, bench.geometry.n_ports + 1)) - set(bench.wiring.transmit_ports):
        raise InputError(
            "calibration needs each port's coupling in both directions, and no source feeds port "
            f"{format_ports(sorted(unfed))}; feed them in [transmit], or give the array's own "
            "coupling as --reference"
        )


def _usual_cut(bench: Bench) -> FloatArray:
    able, positions_m = bench.positioner.abilities, bench.geometry.positions_m
    radius_m = np.linalg.norm(positions_m - positions_m.mean(axis=0), axis=1).max()
    size = wavenumber(bench.spec.freq_hz or 0) * radius_m + np.pi
    step_deg = min(_WIDEST_STEP_DEG, 90 / np.ceil(90 * size / 55))
    low, high = able.travel_deg[0]
    cut_deg = np.linspace(-90, 90, round(180 / step_deg) + 1)
    return cut_deg[(cut_deg >= low + able.overshoot_deg) & (cut_deg <= high)]


def _through_channels(
    bench: Bench, run: Run, ports: tuple[int, ...], commanded: ComplexArray
) -> Weights:
    channels = run.coupling.at(bench.spec.freq_hz or 0).channels
    assert channels is not None
    return Weights(ports, channels[0, port_index(ports)] * commanded / np.abs(commanded).max())


def _on_codes(bench: Bench, run: Run, waves: Weights) -> Weights:
    assert bench.codes
    return on_bench_codes(waves, bench.codes, run, bench.spec.freq_hz or 0)[0]


def _to_send(bench: Bench, run: Run, waves: Weights, trim: bool) -> Weights:
    """A pattern that was cut short goes on with its own codes."""
    if begun := run.grids.get(PatternPlan.name):
        names, index = ("phase_codes", "atten_codes"), port_index(waves.ports)
        return replace(waves, **{name: begun[name].values[0, index] for name in names})
    if trim and bench.spec.state_error.variance and not bench.wiring.power_only:
        return trimmed(bench, run, waves)
    return _on_codes(bench, run, waves)


def _is_of(pattern: MeasuredPattern, weights: Weights, cut_deg: FloatArray) -> bool:
    pairs: Any = (pattern.weights.values, weights.values), (pattern.theta_deg, cut_deg)
    return all(len(then) == len(now) and np.allclose(then, now) for then, now in pairs)
