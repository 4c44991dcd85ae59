"""Tell the transmit channels' drift from the receive paths'."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.types import ComplexArray

_ROUNDS = 30
_SETTLED = 1e-5
_LONGEST_STEP = 0.5
_DAMPING = 1e-6


def separate_drift(
    coupling: ComplexArray,
    weights: np.ndarray,
    readings: ComplexArray,
    transmit: ComplexArray,
    receive: ComplexArray,
) -> tuple[ComplexArray, ComplexArray]:
    """Fit ``readings[i] = receive · (coupling @ (transmit · weights[i]))``, from the last values.

    `coupling` is (rx, tx), `weights` (settings, tx) and `readings` (settings, rx). One setting has
    half the equations that this needs. A factor common to all is given to the receivers, since it
    cannot be placed and a beam is better left alone: the median of `transmit` stays where it was.
    """
    n_rx, n_tx = coupling.shape
    change = np.zeros(n_tx + n_rx, complex)
    for _ in range(_ROUNDS):
        on_tx, on_rx = np.split(np.exp(change), [n_tx])
        terms = (receive * on_rx)[:, None] * coupling * (transmit * on_tx * weights)[:, None]
        expected = terms.sum(axis=2)
        by_receive = expected[:, :, None] * np.eye(n_rx)
        slopes = np.concatenate([terms, by_receive], axis=2).reshape(-1, len(change))
        normal = slopes.conj().T @ slopes
        normal += _DAMPING * normal.diagonal().real.mean() * np.eye(len(change))
        step = np.linalg.solve(normal, slopes.conj().T @ (readings - expected).ravel())
        change += step * _LONGEST_STEP / max(longest := np.abs(step).max(), _LONGEST_STEP)
        if longest < _SETTLED:
            break
    common = complex(np.median(change[:n_tx].real), np.median(change[:n_tx].imag))
    return transmit * np.exp(change[:n_tx] - common), receive * np.exp(change[n_tx:] + common)
