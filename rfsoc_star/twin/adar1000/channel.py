"""What one transmit channel of an ADAR1000 really does with its codes."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.codes import StateError
from rfsoc_star.units import from_db

_IQ_FULL_SCALE = 30  # of five bits and a sign


class TransmitChannel:
    """A vector modulator, a variable-gain amplifier and a step attenuator, each with its own
    errors. Over the phase codes they come to about 0.3 dB and 2° rms."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._quadrature = 1j * np.exp(StateError(0.3, 4).draw(rng, ()))
        self._feedthrough = rng.normal(0, 0.01, 2) @ np.array([1, 1j])
        self._floor, self._exponent = rng.normal([0.035, 0.93], [0.003, 0.015])
        self._gain_turn_rad = np.radians(rng.normal(3, 1))  # from the highest gain to the lowest
        self._attenuator = from_db(-15) * np.exp(StateError(0.3, 3).draw(rng, ()))
        self._off = from_db(-45) * np.exp(2j * np.pi * rng.random())

    def gain(self, phase_step: int, gain_code: int, attenuated: bool, enabled: bool) -> complex:
        """About 1 at phase 0 and the highest gain. There are 128 phase steps and gain codes."""
        turn = _IQ_FULL_SCALE * np.exp(2j * np.pi * phase_step / 128)
        vector = (round(turn.real) + self._quadrature * round(turn.imag)) / _IQ_FULL_SCALE
        level = self._floor + (1 - self._floor) * (gain_code / 127) ** self._exponent
        gain = (vector + self._feedthrough) * level * np.exp(1j * self._gain_turn_rad * (1 - level))
        return complex(gain * self._attenuator**attenuated * self._off ** (not enabled))
