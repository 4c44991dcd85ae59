"""Two ways to weight the elements: a serial chain of analogue parts, or the DACs themselves."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from rfsoc_star.array.codes import Quantizer
from rfsoc_star.drivers.pmod import PmodLines
from rfsoc_star.drivers.wiring import Chain

Codes = Mapping[int, tuple[int, int]]
"""The (phase, attenuator) codes of each port that is on. Every other port is off."""

# As fine as a 14-bit DAC can tell apart, so direct drive needs no second code path.
DIGITAL_CODES = Quantizer(phase_bits=14, atten_step_db=0.002, atten_max_db=80.0)


class SerialBeamformer:
    """An on/off switch, phase shifter and attenuator for each port, on one shift register.

    The parts are write-only, so the whole chain is sent every time and latched at once.
    """

    def __init__(
        self,
        chain: Chain,
        quantizer: Quantizer,
        lines: PmodLines,
        dacs: list[str],
        sleep: Callable[[float], None],
    ) -> None:
        self._chain, self._quantizer = chain, quantizer
        self._lines, self._dacs, self._sleep = lines, dacs, sleep
        self._latched: dict[int, tuple[int, int]] | None = None

    def set(self, codes: Codes) -> dict[str, complex]:
        """Latch `codes`, and return the weight that each DAC should send."""
        if codes != self._latched:
            chain = self._chain
            data, clock, latch = 1 << chain.data, 1 << chain.clock, 1 << chain.latch
            bits = [bit for port in reversed(chain.ports) for bit in self._word(codes.get(port))]
            edges = [data * bit | edge for bit in bits for edge in (0, clock)]
            self._latched = None
            self._lines.write(data | clock | latch, *edges, 0, latch, 0)
            self._latched = dict(codes)
            self._sleep(chain.settle_s)
        return dict.fromkeys(self._dacs, 1.0)

    def _word(self, codes: tuple[int, int] | None) -> list[int]:
        # An element that is off is also fully attenuated, which adds to its switch's isolation.
        phase, atten = codes or (0, self._quantizer.n_atten - 1)
        fields = {"enable": int(codes is not None), "phase": phase, "atten": atten, "zero": 0}
        return [(fields[bit.field] >> bit.bit & 1) ^ bit.inverted for bit in self._chain.word]


class DigitalBeamformer:
    """Each element wired straight to its own DAC, and weighted in the DAC's register."""

    def __init__(self, feeds: Mapping[str, tuple[int, ...]]) -> None:
        self._dac_of = {port: dac for dac, (port,) in feeds.items()}

    def set(self, codes: Codes) -> dict[str, complex]:
        return {
            self._dac_of[port]: complex(DIGITAL_CODES.nominal(*pair))
            for port, pair in codes.items()
        }
