"""The text of a Touchstone file, checked line by line.

scikit-rf's parser rejects some legal option lines, misreads others, and gives damage no place.
"""

from __future__ import annotations

import math
import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import require_within_limits
from rfsoc_star.store.formats.notation import complex_number
from rfsoc_star.store.formats.sweep import NOT_FREQUENCY
from rfsoc_star.units import MAX_PORTS

_OPTIONS = {
    "unit": ("hz", "khz", "mhz", "ghz", "thz"),
    "parameter": ("s", "y", "z"),
    "form": ("ri", "ma", "db"),
}
_DECIMAL_COMMAS = re.compile(r"(\s*[-+]?\d*,?\d+([eE][-+]?\d+)?(?=\s|$))+\s*")
_PORT_IMPEDANCE = re.compile(r"!\s*port impedance(?=[-+.\d\se]+$)", re.IGNORECASE)
_NUMERIC_COMMENT = re.compile(r"![-+.\d\seE]*\d\s*")
_OTHER_AXES = ("sec", "seconds", "ms", "us", "ns", "ps", "time", "dbm")
_IGNORED_KEYWORDS = ("number of noise frequencies", "network data")


@dataclass
class TouchstoneText:
    """The content of one file, as `scan` finds it."""

    path: Path
    version: int = 1
    unit: str = ""
    parameter: str = "s"
    form: str = "ma"
    ohms: list[complex] = field(default_factory=lambda: [50.0])
    n_ports: int | None = None
    matrix: str = "full"
    two_port_order: str = "21_12"
    declared_points: int | None = None
    options_line: int = 0
    comments: list[str] = field(default_factory=list)  # those above the data
    numbers: array[float] = field(default_factory=lambda: array("d"))
    data: list[tuple[int, int]] = field(default_factory=list)  # line, count of numbers
    port_impedances: list[list[float]] = field(default_factory=list)

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def scan(self, text: str) -> None:
        section = "data"
        for line, whole in enumerate(text.split("\n"), 1):
            content = whole.partition("!")[0].strip()
            if section == "information":
                section = "data" if content.lower().startswith("[end information") else section
            elif not content:
                section = self._comment(line, whole.strip(), section)
            elif content[0] == "#":
                self._options(line, content[1:])
            elif content[0] == "[":
                section = self._keyword(line, content)
                if section == "end":
                    break
            elif section == "reference" and len(self.ohms) < (self.n_ports or 0):
                self.ohms += self._numbers(line, content)
            else:
                numbers = self._numbers(line, content)
                self.numbers.extend(numbers)
                self.data.append((line, len(numbers)))
                section = "data"

    def records(self) -> tuple[int, list[int], np.ndarray]:
        """The port count, and each frequency's first line and row of numbers."""
        if not self.data:
            raise InputError(f"{self.path} has no data, only a header")
        if not self.options_line:
            raise InputError(
                f"{self.path} has no option line, so its unit and format are unknown; "
                "add one such as # GHz S RI R 50"
            )
        n_ports = self._port_count()
        size = 1 + (2 * n_ports**2 if self.matrix == "full" else n_ports * (n_ports + 1))
        lines = self._record_starts(n_ports, size)
        if self.declared_points not in (None, len(lines)):
            raise InputError(
                f"{self.path} declares {self.declared_points} frequencies but holds "
                f"{len(lines)}; it may have been cut short"
            )
        return n_ports, lines, np.array(self.numbers)[: size * len(lines)].reshape(-1, size)

    def impedances(self, n_ports: int, lines: list[int]) -> np.ndarray:
        """The reference impedances, of shape (frequencies, ports). HFSS has them in comments."""
        if len(self.ohms) not in (1, n_ports) or min(np.real(self.ohms)) <= 0:
            raise InputError(f"{self.path} needs one positive reference impedance, or one a port")
        if not self.port_impedances:
            return np.broadcast_to(np.array(self.ohms, complex), (len(lines), n_ports))
        found = []
        for line, block in zip(lines, [*self.port_impedances, []], strict=False):
            if len(block) not in (2 * n_ports, 2 * n_ports**2):
                raise self.error(line, "the port impedances after the records are not whole")
            ohms = np.array(block).view(complex)
            found.append(ohms if len(ohms) == n_ports else ohms[:: n_ports + 1])
        return np.array(found)

    def _comment(self, line: int, comment: str, section: str) -> str:
        if not self.data:
            self.comments.append(comment)
        elif match := _PORT_IMPEDANCE.match(comment):
            self.port_impedances.append(self._numbers(line, comment[match.end() :]))
            return "impedance"
        elif section == "impedance" and _NUMERIC_COMMENT.fullmatch(comment):
            self.port_impedances[-1] += self._numbers(line, comment[1:])
            return section
        return "data" if section == "impedance" else section

    def _options(self, line: int, content: str) -> None:
        if self.options_line:
            return  # the format says that only the first counts
        self.options_line = line
        words = re.sub(r"\br(?=[\d.(])", "r ", content.lower().replace("=", " ")).split()
        ohms = []
        for word in words:
            if word in _OTHER_AXES or (word == "s" and words.count("s") > 1):
                raise self.error(line, f"the first column is in {word}; {NOT_FREQUENCY}")
            if name := next((name for name, known in _OPTIONS.items() if word in known), None):
                setattr(self, name, word)
            elif "r" in words and re.match(r"[-+(.]*\d", word) and (z := complex_number(word)):
                ohms.append(z)
            elif word not in ("r", "ohm", "ohms"):
                raise self.error(
                    line, f"{word[:20]!r} does not belong in # GHz S RI R 50 (S, Y or Z)"
                )
        self.ohms = ohms or self.ohms

    def _keyword(self, line: int, content: str) -> str:
        """Take in a keyword, and return the section that it opens."""
        keyword, _, value = (" ".join(part.split()) for part in content[1:].lower().partition("]"))
        if keyword == "version":
            self.version = 1 if value.startswith("1") else 2
        elif keyword == "number of ports" and value.isdecimal():
            self.n_ports = int(value)
        elif keyword == "number of frequencies" and value.isdecimal():
            self.declared_points = int(value)
            require_within_limits(self.path, self.declared_points, self.n_ports or 1)
        elif keyword == "matrix format" and value in ("full", "upper", "lower"):
            self.matrix = value
        elif keyword == "two-port data order" and value in ("12_21", "21_12"):
            self.two_port_order = value
        elif keyword == "reference":
            self.ohms = [*self._numbers(line, value)]
            return "reference"
        elif keyword == "begin information":
            return "information"
        elif keyword in ("noise data", "end"):
            return "end"
        elif keyword not in _IGNORED_KEYWORDS:
            raise self.error(line, f"{content[:60]} is not supported")
        return "data"

    def _numbers(self, line: int, content: str) -> list[float]:
        if "," in content:
            content = content.replace(",", "." if _DECIMAL_COMMAS.fullmatch(content) else " ")
        numbers = []
        for word in content.split():
            try:
                number = math.nan if "_" in word else float(word)
            except ValueError:
                number = math.nan
            if not (math.isfinite(number) or (number < 0 and self.form == "db")):
                raise self.error(line, f"{word[:30]!r} is not a finite number")
            numbers.append(number)
        return numbers

    def _port_count(self) -> int:
        """By keyword or by name; failing those, by where the second record starts."""
        named = re.search(r"\.[syz](\d+)p(\.|$)", self.path.name.lower())
        n_ports = self.n_ports or (int(named[1]) if named else None)
        if n_ports is None:
            size = self.data[0][1]
            for _, count in self.data[1:]:
                if count % 2:
                    break
                size += count
            n_ports = math.isqrt(size // 2)
        if not 1 <= n_ports <= MAX_PORTS:
            raise InputError(f"{self.path} has {n_ports} ports; from 1 to {MAX_PORTS} can be read")
        return n_ports

    def _record_starts(self, n_ports: int, size: int) -> list[int]:
        starts: list[int] = []
        filled = 0
        for line, count in self.data:
            if not filled:
                at = size * len(starts)
                is_noise = n_ports == 2 and count == 5 and starts
                if is_noise and self.numbers[at] <= self.numbers[at - size]:
                    break  # noise parameters follow a two-port's data
                starts.append(line)
                require_within_limits(self.path, len(starts), n_ports)
            filled += count
            if filled > size:
                raise self.error(
                    line,
                    f"a {n_ports}-port record has {size} numbers, and this line runs past its "
                    "end; a number is missing or the port count is wrong",
                )
            filled %= size
        if filled:
            raise self.error(
                self.data[-1][0],
                f"the file ends {filled} numbers into a {n_ports}-port record of {size}; "
                "it was cut short or the port count is wrong",
            )
        return starts
