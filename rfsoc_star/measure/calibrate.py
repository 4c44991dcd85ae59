"""Calibrate a run, from what its campaign read."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.calibration.calibrate import calibrate_readings
from rfsoc_star.algorithms.calibration.channels import receive_factors
from rfsoc_star.algorithms.calibration.compensation import ScannedBeams
from rfsoc_star.algorithms.calibration.job import CalibrationJob
from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.calibration.standards import remove_port_errors
from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.coupling import Coupling, CouplingLike, as_coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.bench.codes import table_of
from rfsoc_star.bench.stored import stored_bench
from rfsoc_star.errors import InputError
from rfsoc_star.measure.diagnosis import lacks_phases
from rfsoc_star.store.runs.file import RunLike, as_run
from rfsoc_star.store.runs.run import Run, warn_if_unfinished

# A port's path over its ADC's reference path, each measured to 0.05 dB and 0.5°.
_SURVEY_ERROR = StateError(0.07, 0.7)


def calibrate(
    measured: CouplingLike | None,
    geometry: Geometry,
    *,
    freq_hz: float | None = None,
    reference: CouplingLike | None = None,
    receive: ComplexArray | None = None,
    probe: ProbeReadings | None = None,
    **options: Any,
) -> Calibration:
    """Find each channel's gain and phase error, and the matrix that undoes them.

    A reading from port k to port m is r_m·S_mk·t_k: a receive path, the coupling and a transmit
    channel. Reciprocity alone gives only t / r. So this needs one more fact: `reference`,
    `receive`, `probe`, or else a regular lattice of identical elements.

    Parameters
    ----------
    measured
        The readings. With a probe it may be None.
    geometry
        The ports' nominal positions.
    freq_hz
        The frequency to calibrate at, in hertz. By default the middle of the data.
    reference
        The array's own coupling, from a model or a network analyser.
    receive
        (ports,), each port's complex receive path.
    probe
        The readings of one probe antenna at a known place.
    options
        Any of `calibrate_run`'s.

    Returns
    -------
    The channels with their uncertainties, and the compensation matrix.
    """
    if measured is None:
        if probe is None:
            raise InputError("calibration needs measured coupling, a probe's readings, or both")
        shape = len(probe.freq_hz), geometry.n_ports, geometry.n_ports
        measured = Coupling(probe.freq_hz, np.full(shape, np.nan, complex))
    measured = as_coupling(measured)
    run = calibrate_run(
        Run(coupling=measured.at(freq_hz or measured.centre_hz), geometry=geometry),
        reference=reference,
        receive=None if receive is None else np.atleast_2d(receive),
        probe=probe,
        **options,
    )
    assert run.calibration
    return run.calibration


def calibrate_run(
    run: RunLike,
    *,
    freq_hz: float | None = None,
    reference: CouplingLike | None = None,
    receive: ComplexArray | None = None,
    probe: ProbeReadings | None = None,
    route: str | None = None,
    tier: int | None = None,
    known_phases_deg: Mapping[int, float] | None = None,
    survey_error: StateError = _SURVEY_ERROR,
    use_reflections: bool = False,
    undo_coupling: bool | None = None,
    element: str = "current",
    inverse: str = "ima",
    word_bits: int | None = None,
    every_frequency: bool = True,
) -> Run:
    """Return `run` with its calibration at `freq_hz`, and its coupling taken to the antenna ports.

    Solvers and loops given the new run then undo the channels. Designs made before are dropped.
    The run's scan reflections stand in for the pairs that were not measured or lie beyond `tier`.
    Whatever makes the result less than it seems is given as a warning, and kept in its `cautions`.

    Parameters
    ----------
    run
        A run with positions, such as `measure_coupling` gives, or its file.
    freq_hz
        The frequency to calibrate at, in hertz. By default the middle of the data.
    reference
        The array's own coupling, from a model or a network analyser.
    receive
        (frequencies, ports), each port's complex receive path. A campaign with surveyed paths has
        its own.
    probe
        A route of its own, and a check of any other. By default the run's own, if it has one.
    route
        By default the first of ``"reference"``, ``"paths"``, ``"probe"`` and ``"lattice"`` that can
        be used. A reference that does not fit gives way to a more certain route.
    tier
        Use only neighbours this many steps apart.
    known_phases_deg
        Rough transmit phases of a few ports, which a lattice needs unless the phase errors are
        small.
    survey_error
        The rms error of each receive path, which no reading can show.
    use_reflections
        Fit the diagonal too. Right only if it is free of circulator leakage.
    undo_coupling
        Whether the compensation makes the array radiate as uncoupled elements would, or only as it
        would with no errors. By default the first, if the route gives the coupling and any
        reference fits.
    element
        ``"current"`` (I − S), ``"voltage"`` (I + S) or ``"ideal"``, for the error matrix.
    inverse, word_bits
        See `invert`.
    every_frequency
        If false, the new run's coupling has `freq_hz` alone, which is quicker.
    """
    run = as_run(run)
    if (geometry := run.geometry) is None or geometry.n_ports != run.coupling.n_ports:
        raise InputError(f"calibration needs a position for each of {run.coupling.n_ports} ports")
    warn_if_unfinished(run)
    readings, surveyed, transmit = _readings(run)
    receive = surveyed if receive is None else np.asarray(receive, dtype=complex)
    wanted_hz = readings.at(freq_hz or readings.centre_hz).freq_hz[0]
    point = int(np.argmin(np.abs(readings.freq_hz - wanted_hz)))
    scan = _scanned_beams(run, readings, point)
    job = CalibrationJob(
        readings=readings,
        geometry=geometry,
        reference=None if reference is None else as_coupling(reference),
        receive=receive,
        transmit=transmit,
        probe=probe or run.probe,
        survey_error=survey_error,
        tier=tier,
        known_phases_deg=known_phases_deg or {},
        use_reflections=use_reflections,
        undo_coupling=undo_coupling,
        element=element,
        inverse=inverse,
        word_bits=word_bits,
    )
    if not every_frequency:
        job, point = job.only(point), 0
    coupling, calibration = calibrate_readings(job, point, route, scan)
    for caution in calibration.cautions:
        warnings.warn(caution, stacklevel=2)
    return run.with_coupling(coupling or run.coupling, calibration=calibration)


def _scanned_beams(run: Run, readings: Coupling, point: int) -> ScannedBeams | None:
    """The run's scan at the plane of `readings`, less the leakage that standards took from them."""
    if (scan := run.scan) is None or len(scan.reading) != len(readings.freq_hz):
        return None
    raw = run.campaign.coupling if run.campaign else readings
    on, known = scan.phase_codes[point] >= 0, run.coupling
    bench = stored_bench(run)
    quantizer = bench.spec.quantizer if bench else Quantizer()
    states = quantizer.states(on * scan.phase_codes[point], on * scan.atten_codes[point])
    sent, sending = np.zeros(on.shape, complex), np.flatnonzero(on.any(axis=0))
    own = run.beamformer.states if run.beamformer else None
    table = table_of(own, quantizer, tuple(sending + 1))
    sent[:, sending] = on[:, sending] * table.values(states[:, sending])
    if bench and bench.config.divider:
        # A divider's paths are not stored, but each reflection was worked out with them.
        if known.channels is None or known.s.shape != raw.s.shape:
            return None
        through = receive_factors(known, readings)[point] * known.channels[point]
        leakage = 0 if known.leakage is None else known.leakage[point]
        with np.errstate(invalid="ignore"):
            sent = scan.reading[point] / (through * (scan.reflection[point] + leakage))
    leaked = np.nan_to_num((raw.s[point] - readings.s[point]).diagonal())
    return ScannedBeams(sent, scan.reading[point] - leaked * sent)


def _readings(run: Run) -> tuple[Coupling, ComplexArray | None, ComplexArray | None]:
    """What was read, and the receive and transmit paths that a survey has already given."""
    coupling = run.coupling
    if run.campaign is None:
        if coupling.channels is None:
            return coupling, None, None
        readings = replace(coupling, s=coupling.s * coupling.channels[:, None], channels=None)
        is_absolute = coupling.plane == "antenna"
        return readings, np.ones_like(coupling.channels), coupling.channels if is_absolute else None
    if lacks_phases(run.campaign.raw, may_be_alike=True):
        raise InputError("calibration needs each pair's phase, and that run's reader gave none")
    readings = run.campaign.coupling
    if run.standards is not None:
        readings = remove_port_errors(readings, run.standards)
    if coupling.plane == "antenna" and coupling.channels is None:  # an analyser saw them directly
        return readings, np.ones(readings.s.shape[:2], complex), None
    if run.paths is None or coupling.channels is None or coupling.s.shape != readings.s.shape:
        return readings, None, None
    return readings, receive_factors(coupling, readings), coupling.channels
