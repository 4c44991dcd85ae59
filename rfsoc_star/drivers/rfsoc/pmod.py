"""The 16 PMOD lines as outputs."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from rfsoc_star.drivers.rfsoc.vendor import vendor_call

# A line's index is its bit in one 16-bit word: PMOD A is the low byte.
PMOD_LINES = tuple(f"{header}{pin}" for header in "AB" for pin in range(8))
PMOD_MASK = 0xFFFF

LineWriters = Mapping[int, Callable[[int], None]]
"""For each mask of lines that change together, what sets them from the whole word."""


class PmodLines:
    """Writes many lines at once: line by line, a switch would pass through other states."""

    def __init__(self, used: int = 0, write_s: float = 0.0) -> None:
        self.used, self.write_s = used, write_s
        self.attach({})

    def attach(self, writers: LineWriters) -> None:
        """An overlay has been loaded, with every line low."""
        self.word, self._writers = 0, writers

    def write(self, mask: int, *levels: int) -> None:
        """Step the lines in `mask` through `levels`, holding all the others."""
        writers = [write for lines, write in self._writers.items() if lines & mask]
        with vendor_call("writing the PMOD lines"):
            for level in levels:
                word = self.word & ~mask | level
                for write in writers:
                    write(word)
                self.word = word
