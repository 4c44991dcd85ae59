"""The wideband overlay's register map. overlays/generate.py writes the RTL's decoder, the Tcl's
constants and the manual's table from it."""

from __future__ import annotations

from dataclasses import dataclass

BASE_ADDRESS, SPAN = 0x8010_0000, 0x10_0000
CLOCK_CONTROL_ADDRESS, CLOCK_RESET, CLOCK_LOCKED = 0x8004_0000, 0x0, 0x8
"""An AXI GPIO beside the logic, and the offsets of the clock wizard's reset and lock bits in it."""
NO_CLOCK = 0xDEAD_C10C
"""What every read gives while the data clock is stopped."""
CLOCK_HZ, LANES = 92.16e6, 4
DATA_RATE_HZ = LANES * CLOCK_HZ
DEPTH_BITS, STEP_BITS, CHAIN_BITS = 12, 9, 12
MAX_AVERAGE_SHIFT = 6


@dataclass(frozen=True)
class Register:
    """`access` is ``"r"``, ``"w"``, ``"rw"``, ``"fixed"`` at `value`, or for a memory ``"r[]"``
    or ``"w[]"``. `flags` name single bits, lowest first."""

    name: str
    address: int
    access: str
    meaning: str
    width: int = 32
    value: int = 0
    flags: tuple[str, ...] = ()

    def flag(self, *names: str) -> int:
        return sum(1 << self.flags.index(name) for name in names)


# fmt: off
IDENTITY = Register("identity", 0x00, "fixed", '"STAR" in ASCII', value=0x5354_4152)
VERSION = Register("version", 0x04, "fixed", "Of this map", value=1)
DEPTH = Register("depth", 0x08, "r", "Clocks of samples that a waveform or capture can hold", 16)
STATUS = Register("status", 0x0C, "r", "What is under way", 4,
                  flags=("capturing", "accumulating", "sequencing", "tripped"))
CLIPPED = Register("clipped", 0x10, "r", "A bit for each ADC, A lowest, from the last capture", 4)
COMMAND = Register("command", 0x14, "w", "Start or stop; `clear` is for the watchdog", 6,
                   flags=("commit", "capture", "accumulate", "sequence", "abort", "clear"))
LINES = Register("lines", 0x18, "w", "The PMOD lines, A0 lowest; ignored during a sequence", 16)
TRANSMIT = Register("transmit", 0x1C, "rw", "Unmutes both DACs, outside a sequence", 1)
WEIGHT_A = Register("weight_a", 0x20, "rw", "Q and I in units of 2⁻¹⁵, taken at `commit`")
WEIGHT_B = Register("weight_b", 0x24, "rw", "The same for DAC_B")
PERIOD = Register("period", 0x28, "rw", "Clocks in the waveform's loop; at least 2", 16, 2)
AVERAGE_SHIFT = Register("average_shift", 0x2C, "rw", "A capture averages 2ⁿ loops, n ≤ 6", 3)
CLIP_LEVEL = Register("clip_level", 0x30, "rw", "The level that sets a clip flag", 16, 0x7FFF)
INTEGRATION = Register("integration", 0x34, "rw", "Clocks in a phasor; 1 to 16384", 15, 1)
STEP_COUNT = Register("step_count", 0x38, "rw", "Steps in a sequence", 16)
SWITCH_MASK = Register("switch_mask", 0x3C, "rw", "The lines that a step's word sets", 16)
CHAIN_PINS = Register("chain_pins", 0x40, "rw", "The latch, clock and data lines, 4 bits each", 12)
HALF_BIT = Register("half_bit", 0x44, "rw", "Clocks in half a chain bit, less one", 16)
GUARD = Register("guard", 0x48, "rw", "Clocks to wait after muting or unmuting, less one", 16)
TIMEOUT = Register("timeout", 0x4C, "rw", "Clocks with no bus access that trip the watchdog",
                   value=round(CLOCK_HZ))
WAVEFORM_A = Register("waveform_a", 0x1_0000, "w[]", "A sample in each word, Q above I")
WAVEFORM_B = Register("waveform_b", 0x2_0000, "w[]", "The same for DAC_B")
CAPTURES = Register("captures", 0x4_0000, "r[]", "The same, 64 KiB for each ADC, A first")
STEPS = Register("steps", 0x8_0000, "w[]",
                 "Two words a step: the count of chain bits above the switch word; settling clocks")
CHAIN = Register("chain", 0x9_0000, "w[]", "The bits to shift, lowest first, through all steps")
RESULTS = Register("results", 0xA_0000, "r[]",
                   "Four words for each ADC of each step: ΣI, ΣQ, 48 bits of Σ(I² + Q²), the peak")
# fmt: on

MAP = tuple(value for value in list(globals().values()) if isinstance(value, Register))
MEMORY_BYTES = {register: 0x1_0000 for register in MAP if "[]" in register.access}
MEMORY_BYTES[CAPTURES] *= 4
