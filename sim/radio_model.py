"""A full-duplex radio in the time domain, sharing nothing with the canceller's model.

The analogue parts run at four times the sample rate. The amplifiers follow closed-form curves,
not polynomials, and echoes arrive between the samples.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

_ANALOGUE = 4


def gaussian(rng: np.random.Generator, *shape: int) -> Any:
    """Complex noise of unit power."""
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def rapp(x: Any) -> Any:
    """A solid-state amplifier that saturates at 1, with some AM-to-PM."""
    power = np.abs(x) ** 2
    return x / (1 + power**2) ** 0.25 * np.exp(0.2j * power / (1 + power))


def saleh(x: Any) -> Any:
    """A travelling-wave tube whose output peaks at an input of 1."""
    power = np.abs(x) ** 2
    return x / (1 + power) * np.exp(1j * np.pi / 3 * power / (1 + power))


@dataclass(frozen=True)
class Radio:
    """Levels are in dB against the echo, and delays in samples."""

    oversampling: float = 4
    amplifier: Any = rapp
    back_off_db: float = 9
    image_db: float = -30
    echoes: tuple[tuple[float, float], ...] = ((20.3, 0), (23.1, -12), (31.6, -25))
    memory: float = 0.0  # an earlier echo of this size, ahead of the amplifier
    receiver_back_off_db: float = 60
    turns: float = 0.0  # that the last echo's phase makes during the record
    noise_db: float = -60
    n_tx: int = 1
    n_rx: int = 1

    def capture(self, length: int, seed: int = 0) -> tuple[Any, Any, Any]:
        """Sent, received, and the noise in the received; each is (channels, samples)."""
        rng, total = np.random.default_rng(seed), 2 * length
        f = np.fft.fftfreq(_ANALOGUE * total, 1 / _ANALOGUE)
        spectrum = gaussian(rng, self.n_tx, len(f)) * (np.abs(f) < 0.5 / self.oversampling)
        x = np.fft.ifft(spectrum)
        x /= x.std()

        mixed = x + 10 ** (self.image_db / 20) * (x.conj() + 0.5j)
        mixed += self.memory * np.roll(mixed, 5, axis=1)
        radiated = np.fft.fft(self.amplifier(mixed * 10 ** (-self.back_off_db / 20)))
        y = np.zeros((self.n_rx, len(f)), complex)
        for index, (delay, level_db) in enumerate(self.echoes, 1):
            paths = np.exp(2j * np.pi * rng.random((self.n_rx, self.n_tx))) * 10 ** (level_db / 20)
            echo = np.fft.ifft(paths @ radiated * np.exp(-2j * np.pi * f * delay))
            turns = self.turns * (index == len(self.echoes))
            y += echo * np.exp(2j * np.pi * turns * np.arange(len(f)) / (_ANALOGUE * length))
        level = 10 ** (-self.receiver_back_off_db / 20)
        y = rapp(y / y.std() * level) / level
        y = np.fft.ifft(np.fft.fft(y) / (1 + (f / 0.45) ** 16))
        noise = 10 ** (self.noise_db / 20) * gaussian(rng, self.n_rx, length)
        kept = np.s_[:, : _ANALOGUE * length : _ANALOGUE]
        return x[kept], y[kept] + noise + (0.2 - 0.1j), noise
