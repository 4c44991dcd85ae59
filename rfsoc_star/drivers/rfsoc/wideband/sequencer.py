"""Hand a run of switch settings and beamformer codes to the overlay's sequencer."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.drivers.beamformers.chain import ChainBeamformer
from rfsoc_star.drivers.phasor import Phasor, average
from rfsoc_star.drivers.rfsoc.phasor import CLIP_LEVEL
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.drivers.rfsoc.wideband.board import GUARD_S
from rfsoc_star.drivers.rfsoc.wideband.reader import WidebandReader
from rfsoc_star.drivers.roles import Codes, Drive, Placement
from rfsoc_star.drivers.switches.tree import SwitchTree

_MAX_STEPS, _MAX_BITS = 2**reg.STEP_BITS, 32 * 2**reg.CHAIN_BITS
_LONGEST_S = 1.0  # leaves time to read the reference on schedule


@dataclass(frozen=True)
class Sequencer:
    """All three roles at once, for switches and a chain that hang on the overlay's own lines."""

    reader: WidebandReader
    tree: SwitchTree
    beamformer: ChainBeamformer

    def table(self, captures: int) -> Table | None:
        """An empty table, if one can hold so many captures at the present tuning."""
        return Table(self) if self.reader.board.accumulates and captures <= _MAX_STEPS else None


class Table:
    """It is filled with `add`, and run once."""

    def __init__(self, sequencer: Sequencer) -> None:
        self._reader, self._tree = sequencer.reader, sequencer.tree
        self._beamformer, self._chain = sequencer.beamformer, sequencer.beamformer.chain
        self._mask = sum({1 << line for s in self._tree.switches.values() for line in s.lines})
        self._word, self._seconds = self._reader.lines.word & self._mask, 0.0
        self._table: list[int] = []
        self._bits: list[int] = []
        self._averages: list[int] = []

    def has_room(self, captures: int, shifts: int) -> bool:
        bits = len(self._bits) + shifts * len(self._chain.ports) * len(self._chain.word)
        fits = len(self._table) // 2 + captures <= _MAX_STEPS and bits <= _MAX_BITS
        return fits and self._seconds < _LONGEST_S

    def add(self, placement: Placement, codes: Codes, averages: int) -> int:
        """Return the place of its result."""
        mask, levels = self._tree.word(placement)
        word = self._word & ~mask | levels
        bits = self._beamformer.bits_for(codes)
        settle_s = max(self._tree.abilities.settle_s * (word != self._word), self._chain.settle_s)
        self._table += [len(bits) << 16 | word, round(settle_s * reg.CLOCK_HZ)]
        self._table += [word, 0] * (averages - 1)
        self._word = word
        self._bits += bits
        self._averages.append(averages)
        each_s = 2 * GUARD_S + self._reader.settings.samples / reg.DATA_RATE_HZ
        self._seconds += settle_s + len(bits) * self._chain.bit_s + averages * each_s
        return len(self._averages) - 1

    def run(self, drive: Drive) -> list[dict[str, Phasor]]:
        """For each `add`, the phasor of each ADC that did not clip: the logic cannot range.

        RF is on only while the sequencer measures.
        """
        reader, chain, steps = self._reader, self._chain, len(self._table) // 2
        core, lines = reader.board.core, reader.lines
        for adc in reader.adcs.values():
            adc.set_attenuation(adc.least_db)
        bits = np.array(self._bits + [0] * (-len(self._bits) % 32), np.uint8)
        core.load(reg.CHAIN, np.packbits(bits, bitorder="little").view("<u4"))
        core.load(reg.STEPS, np.array(self._table))
        for register, value in {
            reg.STEP_COUNT: steps,
            reg.SWITCH_MASK: self._mask,
            reg.CHAIN_PINS: chain.latch << 8 | chain.clock << 4 | chain.data,
            reg.HALF_BIT: int(chain.bit_s / 2 * reg.CLOCK_HZ),
        }.items():
            core.write(register, value)
        reader.set_weights(drive)
        try:
            core.run("sequence", self._seconds)
        except BaseException:
            # It stopped somewhere in the table, so put the lines where software believes they are.
            self._beamformer.forget()
            lines.write(self._mask, lines.word & self._mask)
            raise
        lines.word = lines.word & ~self._mask | self._word
        phasors, ends = core.phasors(steps, reader.settings.samples), np.cumsum(self._averages)
        return [
            {
                name: replace(mean, range_db=adc.dsa_db)
                for name, adc in reader.adcs.items()
                if (mean := average([s[name] for s in phasors[end - count : end]])).peak
                <= CLIP_LEVEL
            }
            for end, count in zip(ends, self._averages, strict=True)
        ]
