"""Correct a channel only as far as its estimate can be trusted.

An estimate that is less certain than the channels are alike adds more error than it removes. So
each one is drawn toward the array's mean, by how much the channels are seen to scatter beyond
what their uncertainty explains (empirical Bayes).
"""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray

# The scatters tried, in nepers or radians: from 0.3° to far more than a phase can have.
_SCATTERS = np.geomspace(0.005, 5, 13) ** 2
# Phases this scattered wrap round, and have no mean to be drawn toward.
_WRAPPED_RAD = 0.8
_UNKNOWN = 1e4
_ENOUGH_SPARE = 10


def centred(errors: ComplexArray) -> ComplexArray:
    """Scaled to a mean of 0 dB, and turned to a mean phase of 0°."""
    if np.isnan(errors).all():
        return errors
    level = np.exp(np.nanmean(np.log(np.abs(errors))))
    return errors / level * np.exp(-1j * np.angle(np.nansum(errors / np.abs(errors))))


def shrink(
    t: ComplexArray, r: ComplexArray, covariance: FloatArray, spare: float
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Return the new t and r, and the uncertainties of their logarithms, (2, ports).

    `covariance` is (ports, 2, 2), and was read from `spare` pairs. An uncertainty's real part is of
    the gain, and its imaginary part of the phase. A model's error is common to t and r, so their
    ratio stays as measured.
    """
    logs = np.log([centred(t), centred(r)]).T
    gain, gain_variance = _expected_error(logs.real, covariance, spare, np.inf)
    phase, phase_variance = _expected_error(logs.imag, covariance, spare, _WRAPPED_RAD)
    t, r = np.array([t, r]) * np.exp(-(gain + 1j * phase)).T
    return t, r, (np.sqrt(gain_variance) + 1j * np.sqrt(phase_variance)).T


def _expected_error(
    seen: FloatArray, covariance: FloatArray, spare: float, widest: float
) -> tuple[FloatArray, FloatArray]:
    """The mean and variance of the error in `seen`, (ports, 2), over all plausible scatters.

    The truth has a scatter on transmit, one on receive, and one common to both, as a cable gives.
    A covariance read from few pairs may be well off, so several scales of it are tried too.
    """
    known = ~np.isnan(seen)
    seen, covariance = np.nan_to_num(seen), np.nan_to_num(covariance)
    wrapped = (seen**2).sum(axis=0) > widest**2 * known.sum(axis=0)
    ignored = _UNKNOWN * (~known | wrapped)
    deviates = np.linspace(-3, 3, 9) if spare < _ENOUGH_SPARE else np.zeros(1)
    on_t, on_r, common, deviate = (
        grid.reshape(-1, 1) for grid in np.meshgrid(*[_SCATTERS] * 3, deviates)
    )
    width = 1 / np.sqrt(spare + 0.6)
    scale = np.exp(width * deviate - width**2 / 2)
    tt = scale * covariance[:, 0, 0] + ignored[:, 0] + on_t + common
    rr = scale * covariance[:, 1, 1] + ignored[:, 1] + on_r + common
    tr = scale * covariance[:, 0, 1] + common
    determinant = tt * rr - tr**2

    def solved(first: FloatArray, second: FloatArray) -> FloatArray:
        return np.array([rr * first - tr * second, tt * second - tr * first]) / determinant

    whitened = solved(*seen.T)
    cost = (np.log(determinant) + (whitened * seen.T[:, None]).sum(axis=0)).sum(axis=1)
    belief = np.exp((cost.min() - cost - deviate[:, 0] ** 2) / 2)
    # A common scatter is seldom far above the two sides' own.
    belief /= 1 + (common / (on_t + on_r))[:, 0]
    belief /= belief.sum()
    mean, variance = np.empty((2, *seen.shape))
    for side, column in enumerate(covariance.transpose(1, 2, 0)):
        scaled = scale * column[:, None]
        error = (scaled * whitened).sum(axis=0)
        left = scaled[side] - (scaled * solved(*scaled)).sum(axis=0)
        mean[:, side] = belief @ error
        variance[:, side] = belief @ (left + (error - mean[:, side]) ** 2)
    return mean, np.where(known, np.maximum(variance, 0), np.nan)
