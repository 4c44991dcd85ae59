"""Tell the transmit channels' drift from the receive paths'."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray

_ROUNDS = 30
_SETTLED = 1e-5
_LONGEST_STEP = 0.5
_DAMPING = 1e-6
_SIGNIFICANT = 2.5  # standard deviations


def separate_drift(
    coupling: ComplexArray,
    weights: np.ndarray,
    readings: ComplexArray,
    transmit: ComplexArray,
    receive: ComplexArray,
    sigma: FloatArray,
) -> tuple[ComplexArray, ComplexArray, float]:
    """Fit ``readings[i] = receive · (coupling @ (transmit · weights[i]))``, from the last values.

    `coupling` is (rx, tx), `weights` (settings, tx) and `readings` (settings, rx), or NaN where a
    receiver was not read. One setting has half the equations that this needs. A factor common to
    all is given to the receivers, since it cannot be placed and a beam is better left alone: the
    median of `transmit` stays where it was.

    A change that the readings' rms noise `sigma` could explain is not made. The third value is
    how large that typically is, in radians.
    """
    n_rx, n_tx = coupling.shape
    change, was_read = np.zeros(n_tx + n_rx, complex), ~np.isnan(readings)
    for _ in range(_ROUNDS):
        on_tx, on_rx = np.split(np.exp(change), [n_tx])
        terms = (receive * on_rx)[:, None] * coupling * (transmit * on_tx * weights)[:, None]
        expected = terms.sum(axis=2)
        by_receive = expected[:, :, None] * np.eye(n_rx)
        slopes = np.concatenate([terms, by_receive], axis=2)[was_read]
        normal = slopes.conj().T @ slopes
        normal += _DAMPING * normal.diagonal().real.mean() * np.eye(len(change))
        step = np.linalg.solve(normal, slopes.conj().T @ (readings - expected)[was_read])
        change += step * _LONGEST_STEP / max(longest := np.abs(step).max(), _LONGEST_STEP)
        if longest < _SETTLED:
            break
    common = complex(np.median(change[:n_tx].real), np.median(change[:n_tx].imag))
    to_common = np.repeat([-1, 1], [n_tx, n_rx])
    by_noise = np.linalg.solve(normal, slopes.conj().T * sigma[was_read])
    strength = np.abs(transmit * on_tx) ** 2  # so that a dead channel's noise does not count
    by_noise += to_common[:, None] * np.average(by_noise[:n_tx], axis=0, weights=strength)
    least = _SIGNIFICANT * np.linalg.norm(by_noise, axis=1)
    change += to_common * common
    is_clear = np.abs(np.expm1(-change)) > least  # also for a path that has fallen to nothing
    on_tx, on_rx = np.split(np.exp(np.where(is_clear, change, 0)), [n_tx])
    return transmit * on_tx, receive * on_rx, float(np.median(least[:n_tx]))
