"""Hand a run of switch settings and beamformer codes to the overlay's sequencer."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from operator import or_

import numpy as np

from rfsoc_star.drivers.beamformers.chain import Codes, SerialBeamformer
from rfsoc_star.drivers.rfsoc.phasor import Phasor, average
from rfsoc_star.drivers.rfsoc.pmod import PmodLines
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.drivers.rfsoc.wideband.board import GUARD_S, WidebandBoard
from rfsoc_star.drivers.switches.routes import Route
from rfsoc_star.drivers.wiring import BenchConfig

MAX_STEPS, MAX_BITS = 2**reg.STEP_BITS, 32 * 2**reg.CHAIN_BITS
_LONGEST_S = 1.0  # leaves time to read the reference on schedule


class Sequence:
    """A table that is filled with `add`, and run once."""

    def __init__(
        self,
        board: WidebandBoard,
        config: BenchConfig,
        lines: PmodLines,
        beamformer: SerialBeamformer,
    ) -> None:
        assert config.chain
        self._board, self._lines, self._beamformer = board, lines, beamformer
        self._chain, self._samples = config.chain, config.board.samples
        self._settle_s = max(switch.settle_s for switch in config.switches.values())
        self._mask = sum({1 << line for each in config.switches.values() for line in each.lines})
        self._word, self._seconds = lines.word & self._mask, 0.0
        self._table: list[int] = []
        self._bits: list[int] = []
        self._averages: list[int] = []

    def has_room(self, steps: int, shifts: int) -> bool:
        bits = len(self._bits) + shifts * len(self._chain.ports) * len(self._chain.word)
        fits = len(self._table) // 2 + steps <= MAX_STEPS and bits <= MAX_BITS
        return fits and self._seconds < _LONGEST_S

    def add(self, routes: list[Route], codes: Codes, averages: int) -> int:
        """Return the place of its result."""
        mask = reduce(or_, (route.mask for route in routes))
        word = self._word & ~mask | reduce(or_, (route.levels for route in routes))
        bits = self._beamformer.bits_for(codes)
        settle_s = max(self._settle_s * (word != self._word), self._chain.settle_s)
        self._table += [len(bits) << 16 | word, round(settle_s * reg.CLOCK_HZ)]
        self._table += [word, 0] * (averages - 1)
        self._word = word
        self._bits += bits
        self._averages.append(averages)
        each_s = 2 * GUARD_S + self._samples / reg.DATA_RATE_HZ
        self._seconds += settle_s + len(bits) * self._chain.bit_s + averages * each_s
        return len(self._averages) - 1

    def run(self, weights: Mapping[str, complex]) -> list[dict[str, Phasor]]:
        """Each ADC's phasor for each `add`. RF is on only while the sequencer measures."""
        board, chain, steps = self._board, self._chain, len(self._table) // 2
        bits = np.array(self._bits + [0] * (-len(self._bits) % 32), np.uint8)
        board.core.load(reg.CHAIN, np.packbits(bits, bitorder="little").view("<u4"))
        board.core.load(reg.STEPS, np.array(self._table))
        for register, value in {
            reg.STEP_COUNT: steps,
            reg.SWITCH_MASK: self._mask,
            reg.CHAIN_PINS: chain.latch << 8 | chain.clock << 4 | chain.data,
            reg.HALF_BIT: int(chain.bit_s / 2 * reg.CLOCK_HZ),
        }.items():
            board.core.write(register, value)
        board.set_weights(weights)
        try:
            board.core.run("sequence", self._seconds)
        except BaseException:
            # It stopped somewhere in the table, so put the lines where software believes they are.
            self._beamformer.forget()
            self._lines.write(self._mask, self._lines.word & self._mask)
            raise
        self._lines.word = self._lines.word & ~self._mask | self._word
        phasors, ends = board.core.phasors(steps, self._samples), np.cumsum(self._averages)
        return [
            {adc: average([step[adc] for step in phasors[end - count : end]]) for adc in phasors[0]}
            for end, count in zip(ends, self._averages, strict=True)
        ]
