"""Check a Touchstone file line by line, and restate it in the one form scikit-rf reads right.

scikit-rf rejects some legal option lines, misreads others, and reports damage without a place.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import require_within_limits
from rfsoc_star.units import MAX_PORTS

_OPTIONS = {
    "unit": ("hz", "khz", "mhz", "ghz"),
    "parameter": ("s", "y", "z"),
    "form": ("ri", "ma", "db"),
}
_DECIMAL_COMMAS = re.compile(r"(\s*[-+]?\d*,?\d+([eE][-+]?\d+)?(?=\s|$))+\s*")
_PORT_IMPEDANCE = re.compile(r"!\s*port impedance(?=[-+.\d\se]+$)", re.IGNORECASE)
_NUMERIC_COMMENT = re.compile(r"![-+.\d\seE]*\d\s*")
_IGNORED_KEYWORDS = ("number of noise frequencies", "network data")


@dataclass
class TouchstoneText:
    """The content of one file. `parameter` is what the data really are; `canonical` calls them
    S, because scikit-rf's own conversion of version 1 Y data is wrong."""

    path: Path
    version: int = 1
    unit: str = "ghz"
    parameter: str = "s"
    form: str = "ma"
    ohms: list[float] = field(default_factory=lambda: [50.0])
    n_ports: int | None = None
    matrix: str = "full"
    two_port_order: str = "21_12"
    declared_points: int | None = None
    has_options: bool = False
    data: list[tuple[int, str, int]] = field(default_factory=list)  # line, text, count of numbers
    port_impedances: list[str] = field(default_factory=list)

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def scan(self, text: str) -> None:
        section = "data"
        for line, whole in enumerate(text.split("\n"), 1):
            content = whole.partition("!")[0].strip()
            if section == "information":
                section = "data" if content.lower().startswith("[end information") else section
            elif not content:
                section = self._comment(whole.strip(), section)
            elif content[0] == "#":
                self._options(line, content[1:])
            elif content[0] == "[":
                section = self._keyword(line, content)
                if section == "end":
                    break
            elif section == "reference" and len(self.ohms) < (self.n_ports or 0):
                self.ohms += map(float, self._numbers(line, content))
            else:
                numbers = self._numbers(line, content)
                self.data.append((line, " ".join(numbers), len(numbers)))
                section = "data"

    def canonical(self) -> str:
        if not self.data:
            raise InputError(f"{self.path} has no data, only a header")
        if not self.has_options:
            raise InputError(
                f"{self.path} has no option line, so its unit and format are unknown; "
                "add one such as # GHz S RI R 50"
            )
        n_ports = self._port_count()
        records = self._records(n_ports)
        if self.declared_points not in (None, len(records)):
            raise InputError(
                f"{self.path} declares {self.declared_points} frequencies but holds "
                f"{len(records)}; it may have been cut short"
            )
        if len(self.ohms) not in (1, n_ports) or min(self.ohms) <= 0:
            raise InputError(f"{self.path} needs one positive reference impedance, or one a port")
        # HFSS follows each record with the impedances that it was not renormalised from.
        sizes = {len(block.split()) for block in self.port_impedances}
        if len(self.port_impedances) == len(records) and sizes <= {2 * n_ports, 2 * n_ports**2}:
            pairs = zip(records, self.port_impedances, strict=True)
            records = [f"{record}\n! Port Impedance {block}" for record, block in pairs]
        header = [
            "[Version] 2.0",
            f"# {self.unit} s {self.form} r 50",
            f"[Number of Ports] {n_ports}",
            f"[Two-Port Data Order] {self.two_port_order if self.matrix == 'full' else '12_21'}",
            "[Reference] " + " ".join(map(repr, self.ohms * (n_ports // len(self.ohms)))),
            f"[Matrix Format] {self.matrix}",
            "[Network Data]",
        ]
        return "\n".join([*header, *records, "[End]", ""])

    def _comment(self, comment: str, section: str) -> str:
        if self.data and (match := _PORT_IMPEDANCE.match(comment)):
            self.port_impedances.append(comment[match.end() :])
            return "impedance"
        if section == "impedance" and _NUMERIC_COMMENT.fullmatch(comment):
            self.port_impedances[-1] += " " + comment[1:]
            return section
        return "data" if section == "impedance" else section

    def _options(self, line: int, content: str) -> None:
        if self.has_options:
            return  # the format says that only the first counts
        self.has_options = True
        words = re.sub(r"\br(?=[\d.])", "r ", content.lower().replace("=", " ")).split()
        ohms = []
        for word in words:
            if name := next((name for name, known in _OPTIONS.items() if word in known), None):
                setattr(self, name, word)
            elif re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", word) and "r" in words:
                ohms += self._numbers(line, word)
            elif word not in ("r", "ohm", "ohms"):
                raise self.error(
                    line, f"{word[:20]!r} does not belong in # GHz S RI R 50 (S, Y or Z)"
                )
        self.ohms = list(map(float, ohms)) or self.ohms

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
            self.ohms = list(map(float, self._numbers(line, value)))
            return "reference"
        elif keyword == "begin information":
            return "information"
        elif keyword in ("noise data", "end"):
            return "end"
        elif keyword not in _IGNORED_KEYWORDS:
            raise self.error(line, f"{content[:60]} is not supported")
        return "data"

    def _numbers(self, line: int, content: str) -> list[str]:
        if "," in content:
            content = content.replace(",", "." if _DECIMAL_COMMAS.fullmatch(content) else " ")
        words = content.replace("−", "-").split()
        for word in words:
            try:
                if math.isfinite(float(word)) or (word.lower() == "-inf" and self.form == "db"):
                    continue
            except ValueError:
                pass
            raise self.error(line, f"{word[:30]!r} is not a finite number")
        return words

    def _port_count(self) -> int:
        """By keyword or by name; failing those, by where the second record starts."""
        named = re.search(r"\.[syz](\d+)p(\.|$)", self.path.name.lower())
        n_ports = self.n_ports or (int(named[1]) if named else None)
        if n_ports is None:
            size = self.data[0][2]
            for _, _, count in self.data[1:]:
                if count % 2:
                    break
                size += count
            n_ports = math.isqrt(size // 2)
        if not 1 <= n_ports <= MAX_PORTS:
            raise InputError(f"{self.path} has {n_ports} ports; from 1 to {MAX_PORTS} can be read")
        return n_ports

    def _records(self, n_ports: int) -> list[str]:
        size = 1 + (2 * n_ports**2 if self.matrix == "full" else n_ports * (n_ports + 1))
        records: list[str] = []
        parts: list[str] = []
        filled, last_freq = 0, -1.0
        for line, text, count in self.data:
            if not filled:
                freq = float(text.partition(" ")[0])
                if freq <= last_freq and n_ports == 2 and count == 5:
                    break  # noise parameters follow a two-port's data
                if freq < 0 or freq <= last_freq:
                    raise self.error(
                        line,
                        f"the frequency {freq:g} does not rise. Is this {n_ports}-port data?",
                    )
                last_freq = freq
            filled += count
            parts.append(text)
            if filled > size:
                raise self.error(
                    line,
                    f"a {n_ports}-port record has {size} numbers, and this line runs past its "
                    "end; a number is missing or the port count is wrong",
                )
            if filled == size:
                records.append(" ".join(parts))
                filled, parts = 0, []
                require_within_limits(self.path, len(records), n_ports)
        if filled:
            raise self.error(
                self.data[-1][0],
                f"the file ends {filled} numbers into a {n_ports}-port record of {size}; "
                "it was cut short or the port count is wrong",
            )
        return records
