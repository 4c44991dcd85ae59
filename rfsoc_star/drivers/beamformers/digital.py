"""Each element on a source of its own, weighted by the reader."""

from __future__ import annotations

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.drivers.roles import Beamformer, BeamformerAbilities, Codes

# As fine as a 14-bit DAC can tell apart, so direct drive needs no second code path.
DIGITAL_CODES = Quantizer(phase_bits=14, atten_step_db=0.002, atten_max_db=80.0)


class DigitalWeights(Beamformer):
    def __init__(self, ports: tuple[int, ...]) -> None:
        self.abilities = BeamformerAbilities(
            ports=ports, quantizer=DIGITAL_CODES, error=StateError(0, 0), digital=True
        )

    def set(self, codes: Codes) -> None:
        """There is nothing to latch: the weights go to the reader with each reading."""
