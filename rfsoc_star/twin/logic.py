"""What hangs on the PMOD headers: the switches' control inputs and the shift register."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.drivers.beamformers.chain import Chain
from rfsoc_star.drivers.switches.routes import Switch
from rfsoc_star.twin.clock import Clock

_PULL_UPS = 0b1100_1100
_WRITE_S = 100e-6


class Logic:
    """Follows the levels on the 16 lines. `hot_switches` counts moves made with RF on."""

    def __init__(self, config: BenchConfig, clock: Clock, rng: np.random.Generator) -> None:
        self._clock = clock
        self.rf_is_on: Callable[[], bool] = lambda: False
        self.hot_switches = 0
        self.levels = _PULL_UPS << 8 | _PULL_UPS
        self.switch_lines = sum({1 << line for s in config.switches.values() for line in s.lines})
        self._changed_at = [0.0] * max(self.switch_lines.bit_length(), 16)
        self.stuck: dict[Switch, int] = {}
        self._slowest_s = max((s.settle_s for s in config.switches.values()), default=0.0)
        self.codes: dict[str, np.ndarray] = {}
        self.receive_codes: dict[str, np.ndarray] = {}
        chains = {"codes": config.chain, "receive_codes": config.receive_chain}
        self._registers = {name: _Register(chain, rng) for name, chain in chains.items() if chain}
        for name, register in self._registers.items():
            setattr(self, name, register.decode())

    def drive(self, shift: int, byte: int) -> None:
        self._clock.now_s += _WRITE_S
        self._settle_on(self.levels & ~(0xFF << shift) | byte << shift)

    def set_lines(self, word: int) -> None:
        self._settle_on(self.levels & ~0xFFFF | word)

    def throw(self, switch: Switch, index: int) -> None:
        """Move a switch that an instrument or a person drives."""
        levels = self.levels
        for line, level in zip(switch.lines, switch.states[index], strict=True):
            levels = levels & ~(1 << line) | int(level) << line
        self._settle_on(levels)

    def indicated(self, switch: Switch) -> int:
        """Where a switch has got to or is going, or −1 for nowhere."""
        spelled = "".join(str(self.levels >> line & 1) for line in switch.lines)
        return self.stuck.get(
            switch, switch.states.index(spelled) if spelled in switch.states else -1
        )

    def _settle_on(self, levels: int) -> None:
        changed, self.levels = levels ^ self.levels, levels
        if changed & self.switch_lines:
            self.hot_switches += self.rf_is_on()
            for line in range(len(self._changed_at)):
                if changed >> line & 1:
                    self._changed_at[line] = self._clock.now_s
        for name, register in self._registers.items():
            chain, rising = register.chain, changed & levels
            if rising >> chain.clock & 1:
                # The data must have settled before the clock's edge.
                register.bits.appendleft((levels ^ changed) >> chain.data & 1)
            if rising >> chain.latch & 1:
                self.hot_switches += self.rf_is_on()
                setattr(self, name, register.decode())

    @property
    def switches_settled(self) -> bool:
        return self._clock.now_s >= max(self._changed_at) + self._slowest_s - 1e-9

    def position(self, switch: Switch) -> int:
        """The input that a switch passes; −1 while it moves."""
        moved_at = max(self._changed_at[line] for line in switch.lines)
        moving = self._clock.now_s < moved_at + switch.settle_s - 1e-9
        return -1 if moving and switch not in self.stuck else self.indicated(switch)

    def pmod_module(self) -> SimpleNamespace:
        """Stands in for ``pynq.lib.pmod``."""
        return SimpleNamespace(
            Pmod_DevMode=lambda header, config: _DevMode(self, header["shift"]),
            PMOD_SWCFG_DIOALL=[0] * 8,
        )


class _Register:
    def __init__(self, chain: Chain, rng: np.random.Generator) -> None:
        self.chain, length = chain, len(chain.ports) * len(chain.word)
        # A shift register powers up holding anything.
        self.bits = deque(rng.integers(2, size=length).tolist(), maxlen=length)

    def decode(self) -> dict[str, np.ndarray]:
        """Each field of each element's word, in the chain's order."""
        words = np.reshape(self.bits, (len(self.chain.ports), -1))[:, ::-1]
        codes = {name: np.zeros(len(words), int) for name in ("enable", "phase", "atten", "zero")}
        for column, bit in zip(words.T, self.chain.word, strict=True):
            codes[bit.field] |= (column ^ bit.inverted) << bit.bit
        return codes


class _DevMode:
    def __init__(self, logic: Logic, shift: int) -> None:
        self._logic, self._shift = logic, shift
        self._running, self._data, self._inputs = False, 0, 0xFF

    def start(self) -> None:
        self._running = True

    def write_cmd(self, address: int, data: int) -> None:
        if not self._running:
            raise RuntimeError("PmodDevMode write_cmd() not acknowledged.")
        if address == 0x4000_0000:
            self._data = data
        elif address == 0x4000_0004:
            self._inputs = data
        self._logic.drive(self._shift, self._data & ~self._inputs | _PULL_UPS & self._inputs)
