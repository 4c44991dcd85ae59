"""Each channel's gain and phase from measured coupling, by whichever route is open."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.calibration import estimate, routes, trust
from rfsoc_star.algorithms.calibration.channels import of_unit_mean
from rfsoc_star.algorithms.calibration.compensation import (
    ScannedBeams,
)
from rfsoc_star.algorithms.calibration.correction import correct
from rfsoc_star.algorithms.calibration.estimate import Channels, Measured
from rfsoc_star.algorithms.calibration.faults import far_gains
from rfsoc_star.algorithms.calibration.job import CalibrationJob
from rfsoc_star.algorithms.calibration.probe import fields_at_probe
from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.calibration.shrinkage import centred
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.neighbours import within_tier
from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.errors import InputError
from rfsoc_star.units import amplitude_db, format_frequency

ROUTES = {
    "reference": "a reference matrix of the array itself (--reference)",
    "paths": "each port's receive path (--receive-paths, or [paths] in the bench file)",
    "probe": "the readings of a probe antenna (--probe)",
    "lattice": "elements on a regular lattice",
}
"""What each route needs, in order of preference."""

_DB_PER_NEPER = 20 / np.log(10)


@one_thread()
def calibrate_readings(
    job: CalibrationJob, point: int, route: str | None, scan: ScannedBeams | None
) -> tuple[Coupling | None, Calibration]:
    """The coupling at the antenna ports, and the calibration at frequency number `point`.

    The coupling is None where the receive paths stay unknown, as with a probe and no pair read
    both ways. `scan` is of that frequency, at the plane of the readings.
    """
    asked, open_routes = route, _open_routes(job, route)
    read = np.flatnonzero(job.readings.mask.any(axis=(1, 2))).tolist()  # a sweep may have gaps
    if read and point not in read:
        wanted = format_frequency(job.readings.freq_hz[point])
        raise InputError(f"nothing was measured at {wanted}; choose another frequency (--freq)")
    with np.errstate(invalid="ignore"):
        route, notes = open_routes[0], []
        found = _solve(job, route, point, described=True)
        if route == "reference" and found.model_error > trust.POOR_REFERENCE:
            notes.append(trust.poor_reference(found))
            if not asked and open_routes[1:2] in (["paths"], ["probe"]):
                route, found = _more_certain(job, point, found, open_routes[1], notes)
        notes += trust.cautions(found, route)
        check_deg = np.nan
        if job.probe is not None and job.probe_point(point) is None:
            notes.append("the probe was not read at this frequency, so it checks nothing")
        elif job.probe is not None and route != "probe":
            check_deg, note = trust.check_by_probe(found, _solve(job, "probe", point), route)
            notes += note

        absolute = route == "reference" or (route == "paths" and job.transmit is not None)
        coupling = None
        if found.diagnosis is not None:
            every = {at: found if at == point else _solve(job, route, at) for at in read}
            coupling = _at_the_antennas(job.readings, every, absolute)
            coupling = coupling if absolute else _with_a_level(coupling, job)

        s = coupling.s[point] if coupling is not None and absolute else None
        correction = correct(job, point, found, s, scan, notes)
        calibration = _describe(
            found,
            job.probe if route == "probe" else None,
            freq_hz=float(job.readings.freq_hz[point]),
            route=route,
            geometry=job.geometry,
            probe_check_deg=check_deg,
            cautions=tuple(notes),
            **correction,
        )
    return coupling, calibration


def _open_routes(job: CalibrationJob, asked: str | None) -> list[str]:
    if asked is not None and asked not in ROUTES:
        raise InputError(f"the route must be one of {', '.join(ROUTES)}, not {asked!r}")
    given = job.reference, job.receive, job.probe, routes.lattice_cells(job.geometry)
    available = [route for route, what in zip(ROUTES, given, strict=True) if what is not None]
    if not asked and job.probe and not routes.all_read_both_ways(job.readings.mask.max(axis=0)):
        available = [route for route in available if route != "paths"]
    if not (chosen := [route for route in available if asked in (None, route)]):
        raise InputError(
            "the coupling alone cannot tell a port's transmit error from its receive error; "
            f"that takes {ROUTES[asked] if asked else ', or '.join(ROUTES.values())}"
        )
    return chosen


def _solve(job: CalibrationJob, route: str, point: int, described: bool = False) -> Channels:
    readings, freq_hz = job.readings, float(job.readings.freq_hz[point])
    wanted = within_tier(job.geometry, job.tier)
    if not job.reflections_are_true:
        wanted = wanted & ~np.eye(readings.n_ports, dtype=bool)
    sigma = None if readings.sigma is None else readings.sigma[point]
    measured = Measured(readings.s[point], sigma, wanted, job.geometry, freq_hz)
    if route == "reference" and job.reference is not None:
        return estimate.against_reference(measured, job.reference.at(freq_hz).s[0], described)
    if route == "paths" and job.receive is not None:
        pinned = None if job.transmit is None else job.transmit[point]
        return estimate.from_paths(measured, job.receive[point], pinned, job.survey_error)
    if route == "probe" and job.probe is not None:
        if (at := job.probe_point(point)) is None:
            raise InputError(
                f"the probe was not read at {format_frequency(freq_hz)}; read it at each "
                "frequency of the coupling, or calibrate at one that it has and write a CSV"
            )
        fields, coupled = fields_at_probe(job.probe, at), job.element != "ideal"
        return estimate.by_probe(measured, fields, job.probe.position_sigma_m, coupled)
    cells = routes.lattice_cells(job.geometry)
    assert cells is not None
    return estimate.on_lattice(measured, cells, job.known_phases_deg, job.tier is None)


def _more_certain(
    job: CalibrationJob, point: int, by_reference: Channels, other: str, notes: list[str]
) -> tuple[str, Channels]:
    try:
        found = _solve(job, other, point)
    except InputError:
        return "reference", by_reference
    if trust.rms(found.sigma[0]) >= trust.rms(by_reference.sigma[0]):
        return "reference", by_reference
    notes.append(f"the {other} route is more certain than that reference, so it was used instead")
    return other, found


def _at_the_antennas(readings: Coupling, found: dict[int, Channels], absolute: bool) -> Coupling:
    """Divide the channels out. Swapped ports stay as they were read, and so are left unknown."""
    t, r = np.full((2, *readings.s.shape[:2]), np.nan, complex)
    straight, level = np.arange(readings.n_ports), np.ones((len(t), 1))
    for point, channels in found.items():
        t[point], r[point] = channels.t, channels.r
        if channels.diagnosis is not None:
            t[point, channels.diagnosis.columns != straight] = np.nan
            r[point, channels.diagnosis.rows != straight] = np.nan
        if not absolute:
            t[point] = centred(t[point])
        level[point] = np.nanmean(np.abs(t[point]))
    through, earlier = r[:, :, None] * t[:, None, :], readings.receive_channels
    return replace(
        readings,
        s=readings.s / through,
        plane="antenna" if absolute else "scaled",
        sigma=None if readings.sigma is None else readings.sigma / np.abs(through),
        channels=t / level,
        receive_channels=of_unit_mean(r if earlier is None else r * earlier),
    )


def _with_a_level(coupling: Coupling, job: CalibrationJob) -> Coupling:
    """Settle the common factor that a route left open, since the receivers' safety rests on it.

    A survey gives it. With none, take the limit: one port passes all its power to the others.
    """
    mutual = np.nan_to_num(coupling.s) * ~np.eye(coupling.n_ports, dtype=bool)
    if job.receive is None or job.transmit is None:
        strongest = np.linalg.norm(mutual, axis=1).max(axis=1)
        plane, factor = "scaled", 1 / np.where(strongest > 0, strongest, np.nan)
    else:
        surveyed = job.readings.s / (job.receive[:, :, None] * job.transmit[:, None, :])
        mutual = mutual * ~np.isnan(surveyed)
        overlap = (mutual.conj() * np.nan_to_num(surveyed)).sum(axis=(1, 2))
        plane, factor = "antenna", overlap / (np.abs(mutual) ** 2).sum(axis=(1, 2))
    factor = factor[:, None, None]
    sigma = None if coupling.sigma is None else coupling.sigma * np.abs(factor)
    return replace(coupling, s=coupling.s * factor, sigma=sigma, plane=plane)


def _describe(found: Channels, probe: ProbeReadings | None, **rest: Any) -> Calibration:
    tx, rx, count = centred(found.t), centred(found.r), len(found.t)
    faults, residual = [""] * count, np.nan
    if found.diagnosis is not None:
        faults, residual = found.diagnosis.faults, np.median(np.abs(found.diagnosis.fit.residual))
    odd = far_gains(rx, "receive") | far_gains(tx, "transmit")
    if probe is not None:
        unheard = np.flatnonzero(np.isnan(tx) & probe.weights.any(axis=0))
        odd |= dict.fromkeys(unheard.tolist(), "not heard by the probe")
    shift, shift_sigma = (
        found.moved.displacements() if found.moved else np.full((2, count, 3), np.nan)
    )
    tx_sigma, rx_sigma = np.where(np.isnan([tx, rx]), complex(np.nan, np.nan), found.sigma)
    return Calibration(
        tx=tx,
        rx=rx,
        tx_sigma_db=_DB_PER_NEPER * tx_sigma.real,
        tx_sigma_deg=np.degrees(tx_sigma.imag),
        rx_sigma_db=_DB_PER_NEPER * rx_sigma.real,
        rx_sigma_deg=np.degrees(rx_sigma.imag),
        faults=tuple(fault or odd.get(index, "") for index, fault in enumerate(faults)),
        residual_db=float(amplitude_db(residual)),
        model_error_db=float(amplitude_db(found.model_error)),
        displacement_m=shift,
        displacement_sigma_m=shift_sigma,
        **rest,
    )
