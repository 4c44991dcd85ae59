"""Each channel's gain and phase from measured coupling."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rfsoc_star.algorithms.calibration import routes
from rfsoc_star.algorithms.calibration.compensation import error_matrix, invert, manifold_matrix
from rfsoc_star.algorithms.calibration.faults import Diagnosis, diagnose, far_gains
from rfsoc_star.algorithms.calibration.fit import relative_variances
from rfsoc_star.algorithms.calibration.positions import fit_displacements
from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.neighbours import within_tier
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import amplitude_db, parse_ports

ROUTES = ("reference", "paths", "lattice")
# Edge elements really do couple differently, so a lattice must forgive more.
_MISFIT, _LATTICE_MISFIT = 0.15, 0.6
_LATTICE_TIER = 2
_DB_PER_NEPER = 20 / np.log(10)


@one_thread()
def calibrate_readings(
    readings: Coupling,
    geometry: Geometry,
    *,
    freq_hz: float | None,
    reference: Coupling | None,
    receive: ComplexArray | None,
    transmit: ComplexArray | None,
    route: str | None,
    tier: int | None,
    known_phases_deg: Mapping[int, float] | None,
    use_reflections: bool,
    element: str,
    inverse: str,
    word_bits: int | None,
) -> tuple[Coupling, Calibration]:
    """The coupling at the antenna ports, and the calibration. `calibrate_run` has the arguments."""
    if receive is not None and receive.shape != readings.s.shape[:2]:
        raise InputError(f"the receive paths need the shape {readings.s.shape[:2]}")
    if reference is not None and reference.n_ports != readings.n_ports:
        raise InputError(f"the reference has {reference.n_ports} ports, not {readings.n_ports}")
    if known_phases_deg:
        parse_ports(known_phases_deg, geometry.n_ports)
    cells = routes.lattice_cells(geometry)
    route = _choose_route(route, {"reference": reference, "paths": receive, "lattice": cells})
    near = within_tier(geometry, tier)
    wanted = within_tier(geometry, _LATTICE_TIER) if route == "lattice" and not tier else near
    if not (use_reflections or readings.leakage is not None):
        wanted = wanted & ~np.eye(geometry.n_ports, dtype=bool)

    with np.errstate(invalid="ignore"):
        found = []
        for point, at_hz in enumerate(readings.freq_hz):
            data = readings.s[point]
            if reference is not None and route == "reference":
                found.append(_against_reference(data, wanted, reference.at(at_hz), geometry))
            elif receive is not None and route == "paths":
                pinned = None if transmit is None else transmit[point]
                found.append(_from_paths(data, wanted, receive[point], pinned))
            elif cells is not None:
                found.append(_on_lattice(data, wanted, cells, known_phases_deg or {}))
        absolute = route == "reference" or (route == "paths" and transmit is not None)
        coupling = _at_the_antennas(readings, found, absolute)

        wanted_hz = readings.at(freq_hz or readings.centre_hz).freq_hz[0]
        point = int(np.argmin(np.abs(readings.freq_hz - wanted_hz)))
        at_hz = float(readings.freq_hz[point])
        # Coupling known only up to a factor cannot say what radiates, so then only t is undone.
        s = np.where(near, coupling.s[point], np.nan) * absolute
        if reference is not None and not wanted[0, 0]:
            np.fill_diagonal(s, reference.at(at_hz).s[0].diagonal())
        compensation = _compensation(s, _centred(found[point].t), element, inverse, word_bits)
        calibration = _describe(
            found[point], freq_hz=at_hz, route=route, geometry=geometry, **compensation
        )
    return coupling, calibration


@dataclass(frozen=True, eq=False)
class _Channels:
    """One frequency's solution, before any common factor is taken out."""

    diagnosis: Diagnosis
    t: ComplexArray
    r: ComplexArray
    displacement: tuple[FloatArray, FloatArray] | None = None


def _against_reference(
    data: ComplexArray, wanted: BoolArray, reference: Coupling, geometry: Geometry
) -> _Channels:
    found = diagnose(data, wanted, partial(routes.by_reference, reference=reference.s[0]), _MISFIT)
    shift, sigma, turn = fit_displacements(found.system, found.fit, geometry, reference.freq_hz[0])
    t, r = np.split(np.exp(found.fit.x + 1j * turn), 2)
    return _Channels(found, t, r, (shift, sigma))


