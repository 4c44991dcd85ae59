"""Each port's own field at a probe, from coherent readings or from powers alone.

A reading is Σ c_n·w_n, or its squared magnitude, where c_n is port n's channel times its path to
the probe. Fitting all the powers at once covers the rotating-element method, in which one port
turns while the rest stay on, and any other set of weights that fixes the phases.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rfsoc_star.algorithms.calibration.faults import DEAD
from rfsoc_star.algorithms.calibration.joint import ProbeFields
from rfsoc_star.algorithms.calibration.shrinkage import centred
from rfsoc_star.array.codes import StateError
from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency, format_ports

_STARTS, _PROJECTIONS, _STEPS = 24, 300, 6
# Noise levels tried, against one port's field. With no reading to spare, the middle one is taken.
_NOISES = np.geomspace(1e-5, 1, 16)
_UNKNOWN_VARIANCE = 1.0
_NEARLY_AS_WELL = 1.3


def fields_at_probe(probe: ProbeReadings, point: int) -> ProbeFields:
    """The fields at the probe's frequency number `point`. Unread and dead ports are NaN."""
    read = ~np.isnan(probe.values[point])
    driven = probe.weights[read].any(axis=0)
    weights, values = probe.weights[np.ix_(read, driven)], probe.values[point, read]
    if not values.any():
        raise InputError(f"the probe read nothing at {format_frequency(probe.freq_hz[point])}")
    if probe.coherent:
        rivals = np.linalg.lstsq(weights, values, rcond=None)[0][:, None]
    else:
        values = np.sqrt(values)
        rivals = _retrieve_phases(weights, values)
    start = rivals[:, 0]
    scale = np.sqrt(np.mean(np.abs(start) ** 2))
    found, covariance = _refine(weights, values / scale, start / scale)

    alive = np.abs(found) > DEAD * np.median(np.abs(found))
    variance = _variance_about_the_mean(found, covariance, alive)
    if (loose := variance > _UNKNOWN_VARIANCE).any():
        ports = np.flatnonzero(driven)[alive][loose] + 1
        fix = "alone" if probe.coherent else "beside a working port, at three phases or more"
        raise InputError(
            f"the probe's readings do not fix the phase of port {format_ports(ports)}; "
            f"read each {fix}, well above the noise"
        )
    variance += np.max([np.abs(np.log(centred(c / start[alive]))) ** 2 for c in rivals[alive].T], 0)
    fields, variances = np.full(len(driven), np.nan, complex), np.full(len(driven), np.nan)
    known = np.flatnonzero(driven)[alive]
    fields[known], variances[known] = found[alive], variance
    return ProbeFields(probe.position_m, fields, variances)


def _retrieve_phases(weights: ComplexArray, amplitudes: FloatArray) -> ComplexArray:
    """Alternate between the amplitudes read and the fields possible, from several starts.

    Returns (ports, solutions): the best, and then any that explain the readings nearly as well.
    """
    inverse, count = np.linalg.pinv(weights), weights.shape[1]
    # As a port turns, the power varies with its phase against the rest: the classical estimate.
    turned = (weights != 0) & (weights != 1)
    classical = np.ones(count, complex)
    for port in np.flatnonzero(turned.any(axis=0)):
        own, power = weights[turned[:, port], port], amplitudes[turned[:, port]] ** 2
        terms = np.column_stack([own.real, -own.imag, np.ones(len(own))])
        classical[port] = complex(*np.linalg.lstsq(terms, power, rcond=None)[0][:2])
    turns = np.random.default_rng(0).random((count, _STARTS))
    fields = np.exp(1j * np.column_stack([np.angle(classical), 2 * np.pi * turns]))
    for _ in range(_PROJECTIONS):
        sums = weights @ fields
        fields = inverse @ (sums * (amplitudes[:, None] / (np.abs(sums) + 1e-300)))
    misfit = np.linalg.norm(np.abs(weights @ fields).T - amplitudes, axis=1)
    return fields[:, np.argsort(misfit)[: (misfit <= _NEARLY_AS_WELL * misfit.min()).sum()]]


def _refine(
    weights: ComplexArray, values: ComplexArray | FloatArray, fields: ComplexArray
) -> tuple[ComplexArray, FloatArray]:
    """Least squares under noise and the states' errors. The covariance is of (real, imaginary)."""
    states = _state_errors(weights)
    for _ in range(_STEPS):
        sums = weights @ fields
        # Each row is one real reading, which changes by Re(along·change of the sum).
        if np.iscomplexobj(values):
            along = sparse.vstack([sparse.eye(len(sums)), -1j * sparse.eye(len(sums))])
            residual = (along @ (values - sums)).real
        else:
            along, residual = sparse.diags(np.exp(-1j * np.angle(sums))), values - np.abs(sums)
        slopes = along @ weights
        design = np.hstack([slopes.real, -slopes.imag])
        moved = along @ states(fields)
        shared = moved.real @ moved.real.T + moved.imag @ moved.imag.T
        _, step, covariance = min(
            (_solve(design, residual, shared, noise) for noise in _NOISES), key=lambda t: t[0]
        )
        fields = fields + step[: len(fields)] + 1j * step[len(fields) :]
        if np.abs(step).max() < 1e-3:
            break
    return fields, covariance


def _state_errors(weights: ComplexArray) -> Any:
    """A function from the fields to what each independent state error adds to each setting's sum.

    Code 0 defines the channel, so it has none. A port's other states share half their variance,
    since they share bits.
    """
    settings, ports = np.nonzero((weights != 0) & (weights != 1))
    used = weights[settings, ports]
    keys = np.column_stack([ports, used.real.round(9), used.imag.round(9)])
    own = weights.shape[1] + np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    at = np.tile(settings, 2), np.append(ports, own)
    shape = len(weights), weights.shape[1] + len(own)
    size = np.sqrt(StateError().variance / 4)
    return lambda fields: sparse.csr_matrix((np.tile(size * used * fields[ports], 2), at), shape)


def _solve(
    design: FloatArray, residual: FloatArray, shared: Any, noise: float
) -> tuple[float, FloatArray, FloatArray]:
    """One step at this noise: how unlikely it leaves the readings, the step, and its covariance."""
    factor = splu((shared + noise**2 * sparse.eye(len(residual))).tocsc())
    normal = design.T @ factor.solve(design) + 1e-2 * np.eye(design.shape[1])
    covariance = np.linalg.inv(normal)
    step = covariance @ (design.T @ factor.solve(residual))
    left = residual - design @ step
    cost = left @ factor.solve(left) + np.log(np.abs(factor.U.diagonal())).sum()
    preference = 0.1 * np.log(noise / np.median(_NOISES)) ** 2
    return float(cost + np.linalg.slogdet(normal)[1] + preference), step, covariance


def _variance_about_the_mean(
    fields: ComplexArray, covariance: FloatArray, alive: np.ndarray
) -> FloatArray:
    """Of each live port's logarithm, gain and phase together."""
    relative = np.eye(len(fields))[alive] / np.where(alive, fields, 1)
    relative = np.hstack([relative, 1j * relative])
    relative -= relative.mean(axis=0)
    return ((relative @ covariance) * relative.conj()).sum(axis=1).real
