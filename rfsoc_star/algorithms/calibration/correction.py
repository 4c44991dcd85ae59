"""Put what a calibration found into one error matrix, and invert it."""

from __future__ import annotations

from typing import Any

import numpy as np

from rfsoc_star.algorithms.calibration.compensation import (
    ScannedBeams,
    error_matrix,
    invert,
    manifold_matrix,
    resampling_matrix,
)
from rfsoc_star.algorithms.calibration.estimate import Channels
from rfsoc_star.algorithms.calibration.job import CalibrationJob
from rfsoc_star.algorithms.calibration.shrinkage import centred
from rfsoc_star.algorithms.calibration.trust import POOR_REFERENCE
from rfsoc_star.array.neighbours import within_tier
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError


def correct(
    job: CalibrationJob,
    point: int,
    found: Channels,
    s: ComplexArray | None,
    scan: ScannedBeams | None,
    notes: list[str],
) -> dict[str, Any]:
    """The fields of a `Calibration` that describe its matrices. Cautions are added to `notes`.

    `s` is the coupling at the antenna ports. Known only up to a factor, it cannot say what
    radiates, and is None.
    """
    tx, freq_hz = centred(found.t), float(job.readings.freq_hz[point])
    alive = np.flatnonzero(~np.isnan(tx))
    block, drive = np.ix_(alive, alive), np.ones(len(alive), complex)
    reference = None if job.reference is None else job.reference.at(freq_hz).s[0]
    undo, beams = _undoes_coupling(job, found, s is not None, notes), 0

    def radiated(coupling: ComplexArray, channels: ComplexArray) -> ComplexArray:
        return manifold_matrix(coupling[block], channels, drive, element=job.element)

    manifold = radiated(np.zeros((len(tx), len(tx)), complex), tx[alive])
    if undo and found.radiating is not None:
        manifold = found.radiating[block] @ manifold
    elif s is not None and (undo or found.shift_m is not None):
        s = np.where(within_tier(job.geometry, job.tier), np.where(np.isnan(s), s.T, s), np.nan)
        if undo and scan is not None:
            s, beams = _with_scan(s, scan.at_antennas(found.t, found.r), notes)
        modelled = reference
        if found.moved is not None and found.shift_m is not None:
            modelled = found.moved.model.coupling(found.moved.parameters)
        if modelled is not None and not job.reflections_are_true:
            np.fill_diagonal(s, modelled.diagonal())
        elif not job.reflections_are_true and not np.isnan(s.diagonal()).all():
            # Each holds its own circulator's leakage, which their mean holds far less of.
            np.fill_diagonal(s, np.nanmean(s.diagonal()))
        if modelled is not None and not undo:
            s = np.where(np.isnan(s), modelled, s)
        manifold = radiated(s, tx[alive])
        if found.shift_m is not None:
            placed = job.geometry.select((alive + 1).tolist())
            resampling = resampling_matrix(placed, found.shift_m[alive], freq_hz)
            manifold = np.linalg.solve(resampling, manifold)
        if reference is not None and not undo:
            manifold = np.linalg.solve(radiated(reference, drive), manifold)

    errors, compensation = np.zeros((2, len(tx), len(tx)), complex)
    errors[block] = error_matrix(manifold, drive)
    inverse = invert(errors[block], job.inverse, word_bits=job.word_bits)
    compensation[block] = inverse.matrix
    return {
        "error_matrix": errors,
        "compensation": compensation,
        "inverse_method": job.inverse,
        "inverse_residual": inverse.residual,
        "scanned_beams": beams,
        "coupling_undone": undo,
    }


def _undoes_coupling(
    job: CalibrationJob, found: Channels, absolute: bool, notes: list[str]
) -> bool:
    possible = (absolute or found.radiating is not None) and job.element != "ideal"
    if job.undo_coupling and not possible:
        raise InputError(
            "the coupling cannot be undone, since this route does not give what radiates; that "
            "takes a reference matrix, measured receive paths or a probe, and an --element "
            "other than ideal"
        )
    if job.undo_coupling is None and possible and found.model_error > POOR_REFERENCE:
        notes.append(
            "with a reference that does not fit, the compensation undoes the array's errors and "
            "leaves its coupling as designed; --undo-coupling (undo_coupling=True) undoes that too"
        )
        return False
    return possible and job.undo_coupling is not False


def _with_scan(s: ComplexArray, scan: ScannedBeams, notes: list[str]) -> tuple[ComplexArray, int]:
    """`s` with the scan standing in for its unknown pairs, and how many beams that took."""
    sound = ~np.isnan(s).all(axis=0)
    unknown = np.isnan(s) & np.outer(sound, sound) & ~np.eye(len(s), dtype=bool)
    if not unknown.any():
        return s, 0
    if (beyond := scan.unknown_pairs(s)) is None:
        notes.append("the scan reflections do not agree with the coupling, and were left out")
        return s, 0
    return np.where(unknown, beyond, s), len(scan.sent)
