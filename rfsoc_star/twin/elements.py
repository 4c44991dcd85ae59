"""What each element's phase shifter, attenuator and amplifier really do with their codes."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.twin.settings import TwinSettings
from rfsoc_star.units import from_db

_WIDEST_SLOPE = 0.25  # of the design frequency; images lie further out than any data sheet goes


class Elements:
    """A table for each part, with a row for each port and a column for each code.

    `rng` draws the errors of the parts alone, and `extra` those of their meeting each other.
    """

    def __init__(
        self,
        count: int,
        quantizer: Quantizer,
        settings: TwinSettings,
        rng: np.random.Generator,
        extra: np.random.Generator,
    ) -> None:
        self._count, self._quantizer, self._settings = count, quantizer, settings
        widths = quantizer.phase_bits, quantizer.atten_bits
        self._errors = [self._errors_of(bits, rng) for bits in widths]
        self._slopes = [settings.state_slope * self._errors_of(bits, extra) for bits in widths]
        self._facing = [self._match(bits, settings.part_match_db, extra) for bits in widths]
        self._output = self._match(quantizer.atten_bits, settings.output_match_db, extra)

    def states(
        self, index: IntArray, phase: IntArray, atten: IntArray, detuning: float, drive: float
    ) -> ComplexArray:
        """Over each element's state at code 0 and full drive. `detuning` is a share of the
        design frequency, and `drive` a share of the source's usual amplitude."""

        def looked_up(tables: list[ComplexArray]) -> list[ComplexArray]:
            return [
                t[index, code % t.shape[1]] for t, code in zip(tables, (phase, atten), strict=True)
            ]

        offset = min(max(detuning, -_WIDEST_SLOPE), _WIDEST_SLOPE)
        errors = sum(looked_up(self._errors)) + offset * sum(looked_up(self._slopes))
        shifter, attenuator = looked_up(self._facing)
        at_code_0 = self._facing[0][index, 0] * self._facing[1][index, 0]
        states = self._quantizer.nominal(phase, atten) * np.exp(errors)
        states *= (1 - at_code_0) / (1 - shifter * attenuator)
        settings = self._settings
        squeeze = complex(np.log(from_db(-settings.compression_db)), np.radians(settings.am_pm_deg))
        return states * np.exp(squeeze * (np.abs(drive * states) ** 2 - 1))

    def output_match(self, index: IntArray, atten: IntArray) -> ComplexArray:
        """The reflection that a wave coming back from each antenna meets."""
        return self._output[index, atten % self._output.shape[1]]

    def _errors_of(self, bits: int, rng: np.random.Generator) -> ComplexArray:
        """ln(real / nominal) of each code of one kind of part, against its code 0."""
        error = StateError(self._settings.state_gain_db, self._settings.state_phase_deg)
        share = self._settings.per_code_share
        # Half the bits are set on average, so this gives the stated rms over all codes.
        per_bit = error.draw(rng, (self._count, bits)) * np.sqrt(2 / max(bits, 1))
        per_code = error.draw(rng, (self._count, 2**bits)) * share
        per_code[:, 0] = 0
        return np.sqrt(1 - share**2) * per_bit @ _is_set(bits) + per_code

    def _match(self, bits: int, return_loss_db: float, rng: np.random.Generator) -> ComplexArray:
        """A reflection whose phase each bit turns by about a radian."""
        start = 2 * np.pi * rng.random((self._count, 1))
        turns = rng.normal(size=(self._count, bits)) @ _is_set(bits)
        return from_db(-return_loss_db) * np.exp(1j * (start + turns))


def _is_set(bits: int) -> IntArray:
    return np.arange(2**bits) >> np.arange(bits)[:, None] & 1
