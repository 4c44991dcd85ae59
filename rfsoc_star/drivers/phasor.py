"""A complex reading with its uncertainty, and how many of them to average."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfsoc_star.errors import InputError


@dataclass(frozen=True)
class Phasor:
    """`value` is a complex number, or an array of them with several tones.

    A reader that ranges gives its largest sample as `peak`, and its input attenuation as
    `range_db`. Only phasors of one range can be compared.
    """

    value: Any
    sigma: float
    peak: float = 0.0
    range_db: int = 0

    def scaled(self, gain: float) -> Phasor:
        return replace(self, value=gain * self.value, sigma=gain * self.sigma)

    @property
    def size(self) -> float:
        """Of the weakest tone."""
        return abs(self.value) if isinstance(self.value, complex) else np.abs(self.value).min()


@dataclass(frozen=True)
class Averaging:
    """Take `least` readings, and up to `most` until the amplitude is `snr` times its noise."""

    least: int = 1
    snr: float = 0.0
    most: int = 1

    def wants_more(self, count: int, mean: Phasor) -> bool:
        return count < self.least or (count < self.most and mean.size < self.snr * mean.sigma)


# Every other reading is divided by the reference, so its noise must not count.
FOR_A_REFERENCE = Averaging(snr=10 ** (72 / 20), most=32)


def average(phasors: Sequence[Phasor]) -> Phasor:
    count = len(phasors)
    return replace(
        phasors[0],
        value=sum(phasor.value for phasor in phasors) / count,
        sigma=sum(phasor.sigma**2 for phasor in phasors) ** 0.5 / count,
        peak=max(phasor.peak for phasor in phasors),
    )


def from_scatter(readings: Any) -> list[Phasor]:
    """The means of (repeat, receiver, frequency), with the noise that their scatter shows."""
    means = np.mean(readings, axis=0)
    sigmas = np.sqrt(np.var(readings, axis=0, ddof=1).mean(axis=1) / len(readings))
    return [
        Phasor(row if len(row) > 1 else complex(row[0]), float(sigma))
        for row, sigma in zip(means, sigmas, strict=True)
    ]


def from_powers(readings: Any) -> list[Phasor]:
    """As `from_scatter`, for |wave|². Noise may take one below zero, once a floor is taken off."""
    powers = np.real(readings)
    if np.any(np.imag(readings)) or powers.min() < -1:
        raise InputError("a power_only reader must give real ratios of power, and not in dB")
    sizes = np.sqrt(np.maximum(powers, 0))
    means = np.sqrt(np.maximum(powers.mean(axis=0), 0))
    return [
        replace(each, value=row + 0j if len(row) > 1 else complex(row[0]))
        for each, row in zip(from_scatter(sizes), means, strict=True)
    ]


def averaged(
    read: Callable[[], Any], averaging: Averaging, means: Callable[[Any], list[Phasor]]
) -> list[Phasor]:
    """Repeat a reading of (receivers, frequencies), at least until its scatter shows the noise."""
    readings = []
    while True:
        readings.append(read())
        if (len(readings) - 1) * readings[0].shape[1] >= 3:
            found = means(readings)
            if not any(averaging.wants_more(len(readings), each) for each in found):
                return found
