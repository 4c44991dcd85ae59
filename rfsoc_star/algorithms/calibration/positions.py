"""Coarse position errors, from the phase by which pairs miss a reference matrix."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rfsoc_star.algorithms.calibration.fit import Fit, LogSystem
from rfsoc_star.array.geometry import Geometry, wavenumber
from rfsoc_star.array.types import FloatArray

_PRIOR_RAD = 0.6  # a tenth of a wavelength


def fit_displacements(
    system: LogSystem, fit: Fit, geometry: Geometry, freq_hz: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return displacements and their uncertainties, and a correction to the channels' phases.

    A pair's phase is taken to fall by k for each metre that it moves apart, which holds only
    roughly in the near field. The correction is zero unless positions explain most of the misfit.
    """
    count, rows = geometry.n_ports, np.repeat(np.arange(len(system.rx)), 3)
    apart = geometry.positions_m[system.rx] - geometry.positions_m[system.tx]
    along = (apart / (np.linalg.norm(apart, axis=1, keepdims=True) + 1e-30)).ravel()

    def moving(ports: np.ndarray) -> sparse.csr_matrix:
        columns = (3 * ports[:, None] + np.arange(3)).ravel()
        return sparse.csr_matrix((along, (rows, columns)), shape=(len(ports), 3 * count))

    design = sparse.hstack([system.design, moving(system.tx) - moving(system.rx)], format="csr")
    channels, phase = system.design.shape[1], fit.residual.imag
    prior = np.append(np.full(channels, 1e-6), np.full(3 * count, _PRIOR_RAD**-2))
    weight = 2 * fit.weight
    for _ in range(3):
        normal = (design.T @ design.multiply(weight[:, None])).toarray()
        covariance = np.linalg.inv(normal + np.diag(prior + 1e-9 * normal.diagonal().max()))
        solution = covariance @ (design.T @ (weight * phase))
        left = phase - design @ solution
        spare = max(len(phase) - np.sum(covariance * normal), 1)
        weight = weight * spare / (weight @ left**2 + 1e-12)

    explained = fit.weight @ left**2 / spare < 0.5 * fit.weight @ phase**2 / max(
        len(phase) - channels, 1
    )
    shift = solution[channels:].reshape(count, 3)
    # The same shift of every element is unseen, so uncertainties are about the mean.
    block = covariance[channels:, channels:].reshape(count, 3, count, 3)
    variance = np.einsum("iaia->ia", block) - np.einsum("iaja->a", block) / count**2
    k = wavenumber(freq_hz)
    return shift / k, np.sqrt(np.maximum(variance, 0)) / k, solution[:channels] * explained
