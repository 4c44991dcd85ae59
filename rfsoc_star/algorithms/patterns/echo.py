"""A range's echo, from the ripple that it puts on one element's readings across a band."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray

_DEGREE = 3  # of the polynomial for the element itself, whose coupling a parabola misses by −42 dB
FEWEST_FREQUENCIES = 2 * (_DEGREE + 1) + 1


def echo_level(
    freq_hz: FloatArray, readings: ComplexArray | FloatArray, sigma: FloatArray
) -> float:
    """The echo's rms amplitude over the strongest direct wave, from (directions, frequencies).

    Ripple that is the same in every direction is the cables', and is left out. So is the noise
    `sigma`, but for what chance may add. Real readings are amplitudes, which show half of the
    ripple's power. An echo whose path is longer by less than c over the band is too smooth to see.
    """
    size = np.abs(readings).mean(axis=1)
    relative = readings / readings[size.argmax()]
    logs = np.log(np.abs(relative)) + 1j * np.unwrap(np.angle(relative))
    smooth = np.linalg.qr(np.vander((freq_hz - freq_hz.mean()) / np.ptp(freq_hz), _DEGREE + 1))[0]
    ripple = logs - logs @ smooth @ smooth.T
    ripple -= np.average(ripple, axis=0, weights=size**2)
    power = (np.abs(ripple * size[:, None] / size.max()) ** 2).sum()
    freedom = (len(readings) - 1) * (len(freq_hz) - _DEGREE - 1)
    noise = np.mean(sigma**2) / size.max() ** 2
    power = max(power / freedom - noise, 2 * noise / np.sqrt(freedom))
    return float(np.sqrt(power * (1 if np.iscomplexobj(readings) else 2)))