def _from_paths(
    data: ComplexArray, wanted: BoolArray, receive: ComplexArray, pinned: ComplexArray | None
) -> _Channels:
    found = diagnose(data, wanted, partial(routes.by_paths, receive=receive), _MISFIT)
    t = np.exp(found.fit.x[: len(data)])
    return _Channels(found, t if pinned is None else t * np.nanmean(pinned / t), receive)


def _on_lattice(
    data: ComplexArray, wanted: BoolArray, cells: IntArray, known_deg: Mapping[int, float]
) -> _Channels:
    found = diagnose(data, wanted, partial(routes.by_lattice, cells=cells), _LATTICE_MISFIT)
    t, r = np.split(np.exp(found.fit.x[: 2 * len(data)]), 2)
    signs = routes.lattice_signs(t, cells, known_deg)
    return _Channels(found, t * signs, r * signs)


def _choose_route(asked: str | None, available: dict[str, Any]) -> str:
    needs = {
        "reference": "a reference matrix of the array itself (--reference)",
        "paths": "each port's receive path (--receive-paths, or [paths] in the bench file)",
        "lattice": "elements on a regular lattice",
    }
    if asked is not None and asked not in ROUTES:
        raise InputError(f"the route must be one of {', '.join(ROUTES)}, not {asked!r}")
    for route in [asked] if asked else ROUTES:
        if available[route] is not None:
            return route
    raise InputError(
        "coupling alone gives only each transmit channel over its receive channel; to part them "
        f"takes {needs[asked] if asked else ', or '.join(needs.values())}"
    )


def _at_the_antennas(readings: Coupling, found: list[_Channels], absolute: bool) -> Coupling:
    """Divide the channels out. Swapped ports stay as they were read, and so are left unknown."""
    t, r = (np.array([getattr(channels, side) for channels in found]) for side in "tr")
    for point, channels in enumerate(found):
        straight = np.arange(t.shape[1])
        t[point, channels.diagnosis.columns != straight] = np.nan
        r[point, channels.diagnosis.rows != straight] = np.nan
    if not absolute:
        t = np.array([_centred(row) for row in t])
    through = r[:, :, None] * t[:, None, :]
    return replace(
        readings,
        s=readings.s / through,
        plane="antenna" if absolute else "scaled",
        sigma=None if readings.sigma is None else readings.sigma / np.abs(through),
        channels=t / np.nanmean(np.abs(t), axis=1, keepdims=True),
    )


def _compensation(
    s: ComplexArray, tx: ComplexArray, element: str, method: str, word_bits: int | None
) -> dict[str, Any]:
    alive = np.flatnonzero(~np.isnan(tx))
    block, drive = np.ix_(alive, alive), np.ones(len(alive), complex)
    errors, compensation = np.zeros((2, *s.shape), complex)
    errors[block] = error_matrix(manifold_matrix(s[block], tx[alive], drive, None, element), drive)
    inverse = invert(errors[block], method, word_bits=word_bits)
    compensation[block] = inverse.matrix
    return {
        "error_matrix": errors,
        "compensation": compensation,
        "inverse_method": method,
        "inverse_residual": inverse.residual,
    }


def _describe(channels: _Channels, **rest: Any) -> Calibration:
    found, count = channels.diagnosis, len(channels.t)
    tx, rx = _centred(channels.t), _centred(channels.r)
    # Half the complex variance is in the gain and half in the phase.
    tx_sigma, rx_sigma = (
        np.sqrt(relative_variances(found.system, found.fit, slice(first, first + count)) / 2)
        for first in (0, count)
    )
    odd = far_gains(rx, "receive") | far_gains(tx, "transmit")
    shift, shift_sigma = channels.displacement or (np.full((count, 3), np.nan),) * 2
    return Calibration(
        tx=tx,
        rx=rx,
        tx_sigma_db=_DB_PER_NEPER * tx_sigma,
        tx_sigma_deg=np.degrees(tx_sigma),
        rx_sigma_db=_DB_PER_NEPER * rx_sigma,
        rx_sigma_deg=np.degrees(rx_sigma),
        faults=tuple(fault or odd.get(index, "") for index, fault in enumerate(found.faults)),
        residual_db=float(amplitude_db(np.median(np.abs(found.fit.residual)))),
        displacement_m=shift,
        displacement_sigma_m=shift_sigma,
        **rest,
    )


def _centred(errors: ComplexArray) -> ComplexArray:
    """Scaled to a mean of 0 dB, and turned to a mean phase of 0°."""
    level = np.exp(np.nanmean(np.log(np.abs(errors))))
    return errors / level * np.exp(-1j * np.angle(np.nansum(errors / np.abs(errors))))
