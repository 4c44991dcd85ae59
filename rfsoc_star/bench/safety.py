"""The power budget that keeps a bench's receivers safe."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.types import FloatArray
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.parts import Parts
from rfsoc_star.errors import InputError
from rfsoc_star.units import amplitude_db, from_db


class PowerBudget:
    """Worst-case levels at a receiver, from declarations alone, so known before RF is on."""

    def __init__(self, config: BenchConfig, parts: Parts) -> None:
        self._safety, self._source, reader = config.safety, config.source, parts.reader.abilities
        stated_dbm = config.safety.adc_limit_dbm
        self._limit_dbm = reader.max_input_dbm if stated_dbm is None else stated_dbm
        self._element_dbm = reader.power_dbm if parts.wiring.two_way else config.spec.element_dbm
        if parts.board and "reader" not in config.drivers:  # an analyser may be on its cables
            self._element_dbm += reader.power_dbm - parts.board.abilities.power_dbm
        self._combined = len(parts.wiring.combiner.ports) if parts.wiring.combiner else 1
        if parts.wiring.has_reference:
            self.require(reader.power_dbm - self._safety.reference_loss_db, "the reference path")
        self.require_weights(np.ones(1))

    def require_weights(self, amplitudes: FloatArray) -> None:
        """No port can get back more than all the power sent, nor than its couplings add up to.

        A receive beamformer may add its ports in phase.
        """
        summed = from_db(self._safety.coupling_sum_db) * amplitudes.max(initial=0) * self._combined
        returned_db = amplitude_db(min(np.linalg.norm(amplitudes) * self._combined**0.5, summed))
        who = "one element" if len(amplitudes) == 1 else f"{len(amplitudes)} elements"
        self.require_at_antenna(self._element_dbm + returned_db, who)

    def require_at_antenna(self, level_dbm: float, who: str) -> None:
        self.require(level_dbm - self._safety.receive_loss_db, who)

    def require(self, level_dbm: float, who: str) -> None:
        if (excess_db := level_dbm - self._limit_dbm) > 1e-6:
            raise InputError(
                f"{self._source}: {who} could put {level_dbm:.1f} dBm on a receiver, over "
                f"safety.adc_limit ({self._limit_dbm:g} dBm), so RF was left off. Add "
                f"{excess_db:.1f} dB of loss and state it under [safety]"
            )
