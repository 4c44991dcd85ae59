"""Calibrate a run, from what its campaign read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.calibration.calibrate import calibrate_readings
from rfsoc_star.algorithms.calibration.channels import receive_factors
from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.calibration.standards import remove_port_errors
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.runs.run import Run


def calibrate(
    measured: Coupling,
    geometry: Geometry,
    *,
    freq_hz: float | None = None,
    reference: Coupling | None = None,
    receive: ComplexArray | None = None,
    **options: Any,
) -> Calibration:
    """Find the channel errors in coupling that was read as r·S·t, and the matrix that undoes them.

    Reciprocity alone gives only t / r. So this needs the array's own `reference` coupling, or
    each port's `receive` path, or else a regular lattice. `options` are `calibrate_run`'s.
    """
    point = measured.at(freq_hz or measured.centre_hz)
    paths = None if receive is None else np.atleast_2d(receive)
    run = calibrate_run(
        Run(coupling=point, geometry=geometry), reference=reference, receive=paths, **options
    )
    assert run.calibration
    return run.calibration


def calibrate_run(
    run: Run,
    *,
    freq_hz: float | None = None,
    reference: Coupling | None = None,
    receive: ComplexArray | None = None,
    route: str | None = None,
    tier: int | None = None,
    known_phases_deg: Mapping[int, float] | None = None,
    use_reflections: bool = False,
    element: str = "current",
    inverse: str = "ima",
    word_bits: int | None = None,
) -> Run:
    """Return `run` with its calibration at `freq_hz`, and its coupling taken to the antenna ports.

    Solvers and loops given the new run then undo the channels. Designs made before are dropped.

    Parameters
    ----------
    receive : (frequencies, ports). A campaign with surveyed paths has its own.
    route : by default the first of ``"reference"``, ``"paths"`` and ``"lattice"`` that can be used.
    tier : use only neighbours this many steps apart. A lattice uses 2 unless told otherwise.
    known_phases_deg : rough transmit phases of a few ports, which a lattice needs unless the
        phase errors are small.
    use_reflections : fit the diagonal too. Right only if it is free of circulator leakage.
    element : ``"current"`` (I − S), ``"voltage"`` (I + S) or ``"ideal"``, for the error matrix.
    inverse, word_bits : see `invert`.
    """
    if (geometry := run.geometry) is None or geometry.n_ports != run.coupling.n_ports:
        raise InputError(f"calibration needs a position for each of {run.coupling.n_ports} ports")
    readings, surveyed, transmit = _readings(run)
    receive = surveyed if receive is None else np.asarray(receive, dtype=complex)
    coupling, calibration = calibrate_readings(
        readings,
        geometry,
        freq_hz=freq_hz,
        reference=reference,
        receive=receive,
        transmit=transmit,
        route=route,
        tier=tier,
        known_phases_deg=known_phases_deg,
        use_reflections=use_reflections,
        element=element,
        inverse=inverse,
        word_bits=word_bits,
    )
    return run.with_coupling(coupling, calibration=calibration)


def _readings(run: Run) -> tuple[Coupling, ComplexArray | None, ComplexArray | None]:
    """What was read, and the receive and transmit paths that a survey has already given."""
    coupling = run.coupling
    if run.campaign is None:
        if coupling.channels is None:
            return coupling, None, None
        readings = replace(coupling, s=coupling.s * coupling.channels[:, None], channels=None)
        return readings, np.ones_like(coupling.channels), coupling.channels
    readings = run.campaign.coupling
    if run.standards is not None:
        readings = remove_port_errors(readings, run.standards)
    if run.paths is None or coupling.channels is None:
        return readings, None, None
    return readings, receive_factors(coupling, readings), coupling.channels
