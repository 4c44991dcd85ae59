"""An on/off switch, phase shifter and attenuator for each port, on one shift register."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.drivers.rfsoc.pmod import PmodLines
from rfsoc_star.drivers.roles import Beamformer, BeamformerAbilities, Codes


@dataclass(frozen=True)
class WordBit:
    """One bit of an element's control word: ``enable``, ``phase``, ``atten`` or ``zero``."""

    field: str
    bit: int = 0
    inverted: bool = False


@dataclass(frozen=True, kw_only=True)
class Chain:
    """A shift register with one word for each port. ``ports[0]`` is nearest the board, and
    ``word[0]`` is shifted first. `data`, `clock` and `latch` are PMOD lines."""

    data: int
    clock: int
    latch: int
    ports: tuple[int, ...]
    word: tuple[WordBit, ...]
    quantizer: Quantizer
    error: StateError
    settle_s: float = 5e-6
    bit_s: float = 2e-6

    def word_bits(self, codes: tuple[int, int] | None) -> list[int]:
        """One element's word in the order shifted, for its (phase, attenuator) codes or for off."""
        # An element that is off is also fully attenuated, which adds to its switch's isolation.
        phase, atten = codes or (0, self.quantizer.n_atten - 1)
        fields = {"enable": int(codes is not None), "phase": phase, "atten": atten, "zero": 0}
        return [(fields[bit.field] >> bit.bit & 1) ^ bit.inverted for bit in self.word]

    def words(self, codes: Codes) -> list[int]:
        """What fills the whole register, in the order shifted, each word's top bit first."""
        each_port = (self.word_bits(codes.get(port)) for port in reversed(self.ports))
        return [int("".join(map(str, bits)), 2) for bits in each_port]


class ChainBeamformer(Beamformer):
    """The parts are write-only, and are latched all at once."""

    def __init__(self, chain: Chain, lines: PmodLines) -> None:
        self.chain, self._lines = chain, lines
        self._held: list[tuple[int, int] | None] = []
        self.abilities = BeamformerAbilities(
            ports=chain.ports,
            quantizer=chain.quantizer,
            error=chain.error,
            port_s=2 * len(chain.word) * lines.write_s,
            settle_s=chain.settle_s,
        )

    def open(self) -> None:
        self.forget()

    def set(self, codes: Codes) -> None:
        data, clock, latch = 1 << self.chain.data, 1 << self.chain.clock, 1 << self.chain.latch
        edges = [data * bit | edge for bit in self.bits_for(codes) for edge in (0, clock)]
        try:
            self._lines.write(data | clock | latch, *edges, 0, latch, 0)
        except BaseException:
            self.forget()
            raise

    def bits_for(self, codes: Codes) -> list[int]:
        """What to shift and latch next, which is from now on taken as done."""
        wanted = [codes.get(port) for port in self.chain.ports]
        # If the register holds the rest one word too near, as when a lone transmitter walks
        # along it, one more word moves it all into place.
        fresh = wanted[:1] if self._held and wanted[1:] == self._held[:-1] else wanted
        self._held = wanted
        return [bit for pair in reversed(fresh) for bit in self.chain.word_bits(pair)]

    def forget(self) -> None:
        self._held = []
