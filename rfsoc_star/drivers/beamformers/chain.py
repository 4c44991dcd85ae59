"""Three ways to feed the elements: analogue parts on a serial chain, the DACs, or by hand."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from rfsoc_star.array.codes import Quantizer
from rfsoc_star.drivers.rfsoc.pmod import PmodLines
from rfsoc_star.drivers.switches.operator import Operator, Request
from rfsoc_star.drivers.wiring import Chain
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_ports

Codes = Mapping[int, tuple[int, int]]
"""The (phase, attenuator) codes of each port that is on. Every other port is off."""

# As fine as a 14-bit DAC can tell apart, so direct drive needs no second code path.
DIGITAL_CODES = Quantizer(phase_bits=14, atten_step_db=0.002, atten_max_db=80.0)


class SerialBeamformer:
    """An on/off switch, phase shifter and attenuator for each port, on one shift register.

    The parts are write-only, and are latched all at once.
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
        self._held: list[tuple[int, int] | None] = []

    def set(self, codes: Codes) -> dict[str, complex]:
        """Latch `codes`, and return the weight that each DAC should send."""
        if codes != self._latched:
            chain = self._chain
            data, clock, latch = 1 << chain.data, 1 << chain.clock, 1 << chain.latch
            edges = [data * bit | edge for bit in self.bits_for(codes) for edge in (0, clock)]
            try:
                self._lines.write(data | clock | latch, *edges, 0, latch, 0)
            except BaseException:
                self.forget()
                raise
            self._sleep(chain.settle_s)
        return dict.fromkeys(self._dacs, 1.0)

    def bits_for(self, codes: Codes) -> list[int]:
        """What to shift and latch next, which is from now on taken as done."""
        wanted = [codes.get(port) for port in self._chain.ports]
        # If the register holds the rest one word too near, as when a lone transmitter walks
        # along it, one more word moves it all into place.
        fresh = wanted[:1] if self._held and wanted[1:] == self._held[:-1] else wanted
        self._latched, self._held = dict(codes), wanted
        return [bit for pair in reversed(fresh) for bit in self._word(pair)]

    def forget(self) -> None:
        self._latched, self._held = None, []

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


class ManualBeamformer:
    """A person takes the DAC's cable to one port, or through a power divider to several."""

    def __init__(self, dac: str, operator: Operator) -> None:
        self._dac, self._operator = dac, operator
        self._fed: tuple[int, ...] | None = None

    def set(self, codes: Codes) -> dict[str, complex]:
        if any(any(pair) for pair in codes.values()):
            raise InputError("a bench of cables can measure, but has nothing to set weights with")
        if (ports := tuple(sorted(codes))) != self._fed:
            where = f"port {format_ports(ports)}" if ports else "the reference pad"
            way = " through the power divider" * (len(ports) > 1)
            self._operator(Request(f"Connect {self._dac}{way} to {where}.", "feed", ports))
            self._fed = ports
        return {self._dac: 1.0}
