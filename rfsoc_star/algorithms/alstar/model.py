"""The residual noise of Xie et al. (2022) and Hu et al. (2023), with their covariances put right.

For unit-norm weights t and r (r is conj(b_r)), and P the total power:

    P_n = P·Σ|r_k|²·|M_kj|²·|t_j|² / (η_r·η_t)    transmit noise, setting the receivers' noise
        + P·Σ|r_k|²·|(M·t)_k|² / η_r              the signal, doing the same
        + P·Σ|(rᵀM)_j|²·|t_j|² / η_r              the observation channels' noise
        + σ²
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rfsoc_star.algorithms.alstar.design import AlstarSpec
from rfsoc_star.array.types import ComplexArray


class NoiseModel:
    """P_n / σ². It treats the two beams alike, so `flipped` serves for the receive side."""

    def __init__(self, m: ComplexArray, spec: AlstarSpec) -> None:
        self.m, self._spec = m, spec
        self._power = m.real**2 + m.imag**2
        over_noise_db = spec.power_dbm - spec.noise_floor_dbm - spec.rx_dynamic_range_db
        self._first = 10 ** (over_noise_db / 10)
        self._second = 10 ** (-spec.tx_dynamic_range_db / 10)

    def flipped(self) -> NoiseModel:
        return NoiseModel(self.m.T, self._spec)

    def excess(self, t: ComplexArray, r: ComplexArray, heard: Any = None) -> Any:
        """For weights of shape (..., elements) and any norm. `heard` is |M·t|², if it was read."""
        t2, r2 = t.real**2 + t.imag**2, r.real**2 + r.imag**2
        heard = np.abs(t @ self.m.T) ** 2 if heard is None else heard
        leaked = (r2 * heard).sum(-1) + (t2 * np.abs(r @ self.m) ** 2).sum(-1)
        leaked = leaked + self._second * ((r2 @ self._power) * t2).sum(-1)
        return 1 + self._first * leaked / (t2.sum(-1) * r2.sum(-1))

    def form(self, r: ComplexArray) -> ComplexArray:
        """Q such that tᴴQt / ‖t‖² is `excess`, for this r or for each of a batch."""
        r2 = r.real**2 + r.imag**2
        scale = self._first / r2.sum(axis=-1, keepdims=True)
        form = (self.m.conj().T * (scale * r2)[..., None, :]) @ self.m
        own = np.abs(r @ self.m) ** 2 + self._second * (r2 @ self._power)
        np.einsum("...ii->...i", form)[...] += 1 + scale * own
        return form
