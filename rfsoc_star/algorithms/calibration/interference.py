"""Channels from receivers that read only power: two elements at once show their relative phase."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.calibration.channels import of_unit_mean
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_PASSES = 200
_DEAD = 0.03  # of the median channel


def relative_phases(sizes: FloatArray, weights: ComplexArray, together: FloatArray) -> ComplexArray:
    """exp(jφ) for each wave b of these `sizes`, against a wave a that it was added to.

    `together` is |a + b·weight|, with the `weights` on its last axis. Its square is
    |a|² + |b·weight|² + 2·|a|·|b|·Re(weight·exp(jφ)). A detector's floor only adds to the first.
    """
    beats = together**2 - np.abs(sizes[..., None] * weights) ** 2
    terms = np.stack([weights.real, -weights.imag, np.ones(weights.shape)], axis=-1)
    cos, sin, _ = np.moveaxis((np.linalg.pinv(terms) @ beats[..., None])[..., 0], -1, 0)
    return np.exp(1j * np.arctan2(sin, cos))


def against_known(readings: Coupling, known: ComplexArray, tx_index: IntArray) -> Coupling:
    """Take readings r·S·t to the antennas, given about what S is at their frequencies.

    Only r and t are taken from `known`, so a simulation's errors stay out of the pairs that were
    read. The others are filled in from it. The phase of r means nothing, and is not kept.
    """
    receive, transmit = np.moveaxis(np.array(list(map(_paths, readings.s, known))), 1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        sizes = np.ma.masked_invalid(np.abs(transmit[:, tx_index]))
        usual = np.ma.median(sizes, axis=1, keepdims=True).filled(np.nan)
        transmit = np.where(np.abs(transmit) > _DEAD * usual, transmit, np.nan)
        scale = np.ma.masked_invalid(np.abs(transmit[:, tx_index])).mean(axis=1, keepdims=True)
        paths = receive[:, :, None] * transmit[:, None]
        is_read = np.isfinite(s := readings.s / paths)
        return replace(
            readings,
            s=np.where(
                is_read, s, np.where(is_read.any(axis=(1, 2), keepdims=True), known, np.nan)
            ),
            plane="antenna",
            sigma=None if readings.sigma is None else readings.sigma / np.abs(paths),
            channels=transmit / scale.filled(np.nan),
            receive_channels=of_unit_mean(np.abs(receive) + 0j),
        )


def _paths(read: ComplexArray, known: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """By alternating least squares. A known pair's error is partly a share of its own size, so the
    strongest count for less than their power. Reflections hold a circulator's leakage."""
    both = np.isfinite(read * known) & ~np.eye(len(read), dtype=bool) & (known != 0)
    sizes = np.where(both, np.abs(known), 0)
    likeness = np.where(both, read * np.exp(-1j * np.angle(known)), 0)
    transmit = np.linalg.svd(likeness)[2][0]
    for _ in range(_PASSES):
        receive = likeness @ transmit.conj() / (sizes @ np.abs(transmit) ** 2 + 1e-300)
        transmit = receive.conj() @ likeness / (np.abs(receive) ** 2 @ sizes + 1e-300)
    return np.where(both.any(axis=1), receive, np.nan), np.where(both.any(axis=0), transmit, np.nan)
